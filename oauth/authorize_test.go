package oauth_test

import (
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/oauth/oauthtest"
	"realmgate/realms/login"
)

func TestAuthorizationRequests(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *Realm) {
		browser := r.Admin.Client

		t.Run("a bad client or redirect URI gets a page and no redirect", func(t *testing.T) {
			app, off := oauthtest.Register(t, r, nil), oauthtest.Register(t, r, JSON{"IsActive": false})
			queries := []string{app.Request().Encode() + "&redirect_uri=https://other.example.com", app.Request().Encode() + "&client_id=x"}
			for _, change := range [][]string{
				{"client_id", ""}, {"client_id", "unknown"}, {"client_id", off.ID}, {"client_id", strings.ToUpper(app.ID)}, {"redirect_uri", ""},
				{"redirect_uri", oauthtest.Callback + "/"}, {"redirect_uri", oauthtest.Callback + "?x=1"}, {"redirect_uri", "https://APP.example.com/callback"},
				{"redirect_uri", "https://other.example.com/callback", "response_type", "token", "prompt", "none"},
			} {
				queries = append(queries, app.Request(change...).Encode())
			}
			for _, query := range queries {
				page := browser.In(t).Get("/connect/authorize?" + query).Expect(http.StatusBadRequest)
				require.Empty(t, page.Header.Get("Location"))
				require.Contains(t, page.Header.Get("Content-Type"), "text/html")
			}
		})

		t.Run("other mistakes go back to the app before any sign-in", func(t *testing.T) {
			app := oauthtest.Register(t, r, nil)
			for want, changes := range map[string][][]string{
				"unsupported_response_type": {{"response_type", "token"}, {"response_type", "code id_token"}},
				"invalid_scope":             {{"scope", "openid roles"}, {"scope", "OPENID"}},
				"invalid_target":            {{"resource", "https://api.example.com"}, {"audience", r.Issuer + "/api"}},
				"request_not_supported":     {{"request", "eyJhbGciOiJub25lIn0.e30."}},
				"request_uri_not_supported": {{"request_uri", "https://app.example.com/request.jwt"}},
				"login_required":            {{"prompt", "none"}},
				"invalid_request": {
					{"response_type", ""}, {"response_mode", "web_message"}, {"code_challenge", "", "code_challenge_method", ""},
					{"code_challenge_method", "plain"}, {"code_challenge_method", ""}, {"code_challenge", "short"},
					{"prompt", "none login"}, {"prompt", "create"}, {"max_age", "-1"}, {"max_age", "soon"}, {"id_token_hint", "x.y.z"},
				},
			} {
				for _, change := range changes {
					answer := app.Authorize(r.Anonymous(), change...)
					require.Equal(t, want, errorIn(t, answer), change)
					require.Subset(t, answer.Location().Query(), url.Values{"state": {"s1"}, "iss": {r.Issuer}})
				}
			}
			require.Equal(t, "invalid_request", errorIn(t, browser.Get("/connect/authorize?"+app.Request().Encode()+"&scope=email")))
			require.Equal(t, "unauthorized_client", errorIn(t, service(t, r, nil).Authorize(browser)))
			require.Equal(t, "invalid_request", errorIn(t, oauthtest.Register(t, r, JSON{"RequirePar": true}).Authorize(browser)))
		})

		t.Run("state and the redirect URI's own query survive", func(t *testing.T) {
			const callback = "https://app.example/cb?s=/api/x"
			app := oauthtest.Register(t, r, JSON{"RedirectUris": list(callback)})
			for _, state := range list("a&b #c+d=e ä%20", "/", "") {
				for _, scope := range list("openid", "unknown") {
					location := app.Authorize(browser, "redirect_uri", callback, "state", state, "scope", scope, "display", "popup", "extra", "1").Location()
					require.True(t, strings.HasPrefix(location.String(), callback+"&"), location)
					require.Equal(t, state, location.Query().Get("state"))
					require.Equal(t, state != "", location.Query().Has("state"))
					require.Equal(t, scope == "openid", location.Query().Has("code"))
				}
			}
		})

		t.Run("native apps have their own schemes and any loopback port", func(t *testing.T) {
			uris := list("app.example://cb", "app.example:///other", "http://localhost/cb", "http://127.0.0.1:3000/cb", "http://[::1]/cb")
			native, web := oauthtest.Register(t, r, JSON{"Type": "public", "RedirectUris": uris}), oauthtest.Register(t, r, JSON{"RedirectUris": uris})
			for _, uri := range append(uris, "http://localhost:49152/cb", "http://127.0.0.1:1/cb", "http://[::1]:8/cb") {
				answer := browser.In(t).Get("/connect/authorize?" + native.Request("redirect_uri", uri).Encode())
				require.True(t, strings.HasPrefix(answer.Header.Get("Location"), uri+"?"), answer.Header)
				native.Redeem(native.CodeIn(answer), "redirect_uri", uri).Expect(http.StatusOK)
			}
			for _, uri := range list("app.example:///cb", "app.example://other", "http://localhost:1/cb2", "http://localhost:1@example.com/cb",
				"http://localhost.example.com/cb", "https://localhost:1/cb", "http://127.0.0.2/cb", "http://localhost:1/cb#") {
				native.Authorize(browser, "redirect_uri", uri).Expect(http.StatusBadRequest)
			}
			web.Authorize(browser, "redirect_uri", "http://localhost:49152/cb").Expect(http.StatusBadRequest)
			require.Equal(t, "invalid_request", errorIn(t, native.Authorize(browser, "redirect_uri", uris[0], "response_mode", "form_post")))
		})

		t.Run("plain OAuth may leave out the only redirect URI", func(t *testing.T) {
			app := oauthtest.Register(t, r, JSON{"RequirePkce": false})
			for _, sent := range list("", oauthtest.Callback) {
				code := app.Code(browser, "redirect_uri", "", "scope", "", "code_challenge", "", "code_challenge_method", "")
				refused(t, app.Redeem(code, "redirect_uri", oauthtest.Callback+"/other", "code_verifier", ""), "invalid_grant")
				app.Redeem(code, "redirect_uri", sent, "code_verifier", "").Expect(http.StatusOK)
			}
		})

		t.Run("by POST from the app's site", func(t *testing.T) {
			app := oauthtest.Register(t, r, nil)
			app.CodeIn(browser.WithHeader("Origin", "https://app.example.com").Post("/connect/authorize", app.Request()))
			withoutCookie := r.Anonymous().WithHeader("Sec-Fetch-Site", "cross-site").Post("/connect/authorize", app.Request("prompt", "none"))
			app.CodeIn(browser.Get(withoutCookie.Expect(http.StatusSeeOther).Location().String()))
		})

		t.Run("form_post and fragment carry answers and errors", func(t *testing.T) {
			app := oauthtest.Register(t, r, nil)
			for field, scope := range map[string]string{"code": "openid", "error": "unknown"} {
				page := app.Authorize(browser, "response_mode", "form_post", "scope", scope, "state", `"><b>`).Expect(http.StatusOK)
				require.Equal(t, oauthtest.Callback, page.Find("form[method=post]").AttrOr("action", ""))
				require.Equal(t, `"><b>`, page.Find("[name=state]").AttrOr("value", ""))
				require.Equal(t, r.Issuer, page.Find("[name=iss]").AttrOr("value", ""))
				require.NotEmpty(t, page.Find("[name="+field+"]").AttrOr("value", ""))
				require.NotContains(t, page.Body, browser.CSRF)

				location := app.Authorize(browser, "response_mode", "fragment", "scope", scope).Location()
				require.Empty(t, location.RawQuery)
				require.Contains(t, location.Fragment, field+"=")
			}
		})
	})
}

func TestSigningInForAnApp(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *Realm) {
		app, sam := oauthtest.Register(t, r, nil), r.NewUser("sam")
		idClaims := func(redirect *servertest.Response) map[string]any {
			return oauthtest.Claims(t, app.Tokens(app.Redeem(app.CodeIn(redirect))).ID)
		}
		first := idClaims(app.Authorize(sam.Client))

		t.Run("two tabs each reach their own callback", func(t *testing.T) {
			browser := r.Anonymous()
			a, b := app.Authorize(browser, "state", "a/../b+c"), app.Authorize(browser, "state", "b", "login_hint", "sam+ops@example.com")
			require.Equal(t, "sam+ops@example.com", b.Find("[name=username]").AttrOr("value", ""))
			require.Equal(t, "a/../b+c", signIn(t, a, "sam").Location().Query().Get("state"))
			require.Equal(t, "b", signIn(t, b, "sam").Location().Query().Get("state"))
		})

		t.Run("a session that is young enough is used as it is", func(t *testing.T) {
			r.Advance(time.Hour)
			for _, change := range [][]string{{"prompt", "none"}, {"max_age", "7200"}, {"max_age", "99999999999999999999"}, {"acr_values", "unknown " + first["acr"].(string)}} {
				require.Equal(t, first["auth_time"], idClaims(app.Authorize(sam.Client, change...))["auth_time"])
			}
			require.Equal(t, "login_required", errorIn(t, app.Authorize(sam.Client, "prompt", "none", "max_age", "60")))
		})

		t.Run("prompt and max_age ask once, and can't be skipped", func(t *testing.T) {
			for _, change := range [][]string{{"max_age", "60"}, {"max_age", "0"}, {"prompt", "login"}} {
				before := idClaims(app.Authorize(sam.Client))
				r.Advance(2 * time.Minute)
				page := app.Authorize(sam.Client, change...)
				resume := page.URL.Query().Get("return_to")
				require.Equal(t, "/login", sam.Open(resume).URL.Path, "coming back without signing in")
				require.Equal(t, "/login", sam.Open(strings.Replace(resume, "resume=1", "resume=0", 1)).URL.Path, "with a backdated marker")

				after := idClaims(signIn(t, page, "sam"))
				require.Greater(t, after["auth_time"], before["auth_time"])
				require.Equal(t, before["sid"], after["sid"])
				r.Advance(2 * time.Minute)
				require.Equal(t, "/login", sam.Open(strings.Replace(resume, "state=s1", "state=s2", 1)).URL.Path, "with another request's marker")
			}
		})

		t.Run("acr_values can ask for more than the session has", func(t *testing.T) {
			require.Equal(t, "login_required", errorIn(t, app.Authorize(sam.Client, "acr_values", login.MultiFactor, "prompt", "none")))
			app.Code(sam.Client, "acr_values", login.MultiFactor+" "+login.SingleFactor, "prompt", "none")
			page := app.Authorize(r.NewUser("max").Client, "acr_values", login.MultiFactor)
			require.Equal(t, r.Host, signIn(t, page, "max").Expect(http.StatusOK).URL.Hostname(), "a password alone does not lead back to the app")
		})

		t.Run("id_token_hint must be the person who is signed in", func(t *testing.T) {
			hint := app.SignIn(sam.Client).ID
			r.Advance(time.Hour)
			app.Code(sam.Client, "prompt", "none", "id_token_hint", hint)
			kim := r.NewUser("kim")
			require.Equal(t, "login_required", errorIn(t, app.Authorize(kim.Client, "prompt", "none", "id_token_hint", hint)))
			require.Equal(t, "login_required", errorIn(t, signIn(t, app.Authorize(kim.Client, "id_token_hint", hint), "kim")))
			require.Equal(t, sam.ID, idClaims(signIn(t, app.Authorize(kim.Client, "id_token_hint", hint), "sam"))["sub"])
			require.Equal(t, "invalid_request", errorIn(t, app.Authorize(sam.Client, "id_token_hint", app.SignIn(sam.Client).Access)))
		})

		t.Run("select_account offers this account or another", func(t *testing.T) {
			lee := r.NewUser("lee")
			page := app.Authorize(lee.Client, "prompt", "select_account").Expect(http.StatusOK)
			require.Contains(t, page.Text(), lee.Email)
			require.Equal(t, lee.ID, idClaims(lee.Open(page.Find("a:contains('this account')").AttrOr("href", "")))["sub"])
			require.Equal(t, sam.ID, idClaims(signIn(t, lee.Open(page.Find("a:contains('another account')").AttrOr("href", "")), "sam"))["sub"])
		})

		t.Run("a disabled user is refused everywhere, without a loop", func(t *testing.T) {
			tokens, code := app.SignIn(sam.Client), app.Code(sam.Client)
			exec(t, r, "UPDATE users SET active = FALSE WHERE id = ?", sam.ID)
			refused(t, app.Refresh(tokens.Refresh), "invalid_grant")
			refused(t, app.Redeem(code), "invalid_grant")
			refused(t, app.Userinfo(tokens.Access), "invalid_token")
			require.False(t, app.Active(tokens.Access) || app.Active(tokens.Refresh))
			signIn(t, app.Authorize(sam.Client), "sam").Expect(http.StatusUnauthorized)
		})
	})
}
