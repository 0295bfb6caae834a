package federation_test

import (
	"net/url"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/problem"
	"realmgate/oauth/oauthtest"
	"realmgate/realms/federation/upstream"
	"realmgate/realms/federation/upstream/upstreamtest"
	"realmgate/realms/login"
	"realmgate/realms/login/logintest"
)

// through presses the provider's button on a login page, and follows the way back.
func (f *fixture) through(browser *servertest.Client, page *servertest.Response) *servertest.Response {
	f.t.Helper()
	href, ok := page.Find(`a[href^="/providers/partner/login"]`).Attr("href")
	require.True(f.t, ok, page.Text())
	return browser.Open(f.provider.Approve(f.t, browser.Get(href).Location().String()).String())
}

func TestSignInToAnApp(t *testing.T) {
	each(t, nil, func(t *testing.T, f *fixture) {
		app, browser := oauthtest.Register(t, f.Realm, nil), f.Anonymous()
		signIn := func(params ...string) map[string]any {
			t.Helper()
			code := app.CodeIn(f.through(browser, app.Authorize(browser, params...)))
			return oauthtest.Claims(t, app.Tokens(app.Redeem(code)).ID)
		}
		earlier := time.Now().Add(-time.Hour).Unix()
		f.provider.Play(script{Claims: fields{"auth_time": earlier}})
		claims := signIn()
		assert.Equal(t, []any{[]any{"fed"}, login.SingleFactor, float64(earlier)}, []any{claims["amr"], claims["acr"], claims["auth_time"]})

		expectFailure(t, f.through(browser, app.Authorize(browser, "max_age", "60")), 401, "IdToken.SignInNotFresh")
		f.provider.Play(script{Claims: fields{"auth_time": time.Now().Unix() - 5}}) // a clock that is behind
		assert.Greater(t, signIn("prompt", "login")["auth_time"], float64(earlier))

		asked := f.through(browser, browser.Open("/login?acr_values="+login.MultiFactor))
		assert.Equal(t, "/login/second-factor", asked.URL.Path)
	})
}

func TestStepUpNeedsANewUpstreamSignIn(t *testing.T) {
	each(t, nil, func(t *testing.T, f *fixture) {
		browser, _ := f.signIn(fields{"roles": "owner", "auth_time": time.Now().Add(-time.Hour).Unix()})
		browser.Patch(partner, body{"Name": "Mine"}).ExpectProblem(403, "Auth.StepUpRequired")
		f.provider.Play(script{Claims: fields{"roles": "owner", "auth_time": time.Now().Unix()}})
		assert.Equal(t, "/admin/providers/new", f.through(browser, browser.Open("/admin/providers/new")).Expect(200).URL.Path)
		assert.Equal(t, "login", f.provider.Seen(upstreamtest.Authorize)[1].Get("prompt"))
	})
}

func TestSecondFactorStillApplies(t *testing.T) {
	each(t, nil, func(t *testing.T, f *fixture) {
		f.Admin.Patch("/api/admin/settings/sign-in", body{"RequireSecondFactor": "everybody"}).Expect(200)
		browser := f.Anonymous()
		assert.Equal(t, "/login/second-factor", f.attempt(browser, fields{"roles": "auditor", "amr": []string{"mfa"}}).Location().Path)
		expectAnonymous(browser)
		_, err := f.Federation.UserForIDToken(f.Context(), f.provider.IDToken())
		assert.True(t, problem.HasCode(err, "Login.SecondFactorRequired"), err)
	})
}

func TestRoutingByEmailDomain(t *testing.T) {
	each(t, body{"Domains": []string{"partner.example"}}, func(t *testing.T, f *fixture) {
		page := f.Anonymous().Open("/login?return_to=/account")
		for _, leaving := range []*servertest.Response{
			page.Submit("Next", url.Values{"username": {"sam+ops@Partner.example"}}),
			oauthtest.Register(t, f.Realm, nil).Authorize(f.Anonymous(), "login_hint", "sam+ops@Partner.example"),
		} {
			assert.Equal(t, upstreamtest.Authorize, leaving.Location().Path)
			assert.Equal(t, "sam+ops@Partner.example", leaving.Location().Query().Get("login_hint"))
		}
		for _, name := range []string{"partner.example", "sam@sub.partner.example", "sam@partner.example.org", "admin"} {
			asked := page.Submit("Next", url.Values{"username": {name}}).Expect(200)
			assert.Equal(t, 1, asked.Find("[type=password]").Length(), name)
			asked.Submit("Sign in", nil).Expect(400)
		}
		assert.Zero(t, page.Find("[type=password]").Length())
		signedIn := page.Submit("Next", url.Values{"username": {"admin"}}).Submit("Sign in", url.Values{"password": {servertest.Password}})
		assert.Equal(t, "/account", signedIn.Expect(200).URL.Path)
		other := f.NewRealm(t).Anonymous().Open("/login?login_hint=sam@partner.example").Expect(200)
		assert.NotContains(t, other.Text(), "Partner")
	})
}

func TestRefusedAnswersAreLimited(t *testing.T) {
	each(t, nil, func(t *testing.T, f *fixture) {
		f.Admin.Patch("/api/admin/settings/limits", body{"UpstreamCallbacks": body{"Max": 2}}).Expect(200)
		browser := f.Anonymous().WithIP("192.0.2.1")
		for _, status := range []int{401, 401, 429} {
			f.attempt(browser, fields{"nonce": "other"}).Expect(status)
		}
		assert.Len(t, f.provider.Seen(upstreamtest.Token), 3, "the check and two attempts")
		f.signIn(nil)
	})
}

func TestLogoutIsBestEffort(t *testing.T) {
	each(t, nil, func(t *testing.T, f *fixture) {
		// signOut returns the provider's page that the browser is sent to, if any.
		signOut := func(browser *servertest.Client) *url.URL {
			t.Helper()
			page := browser.Open("/account/providers").Submit("Sign out", nil).Expect(200)
			expectAnonymous(browser)
			onward, err := url.Parse(page.Find(`a[href^="`+f.provider.URL+`"]`).AttrOr("href", ""))
			require.NoError(t, err)
			return onward
		}
		browser, _ := f.signIn(nil)
		assert.Empty(t, signOut(browser).Path)

		f.Admin.Patch(partner, body{"EndUpstreamSession": true}).Expect(200)
		first, _ := f.signIn(fields{"sid": "first"})
		second, _ := f.signIn(fields{"sid": "second"})
		asked := signOut(first).Query()
		assert.Equal(t, "first", oauthtest.Claims(t, asked.Get("id_token_hint"))["sid"])
		assert.Contains(t, first.Open(asked.Get("post_logout_redirect_uri")).Text(), "You are signed out.")

		const bye = "https://app.example.com/bye"
		app := oauthtest.Register(t, f.Realm, body{"PostLogoutRedirectUris": []string{bye}})
		third, _ := f.signIn(nil)
		leaving := third.Open("/connect/logout?" + url.Values{"id_token_hint": {app.SignIn(third).ID}, "post_logout_redirect_uri": {bye}}.Encode()).Location()
		assert.Equal(t, upstreamtest.Logout, leaving.Path)
		expectAnonymous(third)
		assert.Equal(t, bye, third.Open(leaving.Query().Get("post_logout_redirect_uri")).Location().String())
		assert.Empty(t, signOut(f.Admin.Client).Path, "a password session has nothing to end")

		f.provider.Play(down())
		f.Advance(upstream.CacheLifetime)
		assert.Empty(t, signOut(second).Path)
	})
}

func TestAnotherRealmAsProvider(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		home := r.NewRealm(t)
		client := oauthtest.Register(t, home, body{
			"RedirectUris": []string{r.Issuer + "/providers/partner/callback"}, "Scopes": []string{"openid", "email", "profile", "roles"},
		})
		in := input(home.Issuer, body{
			"ClientId": client.ID, "Scopes": []string{"email", "profile", "roles"},
			"RoleMappings": []body{{"Value": "global:read", "Role": "global:auditor"}},
		})
		r.Admin.Post(providers, in).ExpectProblem(400, "Upstream.ClientRejected")
		in["ClientSecret"] = client.Secret
		r.Admin.Post(providers, in).Expect(201)

		sam, browser := home.NewUser("sam", "global:read"), r.Anonymous()
		back := sam.Open(browser.Get("/providers/partner/login").Location().String()).Location()
		browser.Get(back.String()).Expect(303)
		me := browser.Get("/api/account/me").Expect(200)
		assert.Equal(t, []any{sam.Email, []any{"global:auditor"}}, []any{me.Value("Email"), me.Value("Roles")})
		assert.NotEqual(t, sam.ID, me.String("Id"))
	})
}

func TestLogoutHintCannotBeExchanged(t *testing.T) {
	each(t, body{"EndUpstreamSession": true}, func(t *testing.T, f *fixture) {
		browser, _ := f.signIn(nil)
		page := browser.Open("/account/providers").Submit("Sign out", nil).Expect(200)
		onward, err := url.Parse(page.Find(`a[href^="`+f.provider.URL+`"]`).AttrOr("href", ""))
		require.NoError(t, err)
		f.Anonymous().Post("/auth/exchange", body{"id_token": onward.Query().Get("id_token_hint")}).ExpectProblem(401, "IdToken.WrongNonce")

		f.provider.Play(script{Claims: fields{"nonce": "an-apps-own"}})
		f.Anonymous().Post("/auth/exchange", body{"id_token": f.provider.IDToken()}).Expect(200)
	})
}

func TestNoMailedWayAroundTheProvider(t *testing.T) {
	each(t, nil, func(t *testing.T, f *fixture) {
		const email = "sam@partner.example"
		f.Admin.Patch("/api/admin/settings/sign-in", body{"MailedLinks": true}).Expect(200)
		f.provider.Play(script{Claims: fields{"email": email, "email_verified": true}})
		f.Anonymous().Post("/auth/exchange", body{"id_token": f.provider.IDToken()}).Expect(200)
		sam, err := f.Users.ByEmail(f.Context(), email)
		require.NoError(t, err)
		for path, action := range map[string]string{"/password/forgot": "security.password_reset_request", "/login/link": "security.login_link_request"} {
			f.Anonymous().Post("/api/account"+path, body{"UserName": email}).Expect(204)
			assert.Equal(t, []string{"not-eligible"}, logintest.Reasons(f.Realm, action, sam.ID), path)
		}
	})
}
