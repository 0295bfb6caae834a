package oauth_test

import (
	"context"
	"fmt"
	"net/http"
	"net/url"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/oauth/oauthtest"
	"realmgate/tenancy"
)

func TestClaims(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *Realm) {
		require.NoError(t, tenancy.Tx(r.Context(), func(ctx context.Context) error {
			tenancy.Changed(ctx)
			return tenancy.DB(ctx).Exec(`INSERT INTO roles (id, name, name_key, description, permissions, owner)
				VALUES ('1', 'staff', 'staff', '', '[]', ''), ('2', 'shop:buyer', 'shop:buyer', '', '[]', ''), ('3', 'x:y', 'x:y', '', '[]', '')`).Error
		}))
		sam := r.NewUser("sam", "staff", "shop:buyer", "x:y", "global:read")
		exec(t, r, "UPDATE users SET firstname = 'Sam', lastname = 'Lee', attributes = ? WHERE id = ?",
			`{"phone_number": "+1 555 0100", "locality": ["Springfield"], "locale": "en", "dept": "Sales", "floors": [1, 2], "sub": "forged"}`, sam.ID)
		all := list("openid", "profile", "email", "phone", "address", "roles", "groups")
		userinfo := func(app *oauthtest.App, tokens oauthtest.Tokens) (claims map[string]any) {
			app.Userinfo(tokens.Access).Expect(http.StatusOK).Decode(&claims)
			return claims
		}

		t.Run("each scope gives its own claims and no others", func(t *testing.T) {
			app := oauthtest.Register(t, r, JSON{"Scopes": all})
			for scope, want := range map[string]map[string]any{
				"openid":  {},
				"profile": {"name": "Sam Lee", "given_name": "Sam", "family_name": "Lee", "preferred_username": "sam", "locale": "en"},
				"email":   {"email": sam.Email, "email_verified": true},
				"phone":   {"phone_number": "+1 555 0100", "phone_number_verified": false},
				"address": {"address": map[string]any{"locality": "Springfield"}},
				"roles":   {"roles": []any{"global:read", "shop:buyer", "staff", "x:y"}},
				"groups":  {"groups": []any{}},
			} {
				want["sub"] = sam.ID
				tokens := app.SignIn(sam.Client, "scope", "openid "+scope)
				got := userinfo(app, tokens)
				require.Equal(t, scope == "profile", got["updated_at"] != nil)
				delete(got, "updated_at")
				require.Equal(t, want, got)
				require.Subset(t, oauthtest.Claims(t, tokens.ID), want)
				require.NotContains(t, oauthtest.Claims(t, tokens.Access), "email")
			}
		})

		t.Run("userinfo takes a token in the header or the body, and nothing else", func(t *testing.T) {
			app := oauthtest.Register(t, r, nil)
			tokens := app.SignIn(sam.Client)
			posted := url.Values{"access_token": {tokens.Access}}
			require.Equal(t, sam.ID, app.HTTP.Post("/connect/userinfo", posted).String("sub"))
			require.Equal(t, sam.ID, app.HTTP.WithHeader("Authorization", "bearer "+tokens.Access).Post("/connect/userinfo", nil).String("sub"))
			refused(t, app.HTTP.WithBearer(tokens.Access).Post("/connect/userinfo", posted), "invalid_request")

			require.Equal(t, `Bearer realm="userinfo"`, sam.Get("/connect/userinfo?"+posted.Encode()).Expect(http.StatusUnauthorized).Header.Get("WWW-Authenticate"))
			for _, token := range list(tokens.ID, tokens.Refresh) {
				require.Contains(t, app.Userinfo(token).Expect(http.StatusUnauthorized).Header.Get("WWW-Authenticate"), `error="invalid_token"`)
			}
			oauthtest.ExpectError(t, app.Userinfo(app.SignIn(sam.Client, "scope", "email").Access), http.StatusForbidden, "insufficient_scope")
		})

		t.Run("attributes are mapped for one client", func(t *testing.T) {
			app := oauthtest.Register(t, r, JSON{"ClaimMappings": []JSON{
				{"Attribute": "dept", "Claim": "department", "InAccessToken": true}, {"Attribute": "floors", "Claim": "floors"},
				{"Attribute": "UserName", "Claim": "upn"}, {"Attribute": "absent", "Claim": "absent"},
			}})
			tokens := app.SignIn(sam.Client)
			want := map[string]any{"sub": sam.ID, "department": "Sales", "floors": []any{1.0, 2.0}, "upn": "sam"}
			require.Equal(t, want, userinfo(app, tokens))
			require.Subset(t, oauthtest.Claims(t, tokens.ID), want)
			require.Equal(t, "Sales", oauthtest.Claims(t, tokens.Access)["department"])
			require.NotContains(t, oauthtest.Claims(t, tokens.Access), "floors")
		})

		t.Run("the Keycloak layout, with default scopes", func(t *testing.T) {
			app := oauthtest.Register(t, r, JSON{
				"ClientId": "shop", "KeycloakClaims": true, "DefaultScopes": list("email"), "ServiceRoles": list("shop:robot"), "ServiceSubject": "robot-1",
				"GrantTypes": list("authorization_code", "client_credentials"), "Scopes": list("openid", "email", "optional"),
			})
			roles := func(names ...any) map[string]any { return map[string]any{"roles": append([]any{}, names...)} }
			require.Subset(t, oauthtest.Claims(t, app.SignIn(sam.Client).Access), JSON{
				"realm_access": roles("staff", "x:y"), "resource_access": map[string]any{"shop": roles("buyer")},
				"azp": "shop", "preferred_username": "sam", "email": sam.Email, "scope": "openid email",
			})
			require.Subset(t, oauthtest.Claims(t, app.Tokens(app.OwnToken()).Access), JSON{
				"sub": "robot-1", "scope": "email", "realm_access": roles(), "resource_access": map[string]any{"shop": roles("robot")},
			})
		})

		t.Run("500 groups appear only when asked for, and then all of them", func(t *testing.T) {
			var groups, members []map[string]any
			for i := range 500 {
				name := fmt.Sprintf("group-%03d", i)
				groups = append(groups, map[string]any{"id": name, "name": name, "name_key": name, "description": "", "owner": ""})
				members = append(members, map[string]any{"user_id": sam.ID, "group_id": name})
			}
			require.NoError(t, tenancy.DB(r.Context()).Table("groups").Create(groups).Error)
			require.NoError(t, tenancy.DB(r.Context()).Table("user_groups").Create(members).Error)
			app := oauthtest.Register(t, r, JSON{"Scopes": all})
			small, large := app.SignIn(sam.Client, "scope", "openid profile email"), app.SignIn(sam.Client, "scope", "openid groups")
			require.Less(t, max(len(small.Access), len(small.ID)), 1500)
			for _, claims := range []map[string]any{oauthtest.Claims(t, large.Access), oauthtest.Claims(t, large.ID), userinfo(app, large)} {
				require.Len(t, claims["groups"], 500)
			}
		})
	})
}
