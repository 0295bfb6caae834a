package oauth_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"net/url"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/oauth/clients"
	"realmgate/oauth/oauthtest"
)

func problemsOf(t *testing.T, r *Realm, app *oauthtest.App) []clients.Problem {
	t.Helper()
	var found struct{ Items []clients.Problem }
	r.Admin.In(t).Get("/api/admin/clients/" + app.ID + "/problems").Expect(http.StatusOK).Decode(&found)
	return found.Items
}

func TestProblems(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *Realm) {
		browser := r.Admin.Client
		latest := func(t *testing.T, app *oauthtest.App, code, sent string) clients.Problem {
			t.Helper()
			all := problemsOf(t, r, app)
			require.NotEmpty(t, all)
			require.Equal(t, list(code, sent), list(all[0].Code, all[0].Sent))
			require.NotEmpty(t, all[0].Fix)
			return all[0]
		}
		fix := func(app *oauthtest.App, p clients.Problem) *servertest.Response {
			return r.Admin.Post("/api/admin/clients/"+app.ID+"/problems/"+p.ID+"/fix", nil)
		}

		t.Run("a slash, a missing challenge and a scope are mended by a button", func(t *testing.T) {
			app := oauthtest.Register(t, r, nil)
			request := list("redirect_uri", oauthtest.Callback+"/", "code_challenge", "", "code_challenge_method", "", "scope", "openid groups")
			for _, step := range []struct{ code, sent, button string }{
				{"redirect_uri_mismatch", oauthtest.Callback + "/", "Allow this spelling"},
				{"pkce_missing", "No code_challenge", "Stop requiring PKCE"},
				{"invalid_scope", "groups", "Allow the scope groups"},
			} {
				app.Authorize(r.Anonymous(), request...)
				app.Authorize(r.Anonymous(), request...)
				require.EqualValues(t, 2, latest(t, app, step.code, step.sent).Count)
				require.Contains(t, r.Admin.Open("/admin/clients/"+app.ID).Text(), "requests were refused")
				r.Admin.Open("/admin/clients/"+app.ID+"/problems").Submit(step.button, nil).Expect(http.StatusOK)
			}
			app.Code(browser, request...)
			app.Authorize(r.Anonymous(), append(request, "prompt", "none")...)
			require.Empty(t, problemsOf(t, r, app), "login_required is no problem")
			require.Len(t, r.Events("client.fix_problem"), 3)
		})

		t.Run("a stranger's address, scope or resource gets no button", func(t *testing.T) {
			app, public := oauthtest.Register(t, r, nil), oauthtest.Register(t, r, JSON{"Type": "public"})
			for _, uri := range list("https://other.example.com/callback", oauthtest.Callback+"/more", "http://app.example.com/callback",
				"https://app.example.com:8443/callback", "https://app.example.com/Callback") {
				app.Authorize(r.Anonymous(), "redirect_uri", uri)
				fix(app, latest(t, app, "redirect_uri_mismatch", uri)).ExpectProblem(http.StatusConflict, "Client.NoRemedy")
			}
			app.Authorize(r.Anonymous(), "scope", "openid jobs:write")
			require.Empty(t, latest(t, app, "invalid_scope", "jobs:write").Remedy)
			app.Authorize(r.Anonymous(), "resource", "urn:other")
			require.Empty(t, latest(t, app, "invalid_target", "urn:other").Remedy)
			public.Authorize(r.Anonymous(), "code_challenge", "")
			p := latest(t, public, "pkce_missing", "No code_challenge")
			require.Empty(t, p.Remedy)
			fix(app, p).Expect(http.StatusNotFound)
		})

		t.Run("refusals at the other endpoints", func(t *testing.T) {
			app := oauthtest.Register(t, r, JSON{"PostLogoutRedirectUris": list("https://app.example.com/")})
			app.OwnToken()
			latest(t, app, "unauthorized_client", "client_credentials")
			withBasic(app, app.ID, app.Secret+"\n")
			require.Contains(t, latest(t, app, "invalid_client",
				"A secret by HTTP Basic, with a space or a line break around it").Expected, "made on")
			r.Anonymous().Get(logoutPath("client_id", app.ID, "post_logout_redirect_uri", "https://app.example.com"))
			fix(app, latest(t, app, "post_logout_redirect_uri_mismatch", "https://app.example.com")).Expect(http.StatusOK)
			r.Anonymous().Get(logoutPath("client_id", app.ID, "post_logout_redirect_uri", "https://app.example.com")).Location()
			page := *app
			page.HTTP = app.HTTP.WithHeader("Origin", "https://docs.example.com").WithHeader("Sec-Fetch-Site", "cross-site")
			page.Call("introspect", "token", "x")
			latest(t, app, "origin_not_allowed", "https://docs.example.com")
		})

		t.Run("a race between refreshes is told from a late reuse", func(t *testing.T) {
			app := oauthtest.Register(t, r, nil)
			early, late := app.SignIn(browser), app.SignIn(browser)
			app.Tokens(app.Refresh(early.Refresh))
			app.Tokens(app.Refresh(late.Refresh))
			refused(t, app.Refresh(early.Refresh), "invalid_grant")
			raced := problemsOf(t, r, app)[0]
			require.Equal(t, "refresh_token_raced", raced.Code)
			r.Advance(time.Minute)
			refused(t, app.Refresh(late.Refresh), "invalid_grant")
			require.Equal(t, list("refresh_token_reused", ""), list(problemsOf(t, r, app)[0].Code, problemsOf(t, r, app)[0].Remedy))
			require.EqualValues(t, 30, fix(app, raced).Expect(http.StatusOK).Value("RefreshGraceSeconds"))
		})

		t.Run("the list holds no secret, and is bounded", func(t *testing.T) {
			app := oauthtest.Register(t, r, nil)
			const hidden = "hunter2-hunter2-hunter2-hunter2-hunter2-hunter2"
			app.Call("token", "client_secret", hidden)
			app.Redeem(hidden)
			app.Redeem(app.Code(browser), "code_verifier", hidden)
			app.Refresh(hidden)
			app.Authorize(browser, "id_token_hint", hidden, "state", hidden)
			for _, uri := range list(oauthtest.Callback+"?key="+hidden, oauthtest.Callback+"#"+hidden, "https://u:"+hidden+"@app.example.com/") {
				app.Authorize(browser, "redirect_uri", uri)
			}
			require.GreaterOrEqual(t, len(problemsOf(t, r, app)), 7)
			require.NotContains(t, fmt.Sprint(problemsOf(t, r, app)), "hunter2")

			r.Admin.Delete("/api/admin/clients/" + app.ID + "/problems").Expect(http.StatusNoContent)
			before := count(t, r, "client_problems")
			app.Authorize(browser, "scope", "groups")
			for i := range 40 {
				app.Authorize(browser, "redirect_uri", fmt.Sprint("https://other.example.com/", i))
			}
			app.Authorize(browser, "client_id", "unknown")
			require.Equal(t, before+6, count(t, r, "client_problems"), "five of the flood, which pushes out nothing else")
			require.NotContains(t, fmt.Sprint(problemsOf(t, r, app)), "example.com/39", "and is no longer written")

			exec(t, r, `WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 1000) INSERT INTO client_problems
				SELECT client_id, CAST(i AS TEXT), 'other', '', '', 1, last_at, expires_at
				FROM n, client_problems WHERE client_id = ? AND sent = 'groups'`, app.ID)
			app.Authorize(browser, "scope", "roles")
			require.LessOrEqual(t, count(t, r, "client_problems"), int64(1000))
			r.Advance(8 * 24 * time.Hour)
			r.Admin.SignIn(r.Admin.Name, servertest.Password)
			require.Empty(t, problemsOf(t, r, app))
		})
	})
}

func TestPreview(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *Realm) {
		sam := r.NewUser("sam", "global:read")
		exec(t, r, "UPDATE users SET email_verified = FALSE WHERE id = ?", sam.ID)
		app := oauthtest.Register(t, r, JSON{
			"Preset": "web", "KeycloakClaims": true, "ClaimMappings": []JSON{{"Attribute": "UserName", "Claim": "upn"}},
			"GrantTypes": list("authorization_code", "client_credentials"), "ServiceRoles": list("robot"),
		})
		path := "/admin/clients/" + app.ID + "/preview"
		var shown struct {
			AccessToken, IDToken, Userinfo map[string]any
			Notes                          []string
		}
		same := func(issued, previewed map[string]any) {
			t.Helper()
			for _, name := range list("iat", "exp", "jti", "gid", "sid", "auth_time", "at_hash", "domain_stamp") {
				delete(issued, name)
				delete(previewed, name)
			}
			require.Equal(t, issued, previewed)
		}
		const scope = "openid email roles"
		r.Admin.Get("/api" + path + "?" + url.Values{"user": {sam.Email}, "scope": {scope}}.Encode()).Expect(http.StatusOK).Decode(&shown)
		require.Zero(t, count(t, r, "grants"))
		id, info, access := said(t, app, app.SignIn(sam.Client, "scope", scope))
		same(id, shown.IDToken)
		same(info, shown.Userinfo)
		same(access, shown.AccessToken)
		require.Contains(t, shown.Notes[0], "not verified")

		shown.AccessToken = nil
		r.Admin.Get("/api" + path).Expect(http.StatusOK).Decode(&shown)
		same(oauthtest.Claims(t, app.Tokens(app.OwnToken()).Access), shown.AccessToken)

		page := r.Admin.Open(path + "?user=sam").Expect(http.StatusOK)
		require.True(t, json.Valid([]byte(page.Find(".code pre, .code code").First().Text())))
		require.Contains(t, page.Text(), `"upn": "sam"`)
		require.Contains(t, r.Admin.Open(path+"?user=sam&scope=phone").Text(), "may not ask for the scope")
		r.Admin.Get("/api" + path + "?user=nobody").Expect(http.StatusNotFound)

		r.Admin.Post("/api/admin/roles", JSON{"Name": "clients", "Permissions": list("idp:client:read")}).Expect(http.StatusCreated)
		blind := r.NewUser("blind", "clients")
		blind.Get("/api" + path + "?user=sam").Expect(http.StatusForbidden)
		require.NotContains(t, blind.Open(path+"?user=sam").Text(), sam.Email)
	})
}

func TestResourceSpellings(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *Realm) {
		const tools = "https://tools.example"
		app := oauthtest.Register(t, r, JSON{
			"Audiences": list("urn:a", tools, tools+"/mcp"), "GrantTypes": list("authorization_code", "refresh_token", "client_credentials"),
		})
		for asked, want := range map[string]string{tools + "/": tools, "https://TOOLS.example:443": tools, tools + "/mcp/": tools + "/mcp"} {
			first := app.Tokens(app.Redeem(app.Code(r.Admin.Client, "resource", asked), "resource", asked))
			for _, tokens := range []oauthtest.Tokens{first, app.Tokens(app.Refresh(first.Refresh, "resource", asked)),
				app.Tokens(app.OwnToken("resource", asked))} {
				require.Equal(t, []any{want}, oauthtest.Claims(t, tokens.Access)["aud"])
			}
		}
		for _, other := range list("urn:a/", tools+"/MCP", tools+"//", tools+"/?x", tools+"/#", "http://tools.example", tools+":8443") {
			refused(t, app.OwnToken("resource", other), "invalid_target")
		}
	})
}
