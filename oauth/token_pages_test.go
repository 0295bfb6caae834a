package oauth_test

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/assert"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/internal/testenv/browser"
	"realmgate/oauth/clients"
	"realmgate/oauth/oauthtest"
)

func TestDeviceAndTokenPagesInABrowser(t *testing.T) {
	r := servertest.Shared(t, dbpool.SQLite).NewRealm(t)
	oauthtest.AddJobs(t, r)
	r.Admin.Post("/api/admin/registration/tokens", servertest.JSON{"Name": "Partner"}).Expect(http.StatusCreated)
	hook := r.Admin.Post("/api/admin/webhooks", servertest.JSON{"Url": "http://" + r.Address + "/events", "IsActive": false}).String("Id")
	run := startDevice(oauthtest.Register(t, r, servertest.JSON{"Type": "public", "GrantTypes": []string{clients.GrantDevice}}))

	tab := browser.New(t)
	tab.Open(r.Issuer + "/device")
	tab.Fill("username", "admin")
	tab.Fill("password", servertest.Password)
	tab.Click("Sign in")
	tab.Inspect("device-enter")
	tab.Fill("user_code", run.userCode)
	tab.Click("Continue")
	tab.Inspect("device-confirm")
	tab.Click("Allow")
	tab.WaitText("Device connected")
	tab.Inspect("device-done")
	run.poll().Expect(http.StatusOK)

	r.Admin.Post("/api/admin/keys/rotate", nil).Expect(http.StatusOK)
	for name, path := range map[string]string{
		"keys": "keys", "resources": "resources", "resource": "resources/" + oauthtest.Jobs,
		"webhooks": "webhooks", "webhook": "webhooks/" + hook, "registration": "registration",
	} {
		tab.Open(r.Issuer + "/admin/" + path)
		assert.Equal(t, http.StatusOK, tab.Status(), path)
		tab.Inspect(name)
	}

	oauthtest.RegisterWorker(t, r, servertest.JSON{"Name": "Night shift"})
	tab.Open(r.Issuer + "/admin/resources/" + oauthtest.Jobs)
	tab.Fill("Scopes", "jobs:read")
	tab.Click("Save")
	tab.Inspect("resource-losses")
	tab.Check("Withdraw")
	tab.Click("Save")
	tab.WaitText("The resource is saved.")

	system := r.System(t)
	tab.Open(system.Issuer + "/admin/realms/" + r.Slug + "/keys")
	tab.Fill("username", system.Admin.Name)
	tab.Fill("password", servertest.Password)
	tab.Click("Sign in")
	tab.WaitText("Sign through AWS KMS")
	tab.Inspect("keys-operator")
}
