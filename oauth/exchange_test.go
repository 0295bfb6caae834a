package oauth_test

import (
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/oauth/clients"
	"realmgate/oauth/oauthtest"
	"realmgate/rbac"
)

func TestTokenExchange(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		const accessType = "urn:ietf:params:oauth:token-type:access_token"
		exchange := func(by *oauthtest.App, token string, pairs ...string) *servertest.Response {
			return by.Call("token", append([]string{"grant_type", clients.GrantExchange, "subject_token", token, "subject_token_type", accessType}, pairs...)...)
		}
		oauthtest.AddJobs(t, r)
		grantTypes := []string{clients.GrantExchange, clients.GrantClientCredentials}
		relay := oauthtest.RegisterWorker(t, r, servertest.JSON{
			"ClientId": "relay", "GrantTypes": grantTypes, "Audiences": []string{oauthtest.Jobs, "billing"}, "AdminRoles": []string{rbac.Viewer},
		})
		app := oauthtest.Register(t, r, servertest.JSON{"Audiences": []string{oauthtest.Jobs, "reports"}, "Scopes": []string{"openid", "jobs:read"}})
		sam := r.NewUser("sam")
		original := app.SignIn(sam.Client, "scope", "openid jobs:read")

		key := oauthtest.NewProofKey(t)
		bound := app.Tokens(app.Proving(key, "token").Redeem(app.Code(sam.Client))).Access
		oauthtest.ExpectError(t, exchange(relay, bound), http.StatusBadRequest, "invalid_request")
		assert.Equal(t, "DPoP", relay.Tokens(exchange(relay.Proving(key, "token"), bound)).Type)

		r.Advance(5 * time.Minute)
		answer := exchange(relay, original.Access)
		tokens := relay.Tokens(answer)
		claims := oauthtest.Claims(t, tokens.Access)
		assert.Equal(t, accessType, answer.String("issued_token_type"))
		assert.Empty(t, tokens.Refresh+tokens.ID)
		assert.Equal(t, sam.ID, claims["sub"])
		assert.Equal(t, []any{oauthtest.Jobs}, claims["aud"])
		assert.Equal(t, "jobs:read", claims["scope"])
		assert.Equal(t, map[string]any{"sub": "relay", "client_id": "relay"}, claims["act"])
		assert.Equal(t, oauthtest.Claims(t, original.Access)["exp"], claims["exp"])

		admin, twin := relay.Own("resource", r.Issuer+"/api"), r.NewRealm(t)
		apiToken := r.Admin.Post("/api/account/tokens", servertest.JSON{"Name": "script"}).Expect(http.StatusCreated).String("Token")
		for code, answers := range map[string][]*servertest.Response{
			"unauthorized_client": {exchange(app, original.Access)},
			"invalid_scope":       {exchange(relay, original.Access, "scope", "jobs:write"), exchange(relay, original.Access, "scope", "openid")},
			"invalid_target": {
				exchange(relay, original.Access, "audience", "billing"), exchange(relay, original.Access, "audience", "reports"),
				exchange(relay, original.Access, "resource", r.Issuer+"/api"),
			},
			"invalid_request": {
				exchange(relay, admin), exchange(relay, apiToken), exchange(relay, original.ID), exchange(relay, original.Refresh),
				exchange(relay, original.Access, "actor_token", admin, "actor_token_type", accessType),
				exchange(relay, original.Access, "actor_token", original.Access, "actor_token_type", accessType),
				exchange(relay, original.Access, "requested_token_type", "urn:ietf:params:oauth:token-type:refresh_token"),
				exchange(oauthtest.Register(t, r, servertest.JSON{"GrantTypes": grantTypes}), original.Access),
				exchange(oauthtest.RegisterWorker(t, twin, servertest.JSON{"ClientId": "relay", "GrantTypes": grantTypes}), original.Access),
			},
		} {
			for _, refused := range answers {
				oauthtest.ExpectError(t, refused, http.StatusBadRequest, code)
			}
		}

		chained := tokens.Access
		for range 4 {
			chained = relay.Tokens(exchange(relay, chained, "actor_token", relay.Own(), "actor_token_type", accessType)).Access
		}
		assert.Contains(t, oauthtest.Claims(t, chained)["act"], "act")
		oauthtest.ExpectError(t, exchange(relay, chained), http.StatusBadRequest, "invalid_request")

		assert.True(t, relay.Active(chained))
		app.Call("revoke", "token", original.Refresh).Expect(http.StatusOK)
		assert.False(t, relay.Active(chained), "it ends with the person's grant")
	})
}

func exchanged(by *oauthtest.App, token string) *servertest.Response {
	return by.Call("token", "grant_type", clients.GrantExchange, "subject_token", token, "subject_token_type", "urn:ietf:params:oauth:token-type:access_token")
}

func TestExchangeAddsNoKeycloakClaims(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		oauthtest.AddJobs(t, r)
		relay := oauthtest.RegisterWorker(t, r, JSON{"GrantTypes": list(clients.GrantExchange), "KeycloakClaims": true})
		sam := r.NewUser("sam")
		for _, had := range []bool{false, true} {
			app := oauthtest.Register(t, r, JSON{"Audiences": list(oauthtest.Jobs), "Scopes": list("jobs:read"), "KeycloakClaims": had})
			token := app.SignIn(sam.Client, "scope", "jobs:read").Access
			for round := range 2 {
				token = relay.Tokens(exchanged(relay, token)).Access
				for _, name := range list("realm_access", "resource_access", "preferred_username", "email") {
					assert.Equal(t, had, oauthtest.Claims(t, token)[name] != nil, "%s in round %d", name, round)
				}
			}
		}
	})
}

func TestExchangeAddsNoMappedClaimsOrRoles(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		mapped := func(claim, attribute string) JSON {
			return JSON{"Claim": claim, "Attribute": attribute, "InAccessToken": true}
		}
		scopes, audiences := list("openid", "roles"), list("reports")
		app := oauthtest.Register(t, r, JSON{"Audiences": audiences, "Scopes": scopes, "ClaimMappings": []JSON{mapped("team", "team"), mapped("desk", "team")}})
		relay := oauthtest.Register(t, r, JSON{
			"GrantTypes": list(clients.GrantExchange), "Audiences": audiences, "Scopes": scopes,
			"ClaimMappings": []JSON{mapped("team", "salary"), mapped("salary", "salary")},
		})
		sam := r.NewUser("sam", rbac.Viewer, rbac.Auditor)
		user := "/api/admin/users/" + sam.ID
		r.Admin.Patch(user, JSON{"Attributes": JSON{"team": "blue", "salary": "secret"}}).Expect(http.StatusOK)
		original := app.SignIn(sam.Client, "scope", "openid roles").Access
		r.Admin.Patch(user, JSON{"Roles": list(rbac.Viewer, rbac.Manager)}).Expect(http.StatusOK)

		token := relay.Tokens(exchanged(relay, original)).Access
		claims := oauthtest.Claims(t, token)
		assert.Equal(t, []any{"blue", nil, nil, []any{rbac.Viewer}}, []any{claims["team"], claims["salary"], claims["desk"], claims["roles"]})
		assert.NotContains(t, relay.Userinfo(token).Expect(http.StatusOK).Body, "secret")
	})
}

func TestAnExchangedTokenEndsWithItsFirstClient(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		oauthtest.AddJobs(t, r)
		worker, relay := oauthtest.RegisterWorker(t, r, nil), oauthtest.RegisterWorker(t, r, JSON{"GrantTypes": list(clients.GrantExchange)})
		first := relay.Tokens(exchanged(relay, worker.Own())).Access
		second := relay.Tokens(exchanged(relay, first)).Access
		path := "/api/admin/clients/" + worker.ID
		for _, active := range []bool{false, true} {
			r.Admin.Patch(path, JSON{"IsActive": active}).Expect(http.StatusOK)
			assert.Equal(t, active, relay.Active(first))
			assert.Equal(t, active, relay.Active(second))
		}
		r.Admin.Delete(path).Expect(http.StatusNoContent)
		assert.False(t, relay.Active(second))
		refused(t, exchanged(relay, first), "invalid_request")
	})
}
