package routes_test

import (
	"fmt"
	"net/url"
	"strings"
	"testing"

	"github.com/chromedp/cdproto/network"
	"github.com/chromedp/chromedp"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/internal/testenv/browser"
	"realmgate/rbac"
	"realmgate/realms/login/logintest"
)

func delay(t *testing.T, b *browser.Tab, milliseconds float64) {
	_, err := chromedp.Call(b.Context(), network.EmulateNetworkConditionsByRule, network.EmulateNetworkConditionsByRuleParams{
		MatchedNetworkConditions: []*network.Conditions{{Latency: milliseconds, DownloadThroughput: -1, UploadThroughput: -1}},
	})
	require.NoError(t, err)
}

// sendTwice posts the page's form as two clicks do on a slow line without scripts: submit() passes by every listener.
func sendTwice(t *testing.T, b *browser.Tab, then string) {
	delay(t, b, 600)
	b.Eval(`{ const form = document.querySelector("main form"); form.submit(); setTimeout(() => form.submit(), 150); undefined }`)
	b.WaitText(then)
	delay(t, b, 0)
}

func TestRepeatsAndStaleTabsInABrowser(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		b := browser.New(t)
		inspect := func(tab *browser.Tab, name string) {
			if r.Dialect == dbpool.SQLite { // pages look the same on both engines
				tab.Inspect(name)
			}
		}
		logintest.AddApp(t, r, r.Admin.Client)
		code := logintest.RecoveryCodes(r.Admin.Client)[0]
		b.Phone(true)
		b.Open(r.Issuer + "/login")
		b.Fill("username", "admin")
		b.Fill("password", servertest.Password)
		sendTwice(t, b, "Confirm that it is you")
		b.Open(r.Issuer + "/login/second-factor?use=recovery-code")
		b.Fill("recovery_code", code)
		sendTwice(t, b, "recovery codes")

		b.Open(r.Issuer + "/account/recovery-codes")
		sendTwice(t, b, "Save your recovery codes")
		codes := b.Value(".secret code")
		_, err := chromedp.Run(b.Context(), chromedp.Reload())
		require.NoError(t, err)
		require.Equal(t, codes, b.Value(".secret code"))
		require.Equal(t, 2, count(t, r, "audit_events", "action = 'security.recovery_codes_create'"))
		require.Contains(t, r.Logs(), " repeats=")
		b.Phone(false)

		// With scripts, the second click is not even sent.
		b.Open(r.Issuer + newClient)
		b.Fill("Name", "Wiki")
		b.Fill("ClientId", "wiki")
		b.Fill("RedirectUris", "https://wiki.example/callback")
		require.Equal(t, `["true",[false,true]]`, b.Eval(`{
			const button = document.querySelector("main form button"), stopped = [];
			addEventListener("submit", (event) => stopped.push(event.defaultPrevented));
			button.click(); button.click();
			[button.getAttribute("aria-disabled"), stopped] }`))
		b.WaitText("Wiki is ready")

		second := b.NewTab()
		b.Open(r.Issuer + "/admin/clients/wiki")
		second.Open(r.Issuer + "/admin/clients/wiki")
		second.Phone(true)
		require.Equal(t, "true", second.Eval(`[...document.querySelectorAll(".tabs a")].every(a => a.getBoundingClientRect().right <= innerWidth)`))
		second.Uncheck("IsActive")
		second.Fill("Name", "Old wiki")
		second.Click("Save")
		second.Phone(false)
		r.NewUser("olga", rbac.Admin).Patch("/api/admin/clients/wiki", object{"WebOrigins": []string{"https://wiki.example"}}).Expect(200)
		b.Fill("Name", "Team wiki")
		b.Click("Save")
		b.WaitText("Changed by olga")
		inspect(b, "conflict")
		b.Click("Save")
		b.WaitText("Saved.")
		saved := r.Admin.Get("/api/admin/clients/wiki")
		require.Equal(t, "Team wiki false [https://wiki.example]", fmt.Sprint(saved.Value("Name"), " ", saved.Value("IsActive"), " ", saved.Value("WebOrigins")))

		second.Open(r.Issuer + "/login/link/use?token=used&return_to=" + url.QueryEscape("/connect/authorize?client_id=wiki"))
		inspect(second, "dead-link")
		second.Open(strings.Replace(r.Issuer, r.Slug, "switched-off", 1) + "/login")
		require.Contains(t, second.Text(), "Sign-in isn't available")
		inspect(second, "no-realm")
	})
}
