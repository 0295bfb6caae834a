package oauth_test

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/oauth/clients"
	"realmgate/oauth/oauthtest"
	"realmgate/tenancy"
)

func exchangeBy(relay *oauthtest.App, token string) *servertest.Response {
	return relay.Call("token", "grant_type", clients.GrantExchange,
		"subject_token", token, "subject_token_type", "urn:ietf:params:oauth:token-type:access_token")
}

func TestTokensEndWithTheirDomain(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *Realm) {
		system, second := r.System(t).Context(), "second-"+r.Host
		_, err := r.Realms.AddDomain(system, r.Slug, second)
		require.NoError(t, err)
		there := func() *servertest.Client {
			return servertest.NewClient(t, r.Address, strings.Replace(r.Issuer, r.Host, second, 1))
		}
		browser, accepts := there(), map[string]func() []bool{}
		browser.SignIn("admin", servertest.Password)
		for _, format := range list("jwt", "opaque") {
			app := oauthtest.Register(t, r, JSON{"AccessTokenFormat": format, "GrantTypes": list(clients.GrantCode, clients.GrantExchange)})
			token := oauthtest.Existing(t, there(), app.ID, app.Secret).SignIn(browser).Access
			accepts[format] = func() []bool {
				return []bool{app.Active(token), app.Userinfo(token).Status == http.StatusOK, exchangeBy(app, token).Status == http.StatusOK}
			}
			require.Equal(t, []bool{true, true, true}, accepts[format](), format)
		}
		_, err = r.Realms.RemoveDomain(system, r.Slug, second)
		require.NoError(t, err)
		for format, accepted := range accepts {
			require.Equal(t, []bool{false, false, false}, accepted(), format)
		}
	})
}

func TestANewClientGetsNoTokenOfItsNamesake(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *Realm) {
		grantTypes := list(clients.GrantClientCredentials, clients.GrantExchange)
		relay := oauthtest.Register(t, r, JSON{"ClientId": "relay", "GrantTypes": grantTypes})
		for _, format := range list("jwt", "opaque") {
			options := JSON{"ClientId": format, "GrantTypes": grantTypes, "Audiences": list("relay"), "AccessTokenFormat": format}
			start := tenancy.Now(r.Context())
			own := oauthtest.Register(t, r, options).Own()
			exchanged := relay.Tokens(exchangeBy(relay, own)).Access
			require.True(t, relay.Active(own) && relay.Active(exchanged))

			r.Admin.Delete("/api/admin/clients/" + url.PathEscape(format)).Expect(http.StatusNoContent)
			// However slow the machine, the new client is no younger than the tokens.
			r.Advance(start.Add(-time.Second).Sub(tenancy.Now(r.Context())))
			fresh := oauthtest.Register(t, r, options).Own()
			require.False(t, relay.Active(own), format)
			require.False(t, relay.Active(exchanged), format)
			require.True(t, relay.Active(fresh), format)
		}
	})
}

func TestTokensThatAreInspectedTogetherEachGetTheirOwnAnswer(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *Realm) {
		app := oauthtest.Register(t, r, JSON{"GrantTypes": list(clients.GrantCode, clients.GrantRefresh, clients.GrantClientCredentials)})
		ann, sam, gone := r.NewUser("ann"), r.NewUser("sam"), r.NewUser("gone")
		first := app.SignIn(sam.Client)
		revoked, sibling, ownRevoked := first.Access, app.Tokens(app.Refresh(first.Refresh)).Access, app.Own()
		// Each token, with what is said of it: whether it is active, and its user.
		want := map[string]string{
			app.SignIn(ann.Client).Access: "true ann", sibling: "true sam", app.Own(): "true <nil>",
			revoked: "false <nil>", ownRevoked: "false <nil>", app.SignIn(gone.Client).Access: "false <nil>",
		}
		for _, token := range list(revoked, ownRevoked) {
			app.Call("revoke", "token", token).Expect(http.StatusOK)
		}
		exec(t, r, "UPDATE users SET active = FALSE WHERE user_name = 'gone'")

		var asking sync.WaitGroup
		for token, said := range want {
			for range 6 {
				asking.Go(func() {
					for range 5 {
						answer := app.Call("introspect", "token", token)
						assert.Equal(t, said, fmt.Sprint(answer.Value("active"), " ", answer.Value("username")))
					}
				})
			}
		}
		asking.Wait()
	})
}
