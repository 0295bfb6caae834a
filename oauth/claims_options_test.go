package oauth_test

import (
	"encoding/json"
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/oauth/oauthtest"
)

// said returns what the ID token, userinfo and the access token say.
func said(t *testing.T, app *oauthtest.App, tokens oauthtest.Tokens) (id, info, access map[string]any) {
	t.Helper()
	app.Userinfo(tokens.Access).Expect(http.StatusOK).Decode(&info)
	return oauthtest.Claims(t, tokens.ID), info, oauthtest.Claims(t, tokens.Access)
}

func TestPlainJWTAccessTokens(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *Realm) {
		app := oauthtest.Register(t, r, JSON{
			"ClientId": "Kafka", "AccessTokenType": "jwt", "KeycloakClaims": true, "GrantTypes": list("authorization_code", "client_credentials"),
		})
		own := app.Tokens(app.OwnToken()).Access
		require.Equal(t, "JWT", oauthtest.Header(t, own)["typ"])
		require.Subset(t, oauthtest.Claims(t, own), JSON{"typ": "Bearer", "preferred_username": "service-account-kafka"})
		require.True(t, app.Active(own))

		namesake := r.NewUser("service-account-kafka")
		tokens := app.SignIn(namesake.Client)
		id, _, access := said(t, app, tokens)
		require.NotContains(t, access, "preferred_username", "a person can't pass for the service")
		require.NotContains(t, id, "typ")
		require.False(t, app.Active(tokens.ID), "the two have the same header, and still differ")
		refused(t, app.Userinfo(tokens.ID), "invalid_token")
		require.Equal(t, "invalid_request", errorIn(t, app.Authorize(namesake.Client, "id_token_hint", tokens.Access)))

		r.Admin.Patch("/api/admin/clients/Kafka", JSON{"AccessTokenType": "at+jwt"}).Expect(http.StatusOK)
		standard := app.Tokens(app.OwnToken()).Access
		require.Equal(t, "at+jwt", oauthtest.Header(t, standard)["typ"])
		require.NotContains(t, oauthtest.Claims(t, standard), "typ")
		require.NotContains(t, oauthtest.Claims(t, standard), "preferred_username")
		require.True(t, app.Active(own))
		r.Admin.Patch("/api/admin/clients/Kafka", JSON{"AccessTokenType": "id"}).Expect(http.StatusBadRequest)
	})
}

func TestClaimOptions(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *Realm) {
		roleIDs := map[string]string{}
		for _, name := range list("staff", "boss", "shop:buyer") {
			roleIDs[name] = r.Admin.Post("/api/admin/roles", JSON{"Name": name}).Expect(http.StatusCreated).String("Id")
		}
		sam, kim := r.NewUser("sam", "staff", "boss", "shop:buyer"), r.NewUser("kim", "staff")
		exec(t, r, "INSERT INTO groups (id, name, name_key, description, owner) VALUES ('g', 'Sales', 'sales', '', '')")
		exec(t, r, "INSERT INTO user_groups (user_id, group_id) VALUES (?, 'g')", sam.ID)
		exec(t, r, "UPDATE users SET firstname = 'Sam', attributes = ? WHERE id = ?", `{"floor": ["7"], "vip": "true", "dept": "Sales"}`, sam.ID)

		t.Run("a mapping has a source, a shape, a scope and its places", func(t *testing.T) {
			app := oauthtest.Register(t, r, JSON{
				"ClientId": "shop", "Scopes": list("openid", "teams", "roles"), "KeycloakClaimsInIdToken": true,
				"GrantTypes": list("authorization_code", "client_credentials"),
				"ClaimMappings": []JSON{
					{"Claim": "teams", "Source": "groups", "Scope": "teams"},
					{"Claim": "roles", "Source": "realm-roles", "InAccessToken": true},
					{"Claim": "here", "Source": "client-roles", "Attribute": "shop", "OmitFromUserinfo": true},
					{"Claim": "tier", "Source": "value", "Attribute": "2", "As": "number", "InAccessToken": true, "OmitFromIdToken": true},
					{"Claim": "floor", "Attribute": "floor", "As": "number"}, {"Claim": "vip", "Attribute": "vip", "As": "boolean"},
					{"Claim": "depts", "Attribute": "dept", "As": "list"}, {"Claim": "misfit", "Attribute": "dept", "As": "number"},
				},
			})
			id, info, access := said(t, app, app.SignIn(sam.Client, "scope", "openid teams roles"))
			got, err := json.Marshal(info)
			require.NoError(t, err)
			require.JSONEq(t, `{"sub": "`+sam.ID+`", "teams": ["Sales"], "roles": ["boss", "staff"], "tier": 2, "floor": 7, "vip": true,
				"depts": ["Sales"], "realm_access": {"roles": ["boss", "staff"]}, "resource_access": {"shop": {"roles": ["buyer"]}}}`, string(got))
			require.Subset(t, id, JSON{"here": []any{"buyer"}, "realm_access": info["realm_access"]})
			require.NotContains(t, id, "tier")
			require.Subset(t, access, JSON{"roles": []any{"boss", "staff"}, "tier": 2.0})
			require.NotContains(t, oauthtest.Claims(t, app.SignIn(sam.Client).ID), "teams")
			require.Equal(t, 2.0, oauthtest.Claims(t, app.Tokens(app.OwnToken()).Access)["tier"])

			for _, wrong := range []JSON{
				{"Claim": "roles", "Source": "value", "Attribute": "admin"}, {"Claim": "sub", "Source": "roles"},
				{"Claim": "x", "Source": "script", "Attribute": "x"}, {"Claim": "x", "Source": "groups", "As": "number"},
			} {
				r.Admin.Patch("/api/admin/clients/shop", JSON{"ClaimMappings": []JSON{wrong}}).Expect(http.StatusBadRequest)
			}
		})

		t.Run("a scope that needs a role, and roles that the client isn't shown", func(t *testing.T) {
			app := oauthtest.Register(t, r, JSON{
				"Scopes": list("openid", "roles", "approve"), "ScopeRoles": []JSON{{"Scope": "approve", "Roles": list("Boss")}},
				"LimitRoles": true, "VisibleRoles": list("staff"), "GrantTypes": list("authorization_code", "refresh_token", "client_credentials"),
			})
			const all = "openid roles approve"
			tokens, without := app.SignIn(sam.Client, "scope", all), app.SignIn(kim.Client, "scope", all)
			require.Subset(t, oauthtest.Claims(t, tokens.Access), JSON{"scope": all, "roles": []any{"staff"}})
			require.Equal(t, "openid roles", without.Scope)
			require.Equal(t, "openid roles", oauthtest.Claims(t, app.Tokens(app.Refresh(without.Refresh, "scope", all)).Access)["scope"])
			require.Empty(t, app.Tokens(app.OwnToken("scope", "approve")).Scope)
			r.Admin.Patch("/api/admin/clients/"+app.ID, JSON{"ServiceRoles": list("boss")}).Expect(http.StatusOK)
			require.Equal(t, "approve", app.Tokens(app.OwnToken("scope", "approve")).Scope)

			r.Admin.Patch("/api/admin/roles/"+roleIDs["boss"], JSON{"Name": "chief"}).Expect(http.StatusOK)
			tokens = app.Tokens(app.Refresh(tokens.Refresh))
			require.Equal(t, all, tokens.Scope, "the rule follows the role's name")
			exec(t, r, "DELETE FROM user_roles WHERE role_id = ?", roleIDs["boss"])
			require.Equal(t, "openid roles", app.Tokens(app.Refresh(tokens.Refresh)).Scope)
		})

		t.Run("the claims parameter gives single claims of the client's scopes", func(t *testing.T) {
			app := oauthtest.Register(t, r, JSON{"RequireConsent": true})
			app.CodeIn(app.Authorize(sam.Client).Submit("Allow", nil))
			const asked = `{"id_token": {"email": null, "groups": {"essential": true}}, "userinfo": {"given_name": null, "unknown": null}}`
			consent := app.Authorize(sam.Client, "claims", asked).Expect(http.StatusOK)
			require.Contains(t, consent.Text(), "See your email address")
			tokens := app.Tokens(app.Redeem(app.CodeIn(consent.Submit("Allow", nil))))
			for _, tokens := range []oauthtest.Tokens{tokens, app.Tokens(app.Refresh(tokens.Refresh))} {
				id, info, _ := said(t, app, tokens)
				require.Equal(t, "openid", tokens.Scope)
				require.Equal(t, map[string]any{"sub": sam.ID, "given_name": "Sam"}, info)
				require.Equal(t, sam.Email, id["email"])
				require.NotContains(t, id, "groups")
				require.NotContains(t, id, "given_name")
			}
			tokens = app.SignIn(sam.Client, "claims", asked)
			r.Admin.Patch("/api/admin/clients/"+app.ID, JSON{"Scopes": list("openid")}).Expect(http.StatusOK)
			require.Nil(t, app.Userinfo(tokens.Access).Expect(http.StatusOK).Value("given_name"))
		})

		t.Run("the claims parameter names a person or a level", func(t *testing.T) {
			app := oauthtest.Register(t, r, nil)
			app.Code(sam.Client, "claims", `{"id_token": {"sub": {"value": "`+sam.ID+`"}, "acr": {"values": ["unknown"]}}}`)
			for claims, want := range map[string]string{
				`{"id_token": {"sub": {"value": "` + kim.ID + `"}}}`:                                    "login_required",
				`{"id_token": {"acr": {"essential": true, "value": "urn:realmgate:acr:multi-factor"}}}`: "login_required",
				`{"id_token": {"acr": {"essential": true, "values": ["unknown"]}}}`:                     "unmet_authentication_requirements",
				`{"id_token": {"sub": {"value": 7}}}`:                                                   "invalid_request", `[]`: "invalid_request",
			} {
				require.Equal(t, want, errorIn(t, app.Authorize(sam.Client, "claims", claims, "prompt", "none")), claims)
			}
		})
	})
}
