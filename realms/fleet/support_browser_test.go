package fleet_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/internal/testenv/browser"
)

func TestSupportUsageAndLookupInABrowser(t *testing.T) {
	tab := browser.New(t)
	r := servertest.Shared(t, dbpool.SQLite).NewRealm(t)
	system := r.System(t)
	signIn := func(to *servertest.Realm, page, heading string) {
		tab.Open(to.Issuer + page)
		tab.Fill("username", to.Admin.Name)
		tab.Fill("password", servertest.Password)
		tab.Click("Sign in")
		tab.WaitText(heading)
	}
	signIn(r, "/admin/support-access", "Support staff have no access")
	tab.Inspect("support-access")
	tab.Click("Grant access")
	tab.WaitText("Support staff have access")

	signIn(system, "/admin/realms/"+r.Slug+"/support", "Admin recovery")
	tab.Inspect("support-staff")
	tab.Fill("Reason", "Ticket 4711: invites do not arrive")
	tab.Click("Start a session")
	tab.WaitText("is ready")
	tab.Open(tab.Eval(`document.querySelector("main a.primary").href`))
	tab.WaitText("Support session")
	tab.Open(r.Issuer + "/admin/support-access")
	tab.Inspect("support-session")
	tab.Click("End session")
	tab.WaitText("You are signed out")

	resetByMail(t, r, r.Mail, r.AddUser("sam").Email)()
	r.RunJobs()
	for name, page := range map[string]string{
		"usage-realm": "/admin/realms/" + r.Slug + "/usage", "usage": "/admin/fleet/usage",
		"lookup": "/admin/fleet/lookup?email=sam@" + r.Slug + ".example.com",
	} {
		tab.Open(system.Issuer + page)
		tab.WaitText(r.Slug)
		tab.Inspect(name)
	}
	require.Empty(t, tab.Problems())
}
