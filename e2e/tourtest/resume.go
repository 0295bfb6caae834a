package tourtest

import (
	"net/http"
	"net/url"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/oauth/clients"
	"realmgate/oauth/oauthtest"
	"realmgate/realms/login/logintest"
)

// Admin returns a browser with the session that Leave was given.
func (s Stage) Admin(k Keepsakes) *servertest.Client {
	admin := s.browserWith(k.Cookies)
	admin.CSRF = k.CSRF
	return admin
}

// Resume is the second half. Codes last a minute, so the realm's clock must not
// be further on than that. It ends the admin's session, and leaves a webhook call
// on its way to the Receiver, and a logout notice to the client "wiki".
func (s Stage) Resume(k Keepsakes) {
	admin := s.Admin(k)
	s.resumeApp(k)
	s.resumeSAMLApp(admin, k)
	s.resumeSAMLProvider(k)
	s.resumeDirectory(admin, k)
	s.resumeSupport(admin, k)
	s.resumeTokens(admin, k)
	s.resumeFactors(k)
	s.resumeUnderWay(admin, k)
	s.resumePeople(k)

	webhook := "/api/admin/webhooks/" + k.WebhookID
	admin.Patch(webhook, object{"Url": s.Receiver, "IsActive": true}).Expect(http.StatusOK)
	report := admin.Get("/api/admin/audit/verify").Expect(http.StatusOK)
	require.Equal(s.T, true, report.Value("Intact"), report.Body)
	admin.Open("/connect/logout?id_token_hint=" + k.Tokens.ID).Expect(http.StatusOK) // signed by a key that is retired
	admin.Get("/api/account/me").Expect(http.StatusUnauthorized)
	s.Browser().SignIn("moved@example.com", servertest.Password)
}

func (s Stage) resumeApp(k Keepsakes) {
	launched := s.Browser().Post("/auth/apps/exchange-code", object{"code": k.LaunchCode, "app_id": k.AppID}).Expect(http.StatusOK)
	require.Contains(s.T, oauthtest.Claims(s.T, launched.String("access_token"))["roles"], "invoices:editor")
	for _, token := range []string{k.AppRefreshToken, k.LauncherRefreshToken} {
		s.Browser().Post("/auth/refresh", object{"refresh_token": token}).Expect(http.StatusOK)
	}
}

func (s Stage) resumeTokens(admin *servertest.Client, k Keepsakes) {
	wiki := oauthtest.Existing(s.T, s.Browser(), "wiki", k.WikiSecret)
	wiki.Redeem(k.Code).Expect(http.StatusOK)
	pushed := url.Values{"client_id": {"wiki"}, "request_uri": {k.PushedRequest}}
	wiki.CodeIn(admin.Open("/connect/authorize?" + pushed.Encode())) // without asking for consent again
	wiki.Userinfo(k.Tokens.Access).Expect(http.StatusOK)
	wiki.Userinfo(k.RevokedToken).Expect(http.StatusUnauthorized)
	renewed := wiki.Tokens(wiki.Refresh(k.Tokens.Refresh))
	require.Equal(s.T, oauthtest.Header(s.T, k.Tokens.Access)["kid"], oauthtest.Header(s.T, renewed.Access)["kid"])
	require.True(s.T, wiki.Active(renewed.Access))
	admin.Open("/device?user_code="+k.UserCode).Submit("Allow", nil).Expect(http.StatusOK)
	wiki.Call("token", "grant_type", clients.GrantDevice, "device_code", k.DeviceCode).Expect(http.StatusOK)

	for _, secret := range []string{k.WorkerSecret, k.PreviousWorkerSecret} {
		worker := oauthtest.Existing(s.T, s.Browser(), "worker", secret)
		require.True(s.T, worker.Active(k.OpaqueToken))
		s.Browser().WithBearer(worker.Own("resource", admin.Origin+"/api")).Get("/api/admin/users").Expect(http.StatusOK)
	}
	s.registerClient(k.RegistrationToken)
}

func (s Stage) resumeFactors(k Keepsakes) {
	sam := s.browserWith(k.PendingLogin)
	logintest.Answer(sam, "Code", s.totp(k.TOTPSeed, 30*time.Second)).Expect(http.StatusOK)
	require.Contains(s.T, sam.Get("/api/account/me").Value("Permissions"), "idp:user:read", "through a nested group")
	require.Contains(s.T, sam.Get("/api/account/me").Value("Roles"), "reader", "through a role that includes it")

	sam = s.Browser()
	sam.Post("/api/account/login/passkey", k.Passkey.sign(s.T, sam.Post("/api/account/login/passkey-challenge", nil))).Expect(http.StatusOK)
	require.Equal(s.T, k.SamID, sam.Get("/api/account/me").String("Id"))

	sam = s.Browser()
	logintest.ExpectPending(s.T, sam, logintest.Try(sam, "sam", SamPassword))
	logintest.Answer(sam, "RecoveryCode", k.RecoveryCode).Expect(http.StatusOK)
}

func (s Stage) resumePeople(k Keepsakes) {
	s.Browser().SignIn("imported", ImportedPassword)
	s.Browser().WithBearer(k.APIToken).Get("/api/admin/users").Expect(http.StatusOK)
	s.acceptInvite(k.Invite)
	s.Browser().Post("/api/account/login/link/use", object{"Token": k.LoginLink}).Expect(http.StatusOK)
	s.Browser().Post("/api/account/email/confirm", object{"Token": k.EmailChange}).Expect(http.StatusNoContent)
}

func (s Stage) acceptInvite(token string) {
	s.Browser().Post("/api/account/bootstrap-admin", object{"Token": token, "Password": logintest.NewPassword}).Expect(http.StatusOK)
}

func (s Stage) browserWith(cookies []string) *servertest.Client {
	browser := s.Browser()
	origin, _ := url.Parse(browser.Origin)
	for _, line := range cookies {
		parsed, err := http.ParseCookie(line)
		require.NoError(s.T, err)
		browser.Jar.SetCookies(origin, parsed)
	}
	return browser
}
