package selfservice_test

import (
	"net/url"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/oauth/oauthtest"
	"realmgate/realms/limits"
	"realmgate/realms/login/logintest"
	"realmgate/realms/users"
	"realmgate/tenancy"
)

func forgot(c *servertest.Client, name string) *servertest.Response {
	return c.Post("/api/account/password/forgot", JSON{"UserName": name})
}

func reset(c *servertest.Client, link string) *servertest.Response {
	return c.Post("/api/account/bootstrap-admin", JSON{"Token": servertest.TokenOf(link), "Password": logintest.NewPassword})
}

func change(t *testing.T, r *servertest.Realm, user *servertest.User, assignments string) {
	t.Helper()
	require.NoError(t, tenancy.DB(r.Context()).Exec("UPDATE users SET "+assignments+" WHERE id = ?", user.ID).Error)
}

func TestResetInsideAnAppsLogin(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		client, sam := oauthtest.Register(t, r, nil), r.NewUser("sam")
		app, before := logintest.AddApp(t, r, sam.Client), client.SignIn(sam.Client, "scope", "openid offline_access")
		require.NotEmpty(t, before.Refresh)

		browser := r.Anonymous()
		form := browser.Open(client.Authorize(browser).Find(`a[href^="/forgot-password"]`).AttrOr("href", ""))
		require.Contains(t, form.Submit("Send the link", url.Values{"username": {"SAM "}}).Text(), "Check your mail")
		link := logintest.MailedLink(t, r, sam.Email)
		sam.Get("/api/account/me").Expect(200)

		second := browser.Open(link).Submit("Save and sign in", url.Values{"password": {logintest.NewPassword}, "confirm": {logintest.NewPassword}})
		browser.Get("/api/account/me").Expect(401)
		sam.Get("/api/account/me").Expect(401)
		oauthtest.ExpectError(t, client.Refresh(before.Refresh), 400, "invalid_grant")
		client.Redeem(client.CodeIn(second.Submit("Verify", url.Values{"code": {app.Next()}}))).Expect(200)
		reset(r.Anonymous(), link).ExpectProblem(400, "BootstrapInvite.TokenUsed")
	})
}

func TestAskingForAResetRevealsNothing(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		sam, disabled, federated := r.AddUser("sam"), r.AddUser("disabled"), r.NewUser("federated")
		change(t, r, disabled, "active = false")
		change(t, r, federated, "password_hash = ''")
		names, took := []string{"sam", "nobody", "disabled", "federated"}, make([]time.Duration, 4)
		require.Equal(t, map[int]int{204: 4}, logintest.Together(4, func(i int) *servertest.Response {
			defer func(start time.Time) { took[i] = time.Since(start) }(time.Now())
			return forgot(r.Anonymous(), names[i])
		}))
		require.GreaterOrEqual(t, slices.Min(took), 300*time.Millisecond)
		require.Len(t, r.Events("invite.create"), 1)
		link := logintest.MailedLink(t, r, sam.Email)
		r.Advance(time.Hour)
		reset(r.Anonymous(), link).ExpectProblem(400, "BootstrapInvite.TokenExpired")

		for _, name := range []string{"sam", "nobody"} {
			require.Equal(t, map[int]int{204: 5, 429: 1}, logintest.Together(6, func(i int) *servertest.Response {
				return forgot(r.Anonymous().WithIP("192.0.2."+strconv.Itoa(i)), name)
			}))
		}
		logintest.SetLimits(t, r, func(l *limits.Settings) { l.MailPerAddress.Max = 2 })
		require.Equal(t, map[int]int{204: 2, 429: 2}, logintest.Together(4, func(i int) *servertest.Response {
			return forgot(r.Anonymous().WithIP("198.51.100.1"), strconv.Itoa(i))
		}))
	})
}

func TestResetLinksAndOtherLinks(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		sam := r.AddUser("sam")
		promotion, err := r.Invites.InviteAdmin(r.Context(), users.Profile{Email: sam.Email})
		require.NoError(t, err)
		r.Mail.Wait(t, sam.Email)
		ask := func() string {
			forgot(sam.Client, sam.Email).Expect(204)
			return logintest.MailedLink(t, r, sam.Email)
		}
		older, newer := ask(), ask()
		sam.Get(promotion.MagicLinkURL).Expect(200)
		reset(sam.Client, older).ExpectProblem(400, "BootstrapInvite.TokenUsed")

		logintest.SetLimits(t, r, func(l *limits.Settings) { l.Lockout.Max, l.LoginPerName.Max = 1, 1 })
		logintest.Try(sam.Client, "sam", "forgotten").Expect(401)
		reset(sam.Client, newer).Expect(200)
		sam.SignIn("sam", logintest.NewPassword) // the reset has lifted the lock
	})
}

func TestRecoveryCodeSetsAPassword(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		sam := r.NewUser("sam")
		app, codes := logintest.AddApp(t, r, sam.Client), logintest.RecoveryCodes(sam.Client)
		use := func(realm *servertest.Realm, name, code, password string) *servertest.Response {
			return realm.Anonymous().Post("/api/account/password/recover", JSON{"UserName": name, "Code": code, "NewPassword": password})
		}
		other := r.NewRealm(t)
		other.AddUser("sam")
		use(other, "sam", codes[0], logintest.NewPassword).ExpectProblem(401, "Recovery.InvalidCode")
		use(r, "sam", codes[0], "weak").ExpectProblem(400, "Password.Policy")

		// A weak password must not tell these apart either.
		wrong, took := [][2]string{{"sam", "AAAA-AAAA-AAAA"}, {"admin", codes[0]}, {"nobody", codes[0]}}, make([]time.Duration, 6)
		require.Equal(t, map[int]int{401: 5, 429: 1}, logintest.Together(6, func(i int) *servertest.Response {
			defer func(start time.Time) { took[i] = time.Since(start) }(time.Now())
			return use(r, wrong[i%3][0], wrong[i%3][1], "weak")
		}))
		require.GreaterOrEqual(t, slices.Min(took), 300*time.Millisecond)
		use(r, "sam", codes[0], logintest.NewPassword).Expect(429)
		r.Advance(time.Hour)

		browser := r.Anonymous()
		signIn := browser.Open("/recover?return_to=/account/security").Submit("Change the password", url.Values{
			"username": {sam.Email}, "code": {strings.ToLower(codes[0]) + " "}, "NewPassword": {logintest.NewPassword}, "confirm": {logintest.NewPassword},
		})
		sam.Get("/api/account/me").Expect(401)
		use(r, "sam", codes[1], servertest.Password).Expect(401)
		second := signIn.Submit("Sign in", url.Values{"username": {"sam"}, "password": {logintest.NewPassword}})
		logintest.Answer(browser, "RecoveryCode", codes[2]).Expect(401)
		browser.Get("/api/account/me").Expect(401)
		offer := second.Submit("Verify", url.Values{"code": {app.Next()}})
		require.Contains(t, offer.Text(), "Get recovery codes")
		require.Equal(t, "/account/security", offer.Find("a.button").AttrOr("href", ""))
		require.Contains(t, logintest.Reasons(r, "security.password_recover", sam.ID), "")
	})
}

func recoverWith(c *servertest.Client, name, code string) *servertest.Response {
	return c.Post("/api/account/password/recover", JSON{"UserName": name, "Code": code, "NewPassword": "Amber-Heron-7-Compass"})
}

func TestRecoveryCodesEndWithThePassword(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		sam, kim := r.NewUser("sam"), r.NewUser("kim")
		codes := logintest.RecoveryCodes(sam.Client)
		forgot(r.Anonymous(), "sam").Expect(204)
		reset(r.Anonymous(), logintest.MailedLink(t, r, sam.Email)).Expect(200)
		recoverWith(r.Anonymous(), "sam", codes[0]).ExpectProblem(401, "Recovery.InvalidCode")

		changePassword := func(user *servertest.User) {
			user.Post("/api/account/password/change", JSON{"CurrentPassword": servertest.Password, "NewPassword": logintest.NewPassword}).Expect(204)
		}
		codes = logintest.RecoveryCodes(kim.Client)
		changePassword(kim)
		recoverWith(r.Anonymous(), "kim", codes[0]).ExpectProblem(401, "Recovery.InvalidCode")

		logintest.AddApp(t, r, r.Admin.Client)
		codes = logintest.RecoveryCodes(r.Admin.Client)
		changePassword(r.Admin)
		recoverWith(r.Anonymous(), "admin", codes[0]).Expect(204) // they back up a factor
	})
}
