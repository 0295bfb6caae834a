// Package tourtest takes one realm through every feature, over HTTP and in two
// halves. Leave fills the realm and stops with one of each credential unused;
// Resume uses them all. In between, a test may store the realm or search it.
//
// Resume also runs on realms that earlier releases left. A step for a new
// feature must be skipped when its field of Keepsakes is empty.
package tourtest

import (
	"net/http"
	"net/url"
	"testing"
	"time"

	"github.com/pquerna/otp/totp"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server"
	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/oauth/clients"
	"realmgate/oauth/oauthtest"
	"realmgate/rbac"
	"realmgate/realms/federation/upstream/upstreamtest"
	"realmgate/realms/login/logintest"
)

// Slug names the realm of the tour.
const Slug = "acme"

// The passwords of the tour's users. The admin has servertest.Password.
const (
	SamPassword      = "Zwölf Äpfel & 7 Birnen"
	ImportedPassword = "Brought-From-9-Elsewhere"
	DraftPassword    = "Typed-But-4-Never-Saved"
	// importedHash is ImportedPassword under PBKDF2, as another system would have stored it.
	importedHash = "$pbkdf2-sha256$i=27500$c2FsdC1vZi10aGUtdG91cg$x0dPJBXN2kKuh/2LoDQmoY0T7CaLfgtK/X3dTmlJ0JY"
)

type object = servertest.JSON

// Stage is what surrounds the realm during one half of the tour.
type Stage struct {
	T *testing.T
	// Product has the realm's data open, for the operator's steps in Leave.
	Product *server.Server
	// Browser returns a new client for the realm, without cookies.
	Browser func() *servertest.Client
	// Now is the realm's time.
	Now func() time.Time
	// Link waits for the next mail to an address, and returns its link.
	Link func(to string) string
	// Receiver is the URL of a server that takes webhook calls and logout notices.
	Receiver string
}

// Keepsakes is what the realm's people and programs hold between the halves.
type Keepsakes struct {
	// Cookies and CSRF are the admin's session.
	Cookies []string
	CSRF    string

	SamID, TOTPSeed, RecoveryCode string
	Passkey                       Passkey
	// PendingLogin holds the cookies of a sign-in that waits for its second factor.
	PendingLogin []string

	Invite, LoginLink, EmailChange string
	APIToken, RegistrationToken    string

	WikiSecret, WorkerSecret, PreviousWorkerSecret string
	Tokens                                         oauthtest.Tokens
	Code, PushedRequest, DeviceCode, UserCode      string
	OpaqueToken, RevokedToken                      string

	AppID, LaunchCode, AppRefreshToken, LauncherRefreshToken string
	SCIMToken, SetupLink                                     string
	WebhookID, SAMLAppID                                     string

	// SAMLCertificate is the one that the realm has given its SAML provider.
	SAMLCertificate string

	// Draft holds the cookies of an admin whose form a step-up has interrupted.
	Draft []string
	// Upload names a list of users that was previewed and not yet confirmed.
	Upload string
	// Support holds the cookies of a support session.
	Support []string
}

// Leave is the first half. The admin is named "admin", and has just signed in.
// Its last two mails are left for Resume to read.
func (s Stage) Leave(admin *servertest.Client) Keepsakes {
	k := Keepsakes{Cookies: cookiesOf(admin), CSRF: admin.CSRF}
	k.WebhookID = create(admin, "/api/admin/webhooks", object{"Url": s.Receiver, "Actions": []string{"webhook.*"}, "IsActive": false}).String("Id")
	admin.Patch("/api/admin/settings", object{"DisplayName": "Åcme & Sons", "Color": "#0f766e", "Logo": "R0lGODlhAQABAAAAADs="}).Expect(http.StatusOK)
	admin.Patch("/api/admin/settings", object{
		"Locales": []string{"en", "de"}, "Texts": object{"de": object{"login.title": "Willkommen"}}, "TermsUrl": "https://example.com/terms",
	}).Expect(http.StatusOK)
	admin.Patch("/api/admin/settings/sign-in", object{"MailedLinks": true}).Expect(http.StatusOK)
	admin.Patch("/api/admin/settings/limits", object{"ApiPerSession": object{"Max": 1000}}).Expect(http.StatusOK)
	admin.Patch("/api/admin/audit/retention", object{"Days": 400}).Expect(http.StatusOK)
	admin.Patch("/api/admin/keys/schedule", object{"RotateEveryDays": 45}).Expect(http.StatusOK)
	s.leavePeople(admin, &k)
	s.leaveFactors(&k)
	s.leaveTokens(admin, &k)
	s.leaveApp(admin, &k)
	s.leaveSAMLApp(admin, &k)
	s.leaveSAMLProvider(admin, &k)
	s.leaveProvider(admin)
	s.leaveDirectory(admin, &k)
	admin.Post("/api/admin/audit/verify", nil).Expect(http.StatusOK)
	s.leaveSupport(admin, &k)
	s.leaveUnderWay(admin, &k)
	return k
}

func (s Stage) leavePeople(admin *servertest.Client, k *Keepsakes) {
	create(admin, "/api/admin/roles", object{"Name": "helpdesk", "Permissions": []string{"idp:user:read"}})
	create(admin, "/api/admin/roles", object{"Name": "reader"})
	create(admin, "/api/admin/roles", object{"Name": "writer", "Includes": []string{"reader"}})
	create(admin, "/api/admin/groups", object{"Name": "Staff", "Roles": []string{"helpdesk", "writer"}})
	create(admin, "/api/admin/groups", object{"Name": "Finance", "Groups": []string{"Staff"}})
	k.SamID = create(admin, "/api/admin/users", object{
		"UserName": "sam", "Email": "sam@example.com", "EmailVerified": true, "Firstname": "Zoë", "Lastname": "O'Neil 名", "Password": SamPassword,
		"Groups": []string{"Finance"}, "Attributes": object{"team": "ops"},
	}).String("Id")
	admin.WithHeader("Content-Type", "text/csv").Post("/api/admin/import/users", "UserName,PasswordHash\nimported,"+importedHash+"\n").Expect(http.StatusOK)
	logintest.Try(s.Browser(), "imported", "Mistyped-"+ImportedPassword).Expect(http.StatusUnauthorized)
	leaver := create(admin, "/api/admin/users", object{"UserName": "leaver"}).String("Id")
	require.Less(s.T, admin.Post("/api/admin/users/"+leaver+"/erase", nil).Status, http.StatusMultipleChoices)

	create(admin, "/api/admin/users", object{"UserName": "invited", "Email": "invited@example.com", "SendInvite": true})
	k.Invite = servertest.TokenOf(s.Link("invited@example.com"))
	create(admin, "/api/admin/users", object{"UserName": "kim", "Email": "kim@example.com", "EmailVerified": true, "SendInvite": false})
	s.Browser().Post("/api/account/login/link", object{"UserName": "kim"}).Expect(http.StatusNoContent)
	k.LoginLink = servertest.TokenOf(s.Link("kim@example.com"))
	require.Less(s.T, admin.Post("/api/account/email/change", object{"Email": "moved@example.com", "CurrentPassword": servertest.Password}).Status, http.StatusMultipleChoices)
	k.EmailChange = servertest.TokenOf(s.Link("moved@example.com"))
	k.APIToken = create(admin, "/api/account/tokens", object{"Name": "script"}).String("Token")
}

func (s Stage) leaveFactors(k *Keepsakes) {
	sam := s.Browser()
	sam.SignIn("sam", SamPassword)
	setup := sam.Post("/api/account/factors/totp-setup", nil).Expect(http.StatusOK)
	k.TOTPSeed = setup.String("Secret")
	create(sam, "/api/account/factors", object{"Ceremony": setup.String("Ceremony"), "Code": s.totp(k.TOTPSeed, 0)})
	k.Passkey = newPasskey(s.T, k.SamID)
	create(sam, "/api/account/factors", k.Passkey.register(s.T, sam.Post("/api/account/factors/passkey-setup", nil)))
	k.RecoveryCode = logintest.RecoveryCodes(sam)[0]

	waiting := s.Browser()
	logintest.ExpectPending(s.T, waiting, logintest.Try(waiting, "sam", SamPassword))
	k.PendingLogin = cookiesOf(waiting)
}

func (s Stage) leaveTokens(admin *servertest.Client, k *Keepsakes) {
	create(admin, "/api/admin/resources", object{"Audience": oauthtest.Jobs, "Name": "Jobs", "Scopes": []string{"jobs:read"}})
	wiki := oauthtest.RegisterAs(s.T, admin, s.Browser(), object{
		"ClientId": "wiki", "RequireConsent": true, "IdTokenAlg": "ES256", "BackchannelLogoutUri": s.Receiver,
		"GrantTypes": []string{clients.GrantCode, clients.GrantRefresh, clients.GrantDevice},
	})
	k.WikiSecret = wiki.Secret
	k.Tokens = wiki.Tokens(wiki.Redeem(wiki.CodeIn(wiki.Authorize(admin).Submit("Allow", nil))))
	k.Tokens = wiki.Tokens(wiki.Refresh(k.Tokens.Refresh))
	k.RevokedToken = wiki.SignIn(admin).Access
	wiki.Call("revoke", "token", k.RevokedToken).Expect(http.StatusOK)
	wiki.Call("token", "grant_type", "password", "client_secret", wiki.Secret+" ").Expect(http.StatusUnauthorized)
	admin.Post("/api/admin/keys/rotate", object{"Algorithm": "ES256"}).Expect(http.StatusOK)

	worker := oauthtest.RegisterAs(s.T, admin, s.Browser(), object{
		"ClientId": "worker", "GrantTypes": []string{clients.GrantClientCredentials, clients.GrantExchange}, "AccessTokenFormat": "opaque",
		"Audiences": []string{oauthtest.Jobs}, "Scopes": []string{"jobs:read"}, "AdminRoles": []string{rbac.Viewer},
	})
	k.OpaqueToken, k.PreviousWorkerSecret = worker.Own(), worker.Secret
	k.WorkerSecret = admin.Post("/api/admin/clients/worker/rotate-secret", object{"OverlapSeconds": 3600}).Expect(http.StatusOK).String("ClientSecret")

	admin.Patch("/api/admin/registration", object{"Mode": "token"}).Expect(http.StatusOK)
	k.RegistrationToken = create(admin, "/api/admin/registration/tokens", object{"Name": "partner", "Uses": 2}).String("Token")
	s.registerClient(k.RegistrationToken)

	device := wiki.Call("device", "scope", "openid").Expect(http.StatusOK)
	k.DeviceCode, k.UserCode = device.String("device_code"), device.String("user_code")
	k.PushedRequest = create(wiki.HTTP, "/connect/par", wiki.Request("client_secret", wiki.Secret)).String("request_uri")
	k.Code = wiki.Code(admin)
}

func (s Stage) leaveApp(admin *servertest.Client, k *Keepsakes) {
	k.AppID = create(admin, "/auth/apps", object{
		"name": "Invoices", "slug": "invoices", "url": "http://localhost:1/invoices", "roles": []object{{"name": "invoices:editor"}},
		"default_permissions": []object{{"identity_name": "admin", "roles": []string{"invoices:editor"}}},
	}).String("id")
	admin.Post("/auth/apps/"+k.AppID+"/approve", object{}).Expect(http.StatusOK)
	launch := func() string {
		link, err := url.Parse(admin.Post("/auth/apps/"+k.AppID+"/launch", nil).Expect(http.StatusOK).String("launch_url"))
		require.NoError(s.T, err)
		return link.Query().Get("code")
	}
	k.AppRefreshToken = s.Browser().Post("/auth/apps/exchange-code", object{"code": launch(), "app_id": k.AppID}).Expect(http.StatusOK).String("refresh_token")
	k.LauncherRefreshToken = s.Browser().Post("/auth/token", object{"api_key": k.APIToken}).Expect(http.StatusOK).String("refresh_token")
	k.LaunchCode = launch()

	gone := "/auth/apps/" + create(admin, "/auth/apps", object{"name": "Gone", "slug": "gone", "url": "http://localhost:1/gone"}).String("id")
	admin.Post(gone+"/approve", object{}).Expect(http.StatusOK)
	admin.Delete(gone).Expect(http.StatusNoContent)
}

// leaveProvider signs somebody in upstream. That provider ends with the test, so Resume never calls it.
func (s Stage) leaveProvider(admin *servertest.Client) {
	provider := upstreamtest.New(s.T)
	provider.Now = s.Now
	provider.Play(upstreamtest.Script{Claims: upstreamtest.Fields{"sub": "guest", "preferred_username": "guest", "teams": []string{"support"}}})
	create(admin, "/api/admin/providers", object{
		"Slug": "partner", "Name": "Partner", "Issuer": provider.URL, "ClientId": upstreamtest.ClientID, "ClientSecret": upstreamtest.ClientSecret,
		"CreateUsers": true, "EndUpstreamSession": true, "RoleClaim": "teams", "RoleMappings": []object{{"Value": "support", "Role": "helpdesk"}},
		"GroupClaim": "teams", "GroupMappings": []object{{"Value": "support", "Group": "Finance"}},
	})
	guest := s.Browser()
	guest.Get(provider.Approve(s.T, guest.Get("/providers/partner/login").Location().String()).String()).Expect(http.StatusSeeOther)
	guest.Get("/api/account/me").Expect(http.StatusOK)
	s.Browser().Post("/auth/exchange", object{"id_token": provider.IDToken()}).Expect(http.StatusOK)
}

func (s Stage) registerClient(token string) {
	create(s.Browser().WithBearer(token), "/connect/register", object{"client_name": "Self-made", "redirect_uris": []string{oauthtest.Callback}})
}

func (s Stage) totp(seed string, offset time.Duration) string {
	code, err := totp.GenerateCode(seed, s.Now().Add(offset))
	require.NoError(s.T, err)
	return code
}

func create[Body object | url.Values](c *servertest.Client, path string, body Body) *servertest.Response {
	return c.Post(path, body).Expect(http.StatusCreated)
}

func cookiesOf(c *servertest.Client) (cookies []string) {
	origin, _ := url.Parse(c.Origin)
	for _, cookie := range c.Jar.Cookies(origin) {
		cookies = append(cookies, cookie.String())
	}
	return cookies
}
