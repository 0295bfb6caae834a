package federation_test

import (
	"testing"

	"github.com/stretchr/testify/assert"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/internal/testenv/browser"
	"realmgate/realms/federation/upstream/upstreamtest"
)

func TestOIDCProviderInABrowser(t *testing.T) {
	r := servertest.Shared(t, dbpool.SQLite).NewRealm(t)
	issuer := upstreamtest.Node(t, r.Issuer+"/providers/partner/callback", r.Issuer+"/providers/signed-out")
	tab := browser.New(t)
	atPartner := func(name string) {
		tab.WaitText("Partner login")
		tab.Fill("login", name)
		tab.Click("Continue")
	}
	byPassword := func(name string) {
		tab.Fill("username", name)
		tab.Fill("password", servertest.Password)
		tab.Click("Sign in")
	}
	signOut := func() {
		tab.Eval(`document.querySelector('form[action="/logout"]').requestSubmit()`)
	}

	tab.Open(r.Issuer + "/admin/providers")
	byPassword("admin")
	tab.Click("Add provider")
	tab.Fill("Name", "Partner")
	tab.Fill("Issuer", issuer)
	tab.Fill("ClientId", upstreamtest.ClientID)
	tab.Fill("ClientSecret", "wrong")
	tab.Fill("Domains", "partner.example")
	tab.Fill("RoleMappings", "cn=staff,dc=example -> global:read")
	for _, option := range []string{"CreateUsers", "RolePreset", "EndUpstreamSession"} {
		tab.Check(option)
	}
	tab.Click("Verify and save")
	tab.WaitText("does not accept the client ID and secret")
	tab.Inspect("provider-new")
	tab.Fill("ClientSecret", upstreamtest.ClientSecret)
	tab.Click("Verify and save")
	tab.WaitText("answered correctly")
	before := r.Admin.Get(partner)
	tab.Click("Save")
	tab.WaitText("Saved.")
	tab.Inspect("provider-settings")
	for _, field := range []string{"RoleMappings", "Scopes", "Domains", "HasClientSecret", "Enabled", "CreateUsers"} {
		assert.Equal(t, before.Value(field), r.Admin.Get(partner).Value(field), field)
	}
	signOut()

	// The address alone leads to the provider, whose roles come from userinfo.
	tab.WaitText("Continue with Partner")
	tab.Open(r.Issuer + "/admin/providers")
	tab.Inspect("provider-login")
	tab.Fill("username", "pat@partner.example")
	tab.Click("Next")
	atPartner("pat-owner")
	tab.WaitText("Healthy")
	tab.Inspect("provider-list")
	tab.Click("Partner")
	tab.Click("Health")
	tab.Click("Check now")
	tab.Inspect("provider-health")
	tab.Click("Linked people")
	tab.WaitText("pat-owner@partner.example")
	tab.Inspect("provider-people")
	signOut()
	tab.WaitText("Leave Partner")
	tab.Click("Leave Partner")
	tab.WaitText("You are signed out.")

	// The provider asks who it is again, so its session has ended.
	r.Admin.Patch(partner, body{"CreateUsers": false}).Expect(200)
	r.AddUser("kim")
	tab.Open(r.Issuer + "/account/providers")
	tab.Click("Continue with Partner")
	atPartner("kim")
	tab.Inspect("provider-unlinked")
	tab.Click("Sign in and link")
	byPassword("kim")
	tab.Inspect("provider-link")
	tab.Click("Link accounts")
	tab.WaitText("kim@partner.example")
	tab.Inspect("provider-account")

	tab.Open(r.Issuer + "/providers/partner/callback?state=stale")
	tab.WaitText("Provider.UnknownState")
	tab.Inspect("provider-failure")
}
