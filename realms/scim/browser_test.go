package scim_test

import (
	"strings"
	"testing"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/internal/testenv/browser"
)

func TestProvisioningInABrowser(t *testing.T) {
	r, tab := servertest.Shared(t, dbpool.SQLite).NewRealm(t), browser.New(t)
	tab.Open(r.Issuer + "/admin/scim-tokens")
	tab.Fill("username", "admin")
	tab.Fill("password", servertest.Password)
	tab.Click("Sign in")
	tab.Click("Connect a directory")
	tab.Fill("Name", "Okta")
	tab.Click("Create token")
	tab.WaitText("In Microsoft Entra")
	tab.Inspect("scim-token")

	c := connect(r, r.Admin, body{})
	id := c.user("kim")
	team := c.group("Team", id)
	c.Post(scimUsers, body{"userName": "admin"}).Expect(409)
	here := strings.TrimPrefix(c.admin, "/api")
	for name, path := range map[string]string{
		"scim-settings": here, "scim-groups": here + "/groups", "scim-log": here + "/log", "scim-user": "/admin/users/" + id,
		"scim-group": "/admin/groups/" + team,
	} {
		tab.Open(r.Issuer + path)
		tab.Inspect(name)
	}
}
