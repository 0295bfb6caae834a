package mfa_test

import (
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/oauth/oauthtest"
	"realmgate/rbac"
	"realmgate/realms/login/logintest"
	"realmgate/realms/login/policy"
	"realmgate/realms/mfa"
	"realmgate/tenancy"
)

func TestChangingFactors(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		sam := r.NewUser("sam")
		app := logintest.AddApp(t, r, sam.Client)
		first := factors + "/" + sam.Get(factors).String("Factors.0.Id")
		r.Admin.Delete(first).ExpectProblem(404, "Mfa.FactorNotFound")
		token := r.Admin.WithBearer(r.Admin.Post("/api/account/tokens", JSON{"Name": "script"}).Expect(201).String("Token"))
		setup := sam.Post(factors+"/totp-setup", nil).Expect(200)

		r.Advance(11 * time.Minute)
		for code, c := range map[string]*servertest.Client{"Auth.StepUpRequired": sam.Client, "Auth.SessionRequired": token} {
			c.Delete(first).ExpectProblem(403, code)
			c.Post(factors, JSON{"Ceremony": setup.String("Ceremony")}).ExpectProblem(403, code)
			for _, path := range []string{factors + "/totp-setup", factors + "/passkey-setup", "/api/account/recovery-codes"} {
				c.Post(path, nil).ExpectProblem(403, code)
			}
		}
		require.Equal(t, "/login", sam.Open("/account/security/add").URL.Path)

		logintest.SetPolicy(t, r, policy.Change{RequireSecondFactor: new(policy.Everybody)})
		browser := logintest.Begin(t, r, "sam")
		logintest.Answer(browser, "Code", app.Next()).Expect(200)
		browser.Delete(first).ExpectProblem(409, "Mfa.LastFactor")
		logintest.AddApp(t, r, browser)
		both := []string{first, factors + "/" + browser.Get(factors).String("Factors.1.Id")}
		require.Equal(t, map[int]int{204: 1, 409: 1}, logintest.Together(2, func(i int) *servertest.Response { return browser.Delete(both[i]) }))
		require.Equal(t, []string{""}, logintest.Reasons(r, "security.factor_remove", sam.ID))
	})
}

func TestRecoveryCodeStandsInForAFactor(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		sam := r.NewUser("sam")
		replaced := logintest.RecoveryCodes(sam.Client)
		sam.SignIn("sam", servertest.Password) // codes alone are no second factor
		logintest.AddApp(t, r, sam.Client)
		codes := logintest.RecoveryCodes(sam.Client)
		require.Len(t, slices.Compact(slices.Sorted(slices.Values(codes))), 10)
		var stored []string
		require.NoError(t, tenancy.DB(r.Context()).Table("recovery_codes").Pluck("hashes", &stored).Error)
		require.Equal(t, 10, strings.Count(strings.Join(stored, ""), "$argon2id$"))
		for _, code := range codes {
			require.Regexp(t, `^[A-HJ-NP-Z2-9]{4}-[A-HJ-NP-Z2-9]{4}-[A-HJ-NP-Z2-9]{4}$`, code)
		}

		browsers := []*servertest.Client{logintest.Begin(t, r, "sam"), r.Anonymous()}
		require.Equal(t, []any{"totp", "recovery-code"}, logintest.Try(browsers[1], "sam", servertest.Password).Value("MfaMethods"))
		logintest.Answer(browsers[0], "RecoveryCode", replaced[0]).ExpectProblem(401, "Mfa.InvalidCode")
		require.Equal(t, map[int]int{200: 1, 401: 1}, logintest.Together(2, func(i int) *servertest.Response {
			return logintest.Answer(browsers[i], "RecoveryCode", " "+strings.ToLower(strings.ReplaceAll(codes[i], "-", " ")))
		}))
		logintest.Answer(logintest.Begin(t, r, "sam"), "RecoveryCode", codes[9]).Expect(401)
		require.Nil(t, sam.Get(factors).Value("RecoveryCodesCreatedAt"))
		require.Len(t, r.Events("security.recovery_code_use"), 1)
	})
}

func TestAdminResetsFactors(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		sam, helper := r.NewUser("sam"), r.NewUser("helper", rbac.UserManager)
		logintest.AddApp(t, r, sam.Client)
		client := oauthtest.Register(t, r, nil)
		onLostPhone := client.SignIn(sam.Client, "scope", "openid offline_access")
		of := func(id string) string { return "/api/admin/users/" + id + "/factors" }
		require.Equal(t, "totp", helper.Get(of(sam.ID)).String("Factors.0.Kind"))
		helper.Delete(of(r.Admin.ID)).ExpectProblem(403, "Auth.Escalation")
		sam.Delete(of(sam.ID)).Expect(403)
		stranger := r.NewRealm(t).Admin
		stranger.Get(of(sam.ID)).Expect(404)
		stranger.Delete(of(sam.ID)).Expect(404)

		tab := helper.Open("/admin/users/" + sam.ID)
		logintest.AddApp(t, r, sam.Client)
		require.Contains(t, tab.Submit("Reset second factors", nil).Expect(409).Find(".conflict").Text(), "was added")
		require.Len(t, helper.Get(of(sam.ID)).Value("Factors"), 2)

		r.Advance(11 * time.Minute)
		helper.Delete(of(sam.ID)).ExpectProblem(403, "Auth.StepUpRequired")
		back := helper.Open("/admin/users/"+sam.ID).Submit("Reset second factors", nil).Submit("Sign in", url.Values{"password": {servertest.Password}})
		require.Contains(t, back.Submit("Reset second factors", nil).Text(), "The second factors are removed")
		sam.Get("/api/account/me").Expect(401)
		oauthtest.ExpectError(t, client.Refresh(onLostPhone.Refresh), 400, "invalid_grant")
		sam.SignIn("sam", servertest.Password)
		require.Contains(t, logintest.Reasons(r, "security.factors_reset", sam.ID), "")
	})
}

func TestAnEndedSessionAddsNoWayIn(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		sam := r.NewUser("sam")
		setup := sam.Post(factors+"/totp-setup", nil).Expect(200)
		overtaken := logintest.Overtaken(t, r, sam)
		_, err := r.Factors.CreateRecoveryCodes(overtaken)
		require.ErrorIs(t, err, rbac.ErrAnonymous)
		_, err = r.Factors.Add(overtaken, mfa.Enrolment{Ceremony: setup.String("Ceremony"), Code: logintest.App{T: t, Realm: r, Secret: setup.String("Secret")}.At(0)})
		require.ErrorIs(t, err, rbac.ErrAnonymous)
		status := r.Admin.Get("/api/admin/users/" + sam.ID + "/factors").Expect(200)
		require.Nil(t, status.Value("RecoveryCodesCreatedAt"))
		require.Empty(t, status.Value("Factors"))
	})
}

func TestTheOwnerIsToldOfEachChange(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		sam := r.NewUser("sam")
		told := func(what string, secrets ...string) {
			t.Helper()
			mail := r.Mail.Wait(t, sam.Email)
			require.Contains(t, mail.Text, what)
			for _, secret := range secrets {
				require.NotContains(t, mail.Text+mail.HTML, secret)
			}
		}
		sam.Post(factors, JSON{"Ceremony": sam.Post(factors+"/totp-setup", nil).String("Ceremony"), "Code": "1"}).Expect(400) // no mail
		app := logintest.AddApp(t, r, sam.Client)
		told("An authenticator app was added to your account sam.", app.Secret)
		codes := logintest.RecoveryCodes(sam.Client)
		told("New recovery codes were made", codes...)
		logintest.Answer(logintest.Begin(t, r, "sam"), "RecoveryCode", codes[0]).Expect(200)
		told("A recovery code was used", codes...)
		sam.Delete(factors + "/" + sam.Get(factors).String("Factors.0.Id")).Expect(204)
		told("An authenticator app was removed from your account sam.")
		r.Admin.Delete("/api/admin/users/" + sam.ID + "/factors").Expect(204)
		told("An admin removed the second factors")
	})
}

func TestOnlyASessionThatPassedAFactorChangesThem(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		sam, earlier := r.NewUser("sam"), r.Anonymous()
		earlier.SignIn("sam", servertest.Password)
		logintest.AddApp(t, r, sam.Client)
		first := factors + "/" + sam.Get(factors).String("Factors.0.Id")
		earlier.Delete(first).ExpectProblem(403, "Auth.StepUpRequired")
		for _, path := range []string{factors + "/totp-setup", factors + "/passkey-setup", "/api/account/recovery-codes"} {
			earlier.Post(path, nil).ExpectProblem(403, "Auth.StepUpRequired")
		}
		sam.Delete(first).Expect(204)
	})
}
