package oauth_test

import (
	"net/http"
	"net/url"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/oauth/oauthtest"
	"realmgate/tenancy"
)

const jobs, files = "ppos:control", "https://files.example.com"

func addResources(r *Realm) {
	r.Admin.Post("/api/admin/resources", JSON{"Audience": jobs, "Name": "Jobs", "Scopes": list("jobs:read", "jobs:write")}).Expect(http.StatusCreated)
	r.Admin.Post("/api/admin/resources", JSON{"Audience": files, "Name": "Files", "Scopes": list("files:read"), "AccessTokenSeconds": 60}).Expect(http.StatusCreated)
}

func TestResourcesAndScopes(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *Realm) {
		addResources(r)
		reach := func(tokens oauthtest.Tokens) []any {
			return []any{oauthtest.Claims(t, tokens.Access)["aud"], tokens.Scope, tokens.ExpiresIn}
		}

		t.Run("a service gets what it was given and no more", func(t *testing.T) {
			app := service(t, r, JSON{"Audiences": list(jobs, files), "Scopes": list("openid", "jobs:read", "files:read"), "AccessTokenAlg": "ES256"})
			tokens := app.Tokens(app.OwnToken())
			require.Equal(t, []any{[]any{jobs, files}, "jobs:read files:read", 60}, reach(tokens))
			require.Equal(t, app.ID, oauthtest.Claims(t, tokens.Access)["sub"])
			require.Equal(t, "ES256", oauthtest.Header(t, tokens.Access)["alg"])
			require.Empty(t, tokens.Refresh+tokens.ID)
			require.Equal(t, []any{[]any{jobs}, "jobs:read", 900}, reach(app.Tokens(app.OwnToken("audience", jobs))))
			require.Equal(t, []any{[]any{files}, "files:read", 60}, reach(app.Tokens(app.OwnToken("resource", files, "scope", "openid files:read"))))

			refused(t, app.OwnToken("scope", "jobs:write"), "invalid_scope")
			refused(t, app.OwnToken("scope", "jobs:*"), "invalid_scope")
			refused(t, app.OwnToken("resource", files, "scope", "jobs:read"), "invalid_scope")
			refused(t, app.OwnToken("resource", "ppos:other"), "invalid_target")
			refused(t, app.OwnToken("resource", files+"/below"), "invalid_target")
			refused(t, app.Userinfo(tokens.Access), "invalid_token")
		})

		t.Run("a grant for two resources gives a token for each", func(t *testing.T) {
			app := oauthtest.Register(t, r, JSON{"Audiences": list(jobs, files, "urn:third"), "Scopes": list("openid", "jobs:read", "files:read")})
			request := app.Request("scope", "openid jobs:read files:read")
			request["resource"] = list(jobs, files)
			code := app.CodeIn(r.Admin.Get("/connect/authorize?" + request.Encode()))
			refused(t, app.Redeem(code, "resource", "urn:third"), "invalid_target")
			tokens := app.Tokens(app.Redeem(code, "resource", jobs))
			require.Equal(t, []any{[]any{jobs}, "openid jobs:read", 900}, reach(tokens))
			tokens = app.Tokens(app.Refresh(tokens.Refresh, "resource", files))
			require.Equal(t, []any{[]any{files}, "openid files:read", 60}, reach(tokens))

			r.Admin.Patch("/api/admin/clients/"+app.ID, JSON{"Audiences": list("urn:third")}).Expect(http.StatusOK)
			refused(t, app.Refresh(tokens.Refresh, "resource", files), "invalid_target")
			refused(t, app.Refresh(tokens.Refresh), "invalid_grant")
		})

		t.Run("one token never carries both planes", func(t *testing.T) {
			admin := r.Issuer + "/api"
			app := oauthtest.Register(t, r, JSON{
				"GrantTypes": list("authorization_code", "client_credentials"), "AdminRoles": list("global:read"), "ServiceRoles": list("worker"),
				"Audiences": list(jobs, admin), "Scopes": list("openid", "jobs:read"),
			})
			tokens := app.Tokens(app.OwnToken("resource", admin))
			require.Equal(t, []any{[]any{admin}, "", 900}, reach(tokens))
			require.NotContains(t, oauthtest.Claims(t, tokens.Access), "roles")
			tokens = app.Tokens(app.OwnToken())
			require.Subset(t, oauthtest.Claims(t, tokens.Access), JSON{"aud": []any{jobs}, "roles": []any{"worker"}})
			r.Admin.WithBearer(tokens.Access).Get("/api/admin/clients").Expect(http.StatusUnauthorized)

			refused(t, app.OwnToken("resource", admin, "audience", jobs), "invalid_target")
			refused(t, app.OwnToken("resource", admin, "scope", "jobs:read"), "invalid_scope")
			refused(t, service(t, r, nil).OwnToken("resource", admin), "invalid_target")
			require.Equal(t, "invalid_target", errorIn(t, app.Authorize(r.Admin.Client, "resource", admin)))
			require.Equal(t, []any{jobs}, oauthtest.Claims(t, app.SignIn(r.Admin.Client).Access)["aud"])
		})
	})
}

func TestIntrospectionAndRevocation(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *Realm) {
		for _, format := range list("jwt", "opaque") {
			t.Run(format, func(t *testing.T) {
				audience := "api-" + format
				options := JSON{
					"ClientId": format, "AccessTokenFormat": format, "Audiences": list(audience), "AccessTokenSeconds": 120,
					"GrantTypes": list("authorization_code", "refresh_token", "client_credentials"),
				}
				app, stranger := oauthtest.Register(t, r, options), service(t, r, JSON{"Audiences": list("elsewhere")})
				named, listed := service(t, r, JSON{"ClientId": audience}), service(t, r, JSON{"Audiences": list(audience)})
				tokens, own := app.SignIn(r.Admin.Client), app.Tokens(app.OwnToken()).Access

				var answer map[string]any
				named.Call("introspect", "token", tokens.Access, "token_type_hint", "refresh_token").Decode(&answer)
				require.Subset(t, answer, JSON{
					"active": true, "sub": r.Admin.ID, "username": "admin", "client_id": app.ID, "scope": "openid", "aud": []any{audience},
					"iss": r.Issuer, "token_type": "Bearer", "tenantId": r.Slug,
				})
				require.True(t, listed.Active(own) && app.Active(own) && app.Active(tokens.Refresh))
				require.JSONEq(t, `{"active": false}`, stranger.Call("introspect", "token", tokens.Access).Body)
				require.False(t, named.Active(tokens.Refresh) || app.Active(tokens.ID) || app.Active(tokens.Access+"x") || app.Active(app.Code(r.Admin.Client)))
				refused(t, app.Call("introspect"), "invalid_request")
				refused(t, app.Call("introspect", "token", own, "client_secret", ""), "invalid_client")
				refused(t, oauthtest.Register(t, r, JSON{"Type": "public", "Audiences": list(audience)}).Call("introspect", "token", own), "invalid_client")

				for _, token := range list(own, tokens.Access, tokens.Refresh, "unknown") {
					named.Call("revoke", "token", token).Expect(http.StatusOK)
					require.Equal(t, token != "unknown", app.Active(token), "only its own client can revoke a token")
					app.Call("revoke", "token", token).Expect(http.StatusOK)
					app.Call("revoke", "token", token).Expect(http.StatusOK)
					require.False(t, app.Active(token))
				}
				tokens = app.SignIn(r.Admin.Client)
				app.Call("revoke", "token", tokens.Refresh).Expect(http.StatusOK)
				refused(t, app.Userinfo(tokens.Access), "invalid_token")

				tokens, own = app.SignIn(r.Admin.Client), app.Tokens(app.OwnToken()).Access
				for _, on := range []bool{false, true} {
					r.Admin.Patch("/api/admin/clients/"+app.ID, JSON{"IsActive": on}).Expect(http.StatusOK)
					require.Equal(t, []bool{on, on}, []bool{named.Active(own), named.Active(tokens.Access)})
				}
				r.Admin.Delete("/api/admin/clients/" + app.ID).Expect(http.StatusNoContent)
				r.Advance(2 * time.Second)
				app = oauthtest.Register(t, r, options)
				require.False(t, app.Active(own) || app.Active(tokens.Access) || app.Active(tokens.Refresh), "a namesake inherits nothing")

				own = app.Tokens(app.OwnToken()).Access
				require.True(t, app.Active(own))
				r.Advance(120 * time.Second)
				require.False(t, app.Active(own))
			})
		}
		require.Len(t, r.Events("token.revoke"), 8)
	})
}

func TestWithoutTheDatabase(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *Realm) {
		app := oauthtest.Register(t, r, JSON{"GrantTypes": list("authorization_code", "refresh_token", "client_credentials")})
		tokens := app.SignIn(r.Admin.Client)
		fromMemory := func() {
			app.OwnToken().Expect(http.StatusOK)
			for _, document := range list("jwks.json", "openid-configuration", "oauth-authorization-server") {
				app.HTTP.Get("/.well-known/" + document).Expect(http.StatusOK)
			}
		}
		fromMemory() // publishes the next keys, which drops the cache once more
		fromMemory()

		var tables []string
		query := "SELECT tablename FROM pg_tables WHERE schemaname = 'public'"
		if r.Dialect == "sqlite" {
			query = "SELECT name FROM sqlite_master WHERE type = 'table' AND name NOT LIKE 'sqlite%' AND sql NOT LIKE 'CREATE VIRTUAL%'"
		}
		require.NoError(t, tenancy.DB(r.Context()).Raw(query).Scan(&tables).Error)
		for _, table := range tables {
			exec(t, r, "ALTER TABLE "+table+" RENAME TO away_"+table)
		}
		fromMemory()
		for _, answer := range []*servertest.Response{
			app.Refresh(tokens.Refresh), app.Userinfo(tokens.Access), app.Call("introspect", "token", tokens.Access), app.Call("revoke", "token", tokens.Access),
		} {
			oauthtest.ExpectError(t, answer, http.StatusServiceUnavailable, "temporarily_unavailable")
			require.NotEmpty(t, answer.Header.Get("Retry-After"))
			require.NotContains(t, answer.Body, "grant")
		}
		for _, table := range tables {
			exec(t, r, "ALTER TABLE away_"+table+" RENAME TO "+table)
		}
		app.Refresh(tokens.Refresh).Expect(http.StatusOK)
	})
}

func TestDiscoveryAndCORS(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *Realm) {
		const allow = "Access-Control-Allow-Origin"
		anyone := r.Anonymous()

		t.Run("every advertised endpoint answers", func(t *testing.T) {
			document := anyone.Get("/.well-known/openid-configuration").Expect(http.StatusOK)
			require.Equal(t, "*", document.Header.Get(allow))
			require.Equal(t, document.Body, anyone.WithHeader("Host", r.Host+".:8443").Get("/.well-known/oauth-authorization-server").Body)
			require.Equal(t, r.Issuer, document.String("issuer"))
			require.Equal(t, []any{"code"}, document.Value("response_types_supported"))
			require.Equal(t, []any{"S256"}, document.Value("code_challenge_methods_supported"))
			for _, name := range list("authorization", "token", "userinfo", "introspection", "revocation", "end_session") {
				require.NotEqual(t, http.StatusNotFound, anyone.Post(document.String(name+"_endpoint"), url.Values{}).Status, name)
			}
			require.NotContains(t, anyone.Get(document.String("jwks_uri")).Expect(http.StatusOK).Body, `"d"`)
			addResources(r)
			require.Subset(t, anyone.Get("/.well-known/openid-configuration").Value("scopes_supported"), list("openid", "groups", "offline_access", "jobs:read"))
		})

		t.Run("a public client's origin reads failures as well as successes", func(t *testing.T) {
			const origin = "https://app.example.com"
			web := oauthtest.Register(t, r, nil)
			web.HTTP = web.HTTP.WithHeader("Origin", origin)
			require.Empty(t, web.HTTP.Do(http.MethodOptions, "/connect/token", nil).Header.Get(allow))

			spa := oauthtest.Register(t, r, JSON{"Type": "public", "WebOrigins": list("https://cdn.example.com")})
			spa.HTTP = web.HTTP
			tokens := spa.SignIn(r.Admin.Client)
			preflight := spa.HTTP.Do(http.MethodOptions, "/connect/userinfo", nil).Expect(http.StatusNoContent)
			require.Contains(t, preflight.Header.Get("Access-Control-Allow-Headers"), "Authorization")
			require.Contains(t, preflight.Header.Get("Access-Control-Allow-Headers"), "X-Requested-With")
			answers := []*servertest.Response{preflight, spa.Userinfo(tokens.Access), spa.Redeem("wrong"), spa.Refresh(tokens.Refresh), spa.Call("revoke", "token", "x")}
			r.Advance(time.Hour)
			for _, answer := range append(answers, spa.Userinfo(tokens.Access).Expect(http.StatusUnauthorized)) {
				require.Equal(t, origin, answer.Header.Get(allow), answer.URL)
				require.Equal(t, "Origin", answer.Header.Get("Vary"))
				require.Empty(t, answer.Header.Get("Access-Control-Allow-Credentials"))
			}

			require.Empty(t, web.Redeem("wrong").Header.Get(allow), "the origin is another client's")
			for other, want := range map[string]bool{"https://cdn.example.com": true, "https://app.example.com:8443": false, "null": false} {
				spa.HTTP = spa.HTTP.WithHeader("Origin", other)
				require.Equal(t, want, spa.Redeem("wrong").Header.Get(allow) != "", other)
			}
		})
	})
}
