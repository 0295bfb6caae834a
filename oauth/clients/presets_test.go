package clients_test

import (
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/oauth/clients"
	"realmgate/oauth/oauthtest"
)

func TestPresets(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		const api, site = "/api/admin/clients", "https://app.example.com"
		recipe := func(id string) (got clients.Recipe) {
			r.Admin.Get(api + "/" + id + "/recipe").Expect(http.StatusOK).Decode(&got)
			return got
		}

		t.Run("every choice on the form makes a client, and shows its configuration", func(t *testing.T) {
			choices := r.Admin.Open("/admin/clients/new").Find("[name=Kind], [name=Product] option:not([value=''])")
			require.GreaterOrEqual(t, choices.Length(), 15)
			for _, choice := range choices.EachIter() {
				name, field := choice.AttrOr("value", ""), choice.AttrOr("name", "Product")
				typed := url.Values{field: {name}, "Name": {name}, "ClientId": {name}, "AppUrl": {site + "/"}}
				if name == "packaged-app" {
					typed.Set("RedirectUris", oauthtest.Callback)
				}
				ready := r.Admin.Open("/admin/clients/new").Submit("Add client", typed).Expect(http.StatusOK)
				require.NotContains(t, ready.Text(), "YOUR_CLIENT_SECRET", name)
				require.NotContains(t, ready.Text(), "Add that to the redirect URIs", name)
				require.Contains(t, ready.Text(), "echo '127.0.0.1 "+r.Host+"' | sudo tee -a /etc/hosts")
				shown := recipe(name)
				require.Equal(t, name, shown.Preset)
				require.Contains(t, shown.Parts[0].Text, r.Issuer, name)
				require.Equal(t, name == "service", len(shown.Relaxed) == 0, name)
			}
		})

		require.Contains(t, r.Admin.Open("/admin").Text(), "echo '127.0.0.1 "+r.Host+"'")

		t.Run("a packaged app signs in without PKCE, gets groups, and may refresh twice at once", func(t *testing.T) {
			app := oauthtest.Register(t, r, servertest.JSON{"Preset": "packaged-app"})
			code := app.Code(r.Admin.Client, "code_challenge", "", "code_challenge_method", "", "scope", "openid groups roles")
			tokens := app.Tokens(app.Redeem(code, "code_verifier", ""))
			require.Contains(t, oauthtest.Claims(t, tokens.ID), "groups")
			app.Tokens(app.Refresh(tokens.Refresh))
			app.Tokens(app.Refresh(tokens.Refresh))
			require.Contains(t, strings.Join(recipe(app.ID).Relaxed, " "), "PKCE is not required")
		})

		t.Run("what is sent wins, and a preset is applied once", func(t *testing.T) {
			created := r.Admin.Post(api,
				servertest.JSON{"Preset": "Spring Security", "AppUrl": site, "RequirePkce": true}).Expect(http.StatusCreated)
			var c clients.Config
			created.Decode(&c)
			require.Equal(t, "spring-security", c.Preset)
			require.Equal(t, list(site+"/login/oauth2/code/realmgate"), c.RedirectURIs)
			require.Equal(t, clients.PlainJWT, c.AccessTokenType)
			require.Equal(t, true, r.Admin.Patch(api+"/"+c.ClientID, servertest.JSON{"Preset": "spring"}).Expect(http.StatusOK).Value("RequirePkce"))
			require.NotContains(t, strings.Join(recipe(c.ClientID).Relaxed, " "), "PKCE")
		})

		t.Run("a client without one stays strict until it is given one", func(t *testing.T) {
			app := oauthtest.Register(t, r, servertest.JSON{"Scopes": list("openid", "own")})
			require.Empty(t, recipe(app.ID).Relaxed)
			page := r.Admin.Open("/admin/clients/"+app.ID+"/connect").Submit("Save", url.Values{"Preset": {"gitea"}}).Expect(http.StatusOK)
			require.Contains(t, page.Text(), "Gitea returns to "+site+"/user/oauth2/realmgate/callback")
			app.Code(r.Admin.Client, "code_challenge", "", "code_challenge_method", "", "scope", "openid own groups")

			public := oauthtest.Register(t, r, servertest.JSON{"Type": "public"})
			require.Equal(t, true, r.Admin.Patch(api+"/"+public.ID, servertest.JSON{"Preset": "gitea"}).Expect(http.StatusOK).Value("RequirePkce"))
		})

		t.Run("mistakes are named, and values are quoted", func(t *testing.T) {
			require.Contains(t, r.Admin.Post(api, servertest.JSON{"Preset": "gittea"}).Expect(http.StatusBadRequest).Body, "packaged-app")
			for _, address := range list("app.example.com", "http://app.example.com", site+"?x") {
				require.Contains(t, r.Admin.Post(api,
					servertest.JSON{"Preset": "gitea", "AppUrl": address}).Expect(http.StatusBadRequest).Body, "AppUrl")
			}
			r.Admin.Post(api, servertest.JSON{"Preset": "gitea", "AppUrl": site, "ClientId": "a'$b"}).Expect(http.StatusCreated)
			require.Contains(t, recipe("a'$b").Parts[0].Text, `--key 'a'\''$b' --secret 'YOUR_CLIENT_SECRET'`)
		})
	})
}
