package admission_test

import (
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/internal/testenv"
	"realmgate/internal/testenv/browser"
	"realmgate/realms/federation/upstream/upstreamtest"
	"realmgate/realms/login/logintest"
	"realmgate/realms/login/policy"
)

func TestARecoveryCodeLeadsToReplacingTheFactor(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		sam, visitor := r.NewUser("sam"), r.Anonymous()
		lost, codes := logintest.AddApp(t, r, sam.Client), logintest.RecoveryCodes(sam.Client)
		visitor.Open("/login").Submit("Sign in", url.Values{"username": {"sam"}, "password": {servertest.Password}})
		warning := visitor.Open("/login/second-factor?use=recovery-code&return_to=/account/sessions").
			Submit("Verify", url.Values{"recovery_code": {codes[0]}})
		require.Contains(t, warning.Text(), "you can't sign in again")
		require.Contains(t, visitor.Open("/account/security").Text(), "add a new one before you sign out")

		add := visitor.Open(warning.Find("a.button").AttrOr("href", ""))
		require.Contains(t, add.Text(), "It takes the place of Authenticator app")
		phone := logintest.App{T: t, Realm: r, Secret: add.Find(".copy code").Text()}
		offer := add.Submit("Add the app", url.Values{"code": {phone.At(0)}})
		require.Contains(t, offer.Text(), "Get recovery codes")
		require.Equal(t, "/account/sessions", offer.Submit("Show my codes", nil).Find("a.button").AttrOr("href", ""))
		logintest.Answer(logintest.Begin(t, r, "sam"), "Code", lost.Next()).Expect(401)
		logintest.Answer(logintest.Begin(t, r, "sam"), "Code", phone.Next()).Expect(200)
	})
}

func TestAReloadKeepsTheKeyUntilItIsUsed(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		const add = "/account/security/add"
		keyOf := func(page *servertest.Response) string { return page.Expect(200).Find(".copy code").Text() }
		key, reloaded := keyOf(r.Admin.Open(add)), r.Admin.Open(add)
		require.Equal(t, key, keyOf(reloaded))
		require.Contains(t, reloaded.Find(`a[href^="otpauth://totp/"]`).AttrOr("href", ""), "secret="+key)
		reloaded.Submit("Add the app", url.Values{"code": {logintest.App{T: t, Realm: r, Secret: key}.At(0)}}).Expect(200)
		next := keyOf(r.Admin.Open(add))
		require.NotEqual(t, key, next)

		r.AddUser("sam")
		r.Admin.SignIn("sam", servertest.Password)
		require.NotEqual(t, next, keyOf(r.Admin.Open(add)), "another person at the same browser")
	})
}

func TestCodesAfterEnrollingBehindAnOldProviderSignIn(t *testing.T) {
	each(t, func(t *testing.T, w *world) {
		logintest.SetPolicy(t, w.Realm, policy.Change{RequireSecondFactor: new(policy.Everybody)})
		w.provider.Play(upstreamtest.Script{Claims: upstreamtest.Fields{"auth_time": time.Now().Add(-time.Hour).Unix()}})
		visitor := w.Anonymous()
		enrol := visitor.Get(w.provider.Approve(t, visitor.Get("/providers/partner/login").Location().String()).String()).Follow()
		phone := logintest.App{T: t, Realm: w.Realm, Secret: enrol.Find(".copy code").Text()}
		offer := enrol.Submit("Add the app", url.Values{"code": {phone.At(0)}})
		require.Contains(t, offer.Submit("Show my codes", nil).Text(), "Save your recovery codes")

		visitor.CSRF = visitor.Get(me).String("CsrfToken")
		visitor.Post("/api/account/recovery-codes", nil).ExpectProblem(403, "Auth.StepUpRequired")
		visitor.Post("/api/account/tokens", JSON{"Name": "script"}).ExpectProblem(403, "Auth.StepUpRequired")
	})
}

func TestAPasswordChangeSaysWhatItVoids(t *testing.T) {
	each(t, func(t *testing.T, w *world) {
		sam := w.NewUser("sam")
		change := func(from, to string) string {
			typed := url.Values{"CurrentPassword": {from}, "NewPassword": {to}, "Repeated": {to}}
			return sam.Open("/account/password").Submit("Change password", typed).Expect(200).Text()
		}
		logintest.RecoveryCodes(sam.Client)
		sam.Post("/api/account/email/change", JSON{"Email": "new@example.com", "CurrentPassword": servertest.Password}).Expect(202)
		require.Contains(t, sam.Open("/account/password").Text(), "This cancels the change of your email to new@example.com")
		for _, said := range []string{change(servertest.Password, chosen), w.mailAbout(sam.Email, "Your password was changed")} {
			require.Contains(t, said, "Your recovery codes are void:")
			require.Contains(t, said, "Your change of email is cancelled")
		}
		require.NotContains(t, change(chosen, temporary), "codes are void:")
	})
}

func TestANameThatIsTheEmailFollowsIt(t *testing.T) {
	each(t, func(t *testing.T, w *world) {
		old, current := w.email("old"), w.email("new")
		w.deputy.Post("/api/admin/users", JSON{"UserName": strings.ToUpper(old), "Email": old, "Password": chosen}).Expect(201)
		w.withPassword(old, chosen).Post("/api/account/email/change", JSON{"Email": current, "CurrentPassword": chosen}).Expect(202)
		w.Anonymous().Post("/api/account/email/confirm", JSON{"Token": servertest.TokenOf(logintest.MailedLink(t, w.Realm, current))}).Expect(204)
		logintest.Try(w.Anonymous(), old, chosen).Expect(401)
		require.Equal(t, current, w.withPassword(current, chosen).Get(me).String("UserName"))
		w.deputy.Post("/api/admin/users", JSON{"UserName": "heir", "Email": old}).Expect(201)
	})
}

func TestForgotKeepsTheNameOfAFailedSignIn(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		visitor := r.Anonymous()
		failed := visitor.Open("/login?return_to=/account").Submit("Sign in", url.Values{"username": {"sam+ops"}, "password": {"wrong"}})
		forgot := visitor.Open(failed.Find(`a[href^="/forgot-password"]`).AttrOr("href", ""))
		require.Equal(t, "sam+ops", forgot.Find("[name=username]").AttrOr("value", ""))
		require.Equal(t, "/account", forgot.Find("[name=return_to]").AttrOr("value", ""))
	})
}

func TestBrowserSetsItsOwnPasswordAndReplacesAFactor(t *testing.T) {
	testenv.Engines(t, browserSetsItsOwnPasswordAndReplacesAFactor)
}

func browserSetsItsOwnPasswordAndReplacesAFactor(t *testing.T, dialect dbpool.Dialect) {
	w := newWorld(t, servertest.Shared(t, dialect).NewRealm(t))
	sam := w.createdByManager("sam")
	w.promote(sam)
	tab := browser.New(t)
	signIn := func(name, password string) {
		tab.Open(w.Issuer + "/login?prompt=login")
		tab.Fill("username", name)
		tab.Fill("password", password)
		tab.Click("Sign in")
	}
	signIn("admin", servertest.Password)
	tab.Open(w.Issuer + "/admin/users/" + sam)
	tab.InspectOnce("email-in-doubt")
	w.confirmEmail(sam, "sam").Expect(204)
	signIn("sam", temporary)
	tab.WaitText("This session does not have all of your rights")
	tab.InspectOnce("outgrown")
	tab.Click("Set my own password")
	tab.Click("Send the link")
	tab.Open(logintest.MailedLink(t, w.Realm, w.email("sam")))
	tab.Fill("password", chosen)
	tab.Fill("confirm", chosen)
	tab.Click("Save and sign in")
	require.True(t, isAdmin(w.withPassword("sam", chosen)))

	logintest.AddApp(t, w.Realm, w.Admin.Client)
	codes := logintest.RecoveryCodes(w.Admin.Client)
	signIn("admin", servertest.Password)
	tab.Click("Use a recovery code")
	tab.Fill("recovery_code", codes[0])
	tab.Click("Verify")
	tab.WaitText("You have no recovery codes left")
	tab.InspectOnce("factor-lost")
	tab.Click("Replace my second factor")
	tab.WaitText("Open your authenticator app")
	tab.InspectOnce("factor-replace")

	tab.Open(w.Issuer + "/login?prompt=login")
	tab.Fill("username", "manager")
	tab.Click("Forgot your password?")
	tab.Click("Send the link")
	require.NotEmpty(t, w.mailAbout(w.email("manager"), "Reset your"))
}
