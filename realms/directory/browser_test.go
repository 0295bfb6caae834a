package directory_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/internal/testenv"
	"realmgate/internal/testenv/browser"
)

func signedIn(t *testing.T, r *Realm, name, path string) *browser.Tab {
	t.Helper()
	tab := browser.New(t)
	tab.Open(r.Issuer + path)
	tab.Fill("username", name)
	tab.Fill("password", servertest.Password)
	tab.Click("Sign in")
	return tab
}

// agree presses a button, and answers its question by keyboard.
func agree(tab *browser.Tab, button, question string) {
	tab.Click(button)
	tab.WaitText(question)
	tab.Eval(`document.querySelector(":popover-open [type=submit]").focus()`)
	tab.Press("\r")
}

func TestAnAdminsDayInTheBrowser(t *testing.T) { testenv.Engines(t, anAdminsDayInTheBrowser) }

func anAdminsDayInTheBrowser(t *testing.T, dialect dbpool.Dialect) {
	const markup = `<img src=x onerror=alert(1)>`
	r := servertest.Shared(t, dialect).NewRealm(t)
	tab := signedIn(t, r, "admin", "/admin/roles")
	tab.InspectOnce("roles")
	tab.Click("Permissions")
	tab.InspectOnce("permissions")
	tab.Open(r.Issuer + "/admin/roles/_new")
	tab.Fill("Name", "Help desk")
	tab.Check("Permissions", "idp:user:read")
	tab.Click("Create role")
	tab.InspectOnce("role")

	tab.Click("Groups")
	tab.Click("New group")
	tab.Fill("Name", "Support")
	tab.Check("Roles", "Help desk")
	tab.Click("Create group")
	tab.Fill("User", "admin")
	tab.Click("Add member")
	tab.InspectOnce("group")
	tab.Open(r.Issuer + "/admin/groups")
	tab.InspectOnce("groups")

	tab.Click("Users")
	tab.Click("New user")
	tab.Fill("UserName", "Admin")
	tab.Fill("Email", "kim@example.com")
	tab.Fill("Firstname", "Kim")
	tab.Fill("Lastname", markup)
	tab.Check("Groups", "Support")
	tab.Click("Create user")
	tab.WaitText("Another account already signs in")
	require.Equal(t, markup, tab.Value("[name=Lastname]"))
	tab.InspectOnce("user-new")
	tab.Fill("UserName", "kim")
	tab.Click("Create user")
	tab.WaitText("The invite is on its way to kim@example.com")
	tab.InspectOnce("user-invited")
	tab.Click("Go to the user")
	tab.WaitText("Kim " + markup)
	tab.InspectOnce("user")
	tab.Click("Access")
	tab.WaitText("Help desk through Support")
	tab.InspectOnce("user-access")
	tab.Click("Attributes")
	tab.Fill("Name", "department")
	tab.Fill("Value", "Customer care")
	tab.Click("Save attribute")
	tab.InspectOnce("user-attributes")

	tab.Open(r.Issuer + "/admin/users")
	tab.InspectOnce("users")
	tab.Fill("q", "KI")
	tab.Press("\r")
	tab.Click("kim")
	agree(tab, "Disable user", "Disable kim?")
	tab.WaitText("The user is disabled")
	tab.Click("Erase user")
	tab.Fill("confirm", "kim")
	tab.Press("\r")
	tab.WaitText("erased from the audit log")

	tab.Open(r.Issuer + pageOf(pathOf(r.Admin)) + "/sessions")
	tab.InspectOnce("user-sessions")
	tab.Open(r.Issuer + "/admin/sessions")
	tab.InspectOnce("sessions")
	agree(tab, "End all sessions", "Sign everybody out of Acme?")
	tab.WaitText("Everybody is signed out")
	require.Empty(t, tab.Problems())
}

func TestTheAccountPagesInTheBrowser(t *testing.T) {
	r := servertest.Shared(t, dbpool.SQLite).NewRealm(t)
	sam, email := r.NewUser("sam", "auth:admin"), "new@"+r.Slug+".example.com"
	tab := signedIn(t, r, "sam", "/account")
	tab.Fill("Firstname", "Sam")
	tab.Click("Save")
	tab.Fill("Email", email)
	tab.Fill("CurrentPassword", servertest.Password)
	tab.Click("Change email")
	tab.WaitText("Waiting for you to confirm " + email)
	tab.Inspect("account")
	tab.Open(r.Mail.Wait(t, email).Link())
	tab.Inspect("account-confirm")
	tab.Click("Confirm this address")
	tab.Click("Go to your account")
	require.Equal(t, email, sam.Get("/api/account/me").String("Email"))

	tab.Click("Your sessions")
	tab.WaitText("2 results")
	tab.Inspect("account-sessions")
	tab.Click("Password")
	tab.Fill("CurrentPassword", servertest.Password)
	tab.Fill("NewPassword", otherPassword)
	tab.Fill("Repeated", otherPassword)
	tab.Inspect("account-password")
	tab.Click("Change password")
	tab.WaitText("Your password is changed")

	tab.Click("API tokens")
	tab.Click("New token")
	tab.Fill("Name", "Nightly sync")
	tab.Check("Permissions", "idp:user:read")
	tab.Inspect("token-new")
	tab.Click("Create token")
	tab.Inspect("token-created")
	script := r.Anonymous().WithBearer(tab.Eval(`document.querySelector(".secret code").textContent`))
	require.Equal(t, list("idp:user:read"), names(script.Get("/api/account/me"), "Permissions"))
	tab.Click("Done")
	tab.Inspect("tokens")
	agree(tab, "Revoke", "Revoke the token Nightly sync?")
	tab.WaitText("No API tokens yet")
	require.Empty(t, tab.Problems())
}
