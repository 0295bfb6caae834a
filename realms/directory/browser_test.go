package directory_test

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/internal/testenv/browser"
)

// inspect runs axe on the page. With REALMGATE_TEST_SCREENSHOTS it also saves
// the page in that folder: light, dark and on a phone.
func inspect(t *testing.T, tab *browser.Tab, name string) {
	t.Helper()
	require.Empty(t, tab.Axe(), name)
	dir := os.Getenv("REALMGATE_TEST_SCREENSHOTS")
	if dir == "" {
		return
	}
	tab.Screenshot(filepath.Join(dir, name+".png"))
	for look, set := range map[string]func(bool){"dark": tab.Dark, "phone": tab.Phone} {
		set(true)
		require.Empty(t, tab.Axe(), name, look)
		tab.Screenshot(filepath.Join(dir, name+"-"+look+".png"))
		set(false)
	}
}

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

func TestAnAdminsDayInTheBrowser(t *testing.T) {
	const markup = `<img src=x onerror=alert(1)>`
	r := servertest.Shared(t, dbpool.SQLite).NewRealm(t)
	tab := signedIn(t, r, "admin", "/admin/roles")
	inspect(t, tab, "roles")
	tab.Click("Permissions")
	inspect(t, tab, "permissions")
	tab.Open(r.Issuer + "/admin/roles/_new")
	tab.Fill("Name", "Help desk")
	tab.Check("Permissions", "idp:user:read")
	tab.Click("Create role")
	inspect(t, tab, "role")

	tab.Click("Groups")
	tab.Click("New group")
	tab.Fill("Name", "Support")
	tab.Check("Roles", "Help desk")
	tab.Click("Create group")
	tab.Fill("User", "admin")
	tab.Click("Add member")
	inspect(t, tab, "group")
	tab.Open(r.Issuer + "/admin/groups")
	inspect(t, tab, "groups")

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
	inspect(t, tab, "user-new")
	tab.Fill("UserName", "kim")
	tab.Click("Create user")
	tab.WaitText("The invite is on its way to kim@example.com")
	inspect(t, tab, "user-invited")
	tab.Click("Go to the user")
	tab.WaitText("Kim " + markup)
	inspect(t, tab, "user")
	tab.Click("Access")
	tab.WaitText("Help desk through Support")
	inspect(t, tab, "user-access")
	tab.Click("Attributes")
	tab.Fill("Name", "department")
	tab.Fill("Value", "Customer care")
	tab.Click("Save attribute")
	inspect(t, tab, "user-attributes")

	tab.Open(r.Issuer + "/admin/users")
	inspect(t, tab, "users")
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
	inspect(t, tab, "user-sessions")
	tab.Open(r.Issuer + "/admin/sessions")
	inspect(t, tab, "sessions")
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
	inspect(t, tab, "account")
	tab.Open(r.Mail.Wait(t, email).Link())
	inspect(t, tab, "account-confirm")
	tab.Click("Confirm this address")
	tab.Click("Go to your account")
	require.Equal(t, email, sam.Get("/api/account/me").String("Email"))

	tab.Click("Your sessions")
	tab.WaitText("2 results")
	inspect(t, tab, "account-sessions")
	tab.Click("Password")
	tab.Fill("CurrentPassword", servertest.Password)
	tab.Fill("NewPassword", otherPassword)
	tab.Fill("Repeated", otherPassword)
	inspect(t, tab, "account-password")
	tab.Click("Change password")
	tab.WaitText("Your password is changed")

	tab.Click("API tokens")
	tab.Click("New token")
	tab.Fill("Name", "Nightly sync")
	tab.Check("Permissions", "idp:user:read")
	inspect(t, tab, "token-new")
	tab.Click("Create token")
	inspect(t, tab, "token-created")
	script := r.Anonymous().WithBearer(tab.Eval(`document.querySelector(".secret code").textContent`))
	require.Equal(t, list("idp:user:read"), names(script.Get("/api/account/me"), "Permissions"))
	tab.Click("Done")
	inspect(t, tab, "tokens")
	agree(tab, "Revoke", "Revoke the token Nightly sync?")
	tab.WaitText("No API tokens yet")
	require.Empty(t, tab.Problems())
}
