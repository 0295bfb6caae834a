package oauth_test

import (
	"net/http"
	"net/url"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/oauth/clients"
	"realmgate/oauth/oauthtest"
)

func TestConsent(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *Realm) {
		addResources(r)
		sam := r.NewUser("sam")
		app := oauthtest.Register(t, r, JSON{"RequireConsent": true, "Audiences": list(jobs, files)})
		ask := func(browser *servertest.Client, pairs ...string) *servertest.Response {
			return app.Authorize(browser, append(list("resource", jobs), pairs...)...)
		}

		t.Run("nothing is given before the person allows it", func(t *testing.T) {
			require.Equal(t, "consent_required", errorIn(t, ask(sam.Client, "prompt", "none")))
			page := ask(sam.Client, "scope", "openid email").Expect(http.StatusOK)
			for _, words := range list("Allow Invoices?", "See your email address", "Act for you at Jobs", "app.example.com") {
				require.Contains(t, page.Text(), words)
			}
			page.Submit("Allow", url.Values{"csrf_token": {"wrong"}}).Expect(http.StatusForbidden)
			require.Equal(t, "access_denied", errorIn(t, page.Submit("Deny", nil)))
			require.Zero(t, count(t, r, "consents")+count(t, r, "grants"))
		})

		t.Run("the form can't stand in for a sign-in that is owed", func(t *testing.T) {
			answer := sam.Post("/connect/consent?"+app.Request("prompt", "login").Encode(), url.Values{"csrf_token": {sam.CSRF}, "decision": {"allow"}})
			require.Equal(t, "/login", answer.Location().Path)
		})

		t.Run("it is remembered for that person, those scopes and those resources", func(t *testing.T) {
			app.CodeIn(ask(sam.Client, "scope", "openid email").Submit("Allow", nil))
			app.CodeIn(ask(sam.Client, "prompt", "none"))
			ask(r.Admin.Client).Expect(http.StatusOK)
			ask(sam.Client, "resource", files).Expect(http.StatusOK)
			app.CodeIn(ask(sam.Client, "scope", "profile").Submit("Allow", nil))
			app.CodeIn(ask(sam.Client, "scope", "openid email profile"))
			app.CodeIn(signIn(t, ask(sam.Client, "prompt", "login consent"), "sam").Submit("Allow", nil))
		})

		t.Run("taking it back ends the app's tokens", func(t *testing.T) {
			firstParty := oauthtest.Register(t, r, JSON{"ClientId": "own"})
			tokens, spared := app.SignIn(sam.Client, "resource", jobs), firstParty.SignIn(sam.Client)
			listed := sam.Open("/api/account/consents")
			require.Equal(t, []any{"openid", "email", "profile"}, listed.Value("Items.0.Scopes"))
			require.Equal(t, "own", listed.String("Items.1.ClientId"))
			r.Admin.Delete("/api/account/consents/"+app.ID).ExpectProblem(http.StatusNotFound, "Consent.NotFound")

			page := sam.Open("/account/consents")
			sam.Post("/account/consents/"+app.ID+"/revoke", url.Values{"csrf_token": {page.Find("[name=csrf_token]").AttrOr("value", "")}}).Expect(http.StatusSeeOther)
			require.False(t, app.Active(tokens.Access) || app.Active(tokens.Refresh))
			require.True(t, firstParty.Active(spared.Refresh))
			ask(sam.Client).Expect(http.StatusOK)
			require.Len(t, r.Events("consent.revoke"), 2, "the admin's miss, and this one")

			sam.SignIn("sam", servertest.Password)
			narrowed := sam.Post("/api/account/tokens", JSON{"Name": "none", "Permissions": list()}).String("Token")
			sam.WithBearer(narrowed).Delete("/api/account/consents/own").Expect(http.StatusForbidden)
			sam.Delete("/api/account/consents/own").Expect(http.StatusNoContent)
			require.Contains(t, sam.Open("/account/consents").Text(), "No connected apps")
		})

		t.Run("a client that registered itself says so, gets no unasked redirect, and can't opt out", func(t *testing.T) {
			config := clients.Defaults()
			config.RedirectURIs, config.PostLogoutRedirectURIs = list(oauthtest.Callback), list(farewell)
			created, err := r.Clients.CreateFrom(r.Context(), config, clients.Provenance{Dynamic: true})
			require.NoError(t, err)
			require.Contains(t, app.Authorize(sam.Client, "client_id", created.ClientID).Text(), "registered itself")

			broken := list("client_id", created.ClientID, "scope", "unknown")
			for _, page := range []*servertest.Response{
				app.Authorize(sam.Client, broken...), app.Authorize(r.Anonymous(), "client_id", created.ClientID, "prompt", "none"),
				r.Anonymous().Get(logoutPath("client_id", created.ClientID, "post_logout_redirect_uri", farewell)),
			} {
				require.Contains(t, page.Expect(http.StatusOK).Find("main a").AttrOr("href", ""), "https://app.example.com/", "a link, and no open redirect")
			}
			require.Equal(t, "access_denied", errorIn(t, app.Authorize(sam.Client, "client_id", created.ClientID).Submit("Deny", nil)))
			app.CodeIn(app.Authorize(sam.Client, "client_id", created.ClientID).Submit("Allow", nil))
			require.Equal(t, "invalid_scope", errorIn(t, app.Authorize(sam.Client, broken...)))

			for _, change := range []JSON{{"RequireConsent": false}, {"GrantTypes": list("client_credentials"), "AdminRoles": list("global:read")}} {
				r.Admin.Patch("/api/admin/clients/"+created.ClientID, change).ExpectProblem(http.StatusBadRequest, "Client.Invalid")
			}
		})
	})
}
