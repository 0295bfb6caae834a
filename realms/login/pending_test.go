package login_test

import (
	"net/http"
	"net/url"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/oauth/oauthtest"
	"realmgate/rbac"
	"realmgate/realms/login"
	"realmgate/realms/login/logintest"
	"realmgate/realms/login/policy"
	"realmgate/realms/users"
	"realmgate/tenancy"
)

func TestRequiredFactorIsAddedBeforeTheSession(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		sam := r.NewUser("sam")
		r.Admin.Patch("/api/admin/settings/sign-in", JSON{"RequireSecondFactor": "admins"}).Expect(200)
		r.Admin.Get("/api/account/me").Expect(401)
		sam.Get("/api/account/me").Expect(200)
		require.NoError(t, r.RBAC.MakeAdministrator(r.Context(), sam.ID))
		sam.Get("/api/account/me").Expect(401)

		browser, slower := r.Anonymous(), logintest.Begin(t, r, "sam")
		held := logintest.Try(browser, "sam", servertest.Password)
		logintest.ExpectPending(t, browser, held)
		require.Equal(t, true, held.Value("MustEnrol"))
		logintest.Answer(browser, "Code", "123456").ExpectProblem(409, "Mfa.NotEnrolled")
		enrolment := func(c *servertest.Client) JSON {
			setup := c.Post("/api/account/login/factors/totp-setup", nil).Expect(200)
			return JSON{"Ceremony": setup.String("Ceremony"), "Code": logintest.App{T: t, Realm: r, Secret: setup.String("Secret")}.At(0)}
		}
		// The router keeps no answer for a stranger's read-only post, so its repeat must void nothing.
		retrying := browser.WithHeader("Idempotency-Key", servertest.Unique("idempotency"))
		first, second := enrolment(retrying), enrolment(slower)
		require.NotEqual(t, first["Ceremony"], enrolment(retrying)["Ceremony"])
		browser.Post("/api/account/login/factors", JSON{"Ceremony": first["Ceremony"], "Code": "12345"}).ExpectProblem(400, "Mfa.InvalidCode")
		require.Equal(t, true, browser.Post("/api/account/login/factors", first).Expect(200).Value("OfferRecoveryCodes"))
		require.Equal(t, []any{"pwd", "otp", "mfa"}, browser.Get("/api/account/me").Expect(200).Value("Amr"))

		slower.Post("/api/account/login/factors", second).ExpectProblem(409, "Mfa.AlreadyEnrolled")
		slower.Post("/api/account/login/factors/totp-setup", nil).ExpectProblem(409, "Mfa.AlreadyEnrolled")
		slower.Get("/api/account/me").Expect(401)

		r.NewUser("member")
		logintest.SetPolicy(t, r, policy.Change{RequireSecondFactor: new(policy.Everybody)})
		logintest.Begin(t, r, "member")
	})
}

func TestPendingSignInEnds(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		sql := func(statement string) func(string) error {
			return func(id string) error { return tenancy.DB(r.Context()).Exec(statement, id).Error }
		}
		for name, end := range map[string]func(id string) error{
			"late":     func(string) error { r.Advance(15 * time.Minute); return nil },
			"disabled": sql("UPDATE users SET active = false WHERE id = ?"),
			"changed":  sql("UPDATE users SET password_hash = '' WHERE id = ?"),
			"revoked":  func(id string) error { return r.Users.Revoke(r.Context(), id, users.PasswordReset) },
			"reset":    func(id string) error { return r.Factors.Reset(r.Context(), id) },
		} {
			user := r.NewUser(name)
			app, browser := logintest.AddApp(t, r, user.Client), logintest.Begin(t, r, name)
			require.NoError(t, end(user.ID))
			logintest.Answer(browser, "Code", app.Next()).ExpectProblem(401, "Login.NotPending")
			require.Equal(t, "/login?return_to=%2Faccount", browser.Open("/login/second-factor?return_to=/account").URL.RequestURI(), name)
		}

		sam := r.NewUser("sam")
		app := logintest.AddApp(t, r, sam.Client)
		cookie, err := http.ParseSetCookie(logintest.Try(r.Anonymous(), "sam", servertest.Password).Header.Get("Set-Cookie"))
		require.NoError(t, err)
		r.Anonymous().WithHeader("Cookie", "realmgate_session="+cookie.Value).Get("/api/account/me").Expect(401)
		holding := func(realm *servertest.Realm) *servertest.Client {
			return realm.Anonymous().WithHeader("Cookie", cookie.Name+"="+cookie.Value)
		}
		logintest.Answer(holding(r.NewRealm(t)), "Code", app.Next()).ExpectProblem(401, "Login.NotPending")
		logintest.Answer(holding(r), "Code", app.Next()).Expect(200)
		logintest.Answer(holding(r), "Code", app.Next()).ExpectProblem(401, "Login.NotPending")
	})
}

func TestGuessingCodesLocksTheAccount(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		sam := r.NewUser("sam")
		app, browser := logintest.AddApp(t, r, sam.Client), logintest.Begin(t, r, "sam")
		for range 5 {
			logintest.Answer(browser, "Code", "12345").ExpectProblem(401, "Mfa.InvalidCode")
		}
		logintest.Answer(browser, "Code", app.Next()).Expect(429)

		browser = logintest.Begin(t, r, "sam") // the password buys no more guesses
		require.Equal(t, map[int]int{401: 5, 429: 15}, logintest.Together(20, func(i int) *servertest.Response {
			return logintest.Answer(browser.WithIP(numbered("192.0.2.")(i)), "Code", "12345")
		}))
		require.NotEmpty(t, logintest.Answer(browser.WithIP("192.0.2.99"), "Code", app.Next()).Expect(429).Header.Get("Retry-After"))
		require.Equal(t, []string{"second-factor"}, logintest.Reasons(r, "security.lockout", sam.ID))

		require.NoError(t, r.Users.Revoke(r.Context(), sam.ID, users.PasswordReset))
		logintest.Try(browser, "sam", servertest.Password).Expect(401) // nor does resetting it
		require.NoError(t, r.Factors.Unlock(r.Context(), sam.ID))
		logintest.Answer(logintest.Begin(t, r, "sam"), "Code", app.Next()).Expect(200)
	})
}

func TestSecondFactorInsideAnAppsLogin(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		client, sam := oauthtest.Register(t, r, nil), r.NewUser("sam")
		typed := url.Values{"username": {"sam"}, "password": {servertest.Password}}
		require.Equal(t, login.SingleFactor, oauthtest.Claims(t, client.SignIn(sam.Client).ID)["acr"])

		enrol := client.Authorize(sam.Client, "acr_values", login.MultiFactor).Submit("Sign in", typed)
		app := logintest.App{T: t, Realm: r, Secret: enrol.Find(".copy code").Text()}
		offer := enrol.Submit("Add the app", url.Values{"code": {app.At(0)}})
		onward := offer.Submit("Show my codes", nil).Find("a.button").AttrOr("href", "")
		tokens := client.Tokens(client.Redeem(client.CodeIn(sam.Open(onward))))
		for _, token := range []string{tokens.ID, tokens.Access} {
			claims := oauthtest.Claims(t, token)
			require.Equal(t, login.MultiFactor, claims["acr"])
			require.Equal(t, []any{"pwd", "otp", "mfa"}, claims["amr"])
			require.InDelta(t, time.Now().Unix(), claims["auth_time"], 300)
		}

		browser := r.Anonymous()
		var tabs []*servertest.Response
		for _, state := range []string{"tab-a", "tab-b"} {
			tabs = append(tabs, client.Authorize(browser, "state", state).Submit("Sign in", typed))
		}
		require.NotContains(t, tabs[0].Header.Get("Content-Security-Policy"), "form-action")
		require.Equal(t, "login_required", client.Authorize(browser, "prompt", "none").Location().Query().Get("error"))
		for i, state := range []string{"tab-a", "tab-b"} {
			done := tabs[i].Submit("Verify", url.Values{"code": {app.Next()}})
			require.Equal(t, state, done.Location().Query().Get("state"))
			client.CodeIn(done)
		}
	})
}

func TestAnAppAsksForMoreThanTheSessionHas(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		client, sam, elsewhere := oauthtest.Register(t, r, nil), r.NewUser("sam"), r.Anonymous()
		typed := url.Values{"username": {"sam"}, "password": {servertest.Password}}
		ask := func() *servertest.Response {
			return client.Authorize(sam.Client, "acr_values", login.MultiFactor, "state", "stronger").Submit("Sign in", typed)
		}
		mistyped := ask().Submit("Add the app", url.Values{"code": {"1"}}).Expect(400)
		again := sam.Open(mistyped.Find("a.back").AttrOr("href", "")).Submit("Sign in", typed)
		require.Equal(t, "/login/second-factor", again.URL.Path, "cancelling leads to no weaker sign-in")

		elsewhere.SignIn("sam", servertest.Password)
		app, before := logintest.AddApp(t, r, elsewhere), oauthtest.Claims(t, client.SignIn(sam.Client).ID)
		require.Equal(t, login.SingleFactor, before["acr"])
		r.Advance(time.Hour)

		wrong := ask().Submit("Verify", url.Values{"code": {"1"}}).Expect(401)
		require.Equal(t, "login_required", client.Authorize(sam.Client, "acr_values", login.MultiFactor, "prompt", "none").Location().Query().Get("error"))
		done := wrong.Submit("Verify", url.Values{"code": {app.Next()}})
		require.Equal(t, "stronger", done.Location().Query().Get("state"))
		tokens := client.Tokens(client.Redeem(client.CodeIn(done)))
		for _, token := range []string{tokens.ID, tokens.Access, client.Tokens(client.Refresh(tokens.Refresh)).Access} {
			claims := oauthtest.Claims(t, token)
			require.Equal(t, []any{login.MultiFactor, []any{"pwd", "otp", "mfa"}, before["sid"]}, []any{claims["acr"], claims["amr"], claims["sid"]})
			require.InDelta(t, tenancy.Now(r.Context()).Unix(), claims["auth_time"], 60)
		}
		client.Code(sam.Client, "acr_values", login.MultiFactor, "prompt", "none")
	})
}

func TestAdmitGivesNoTokenWhileAFactorIsDue(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		sam := r.NewUser("sam")
		admit := func(id string, multiFactor bool) (string, error) {
			user, err := r.Users.Get(r.Context(), id)
			require.NoError(t, err)
			proof, err := r.Login.Admit(r.Context(), user, login.Claim{Methods: []string{"fed"}, MultiFactor: multiFactor})
			return proof.Level, err
		}
		level, err := admit(sam.ID, false)
		require.NoError(t, err)
		require.Equal(t, login.SingleFactor, level)

		logintest.AddApp(t, r, sam.Client)
		logintest.SetPolicy(t, r, policy.Change{RequireSecondFactor: new(policy.Admins)})
		for _, id := range []string{sam.ID, r.Admin.ID} {
			_, err = admit(id, false)
			require.ErrorIs(t, err, login.ErrSecondFactor)
			level, err = admit(id, true)
			require.NoError(t, err)
			require.Equal(t, login.MultiFactor, level)
		}
	})
}

func TestWhoMayChangeThePolicy(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		const path = "/api/admin/settings/sign-in"
		require.JSONEq(t, `{"RequireSecondFactor":"nobody","MailedLinks":false,"SelfRegistration":false,"AllowedEmailDomains":[]}`, r.Admin.Get(path).Body)
		r.Admin.Patch(path, JSON{"RequireSecondFactor": "some"}).Expect(400)
		r.Admin.Patch(path, JSON{"AllowedEmailDomains": []string{"sam@example.com"}}).ExpectProblem(400, "SignInPolicy.Invalid")
		cleaned := r.Admin.Patch(path, JSON{"AllowedEmailDomains": []string{" @Example.COM", "example.com.", "bücher.example"}}).Expect(200)
		require.Equal(t, []any{"example.com", "xn--bcher-kva.example"}, cleaned.Value("AllowedEmailDomains"))

		manager := r.NewUser("manager", rbac.Manager)
		logintest.AddApp(t, r, manager.Client)
		logintest.AddApp(t, r, r.Admin.Client)
		manager.Patch(path, JSON{"RequireSecondFactor": "everybody"}).Expect(200)
		manager.Patch(path, JSON{"RequireSecondFactor": "nobody"}).ExpectProblem(403, "Auth.Escalation")
		require.Equal(t, "everybody", manager.Get(path).String("RequireSecondFactor"))
		require.Len(t, r.Admin.Patch(path, JSON{"RequireSecondFactor": "nobody"}).Expect(200).Value("AllowedEmailDomains"), 2)
	})
}
