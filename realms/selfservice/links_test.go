package selfservice_test

import (
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/oauth/oauthtest"
	"realmgate/realms/limits"
	"realmgate/realms/login/logintest"
	"realmgate/realms/login/policy"
	"realmgate/realms/users"
)

func spend(c *servertest.Client, path, link string) *servertest.Response {
	return c.Post("/api/account"+path, JSON{"Token": servertest.TokenOf(link)})
}

func TestEmailVerification(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		sam := r.NewUser("sam")
		sam.Post("/api/account/email/verification", nil).ExpectProblem(409, "Email.AlreadyVerified")
		change(t, r, sam, "email_verified = false")
		sam.Post("/api/account/email/verification", nil).Expect(204)
		toOld, address := logintest.MailedLink(t, r, sam.Email), "new."+sam.Email
		r.Admin.Patch("/api/admin/users/"+sam.ID, JSON{"Email": address}).Expect(200)
		spend(r.Anonymous(), "/email/verify", toOld).ExpectProblem(400, "Link.TokenUnknown")

		sam.Open("/account/security").Submit("Send a verification link", nil).Expect(200)
		link, reader := logintest.MailedLink(t, r, address), r.Anonymous()
		logintest.SetPolicy(t, r, policy.Change{MailedLinks: new(true)})
		spend(reader, "/login/link/use", link).ExpectProblem(400, "Link.TokenUnknown")
		spend(r.NewRealm(t).Anonymous(), "/email/verify", link).ExpectProblem(400, "Link.TokenUnknown")
		reader.Do("HEAD", link, nil).Expect(200)
		page := reader.Open(link)
		require.Equal(t, "no-referrer", page.Header.Get("Referrer-Policy"))
		require.Contains(t, sam.Open("/account/security").Text(), "Not verified")
		require.Contains(t, page.Submit("Verify this address", nil).Text(), "Your email is verified")
		require.Contains(t, sam.Open("/account/security").Text(), "Verified "+address)
		reader.Get("/api/account/me").Expect(401)
		spend(reader, "/email/verify", link).ExpectProblem(400, "Link.TokenUnknown")

		require.Equal(t, 2, logintest.Together(9, func(int) *servertest.Response { return spend(reader, "/email/verify", link) })[429], "three were unknown before")
	})
}

func TestSignInByLink(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		client, sam := oauthtest.Register(t, r, nil), r.AddUser("sam")
		ask := func(name string) *servertest.Response {
			return r.Anonymous().Post("/api/account/login/link", JSON{"UserName": name})
		}
		linkFor := func(user *servertest.User) string {
			ask(user.Name).Expect(204)
			return logintest.MailedLink(t, r, user.Email)
		}
		ask("sam").ExpectProblem(404, "Login.LinksOff")
		sam.Open("/login/link").Expect(404)
		require.NotContains(t, sam.Open("/login").Text(), "Mail me a link")
		logintest.SetPolicy(t, r, policy.Change{MailedLinks: new(true)})

		sam.Open(client.Authorize(sam.Client).Find(`a[href^="/login/link"]`).AttrOr("href", "")).Submit("Send the link", url.Values{"username": {"sam"}})
		page := sam.Open(logintest.MailedLink(t, r, sam.Email))
		sam.Get("/api/account/me").Expect(401)
		tokens := client.Tokens(client.Redeem(client.CodeIn(page.Submit("Sign in", nil))))
		require.Equal(t, []any{"email"}, oauthtest.Claims(t, tokens.ID)["amr"])

		link := linkFor(sam)
		require.Equal(t, map[int]int{200: 1, 400: 3}, logintest.Together(4, func(int) *servertest.Response { return spend(r.Anonymous(), "/login/link/use", link) }))

		app, browser := logintest.AddApp(t, r, r.Admin.Client), r.Anonymous()
		logintest.ExpectPending(t, browser, spend(browser, "/login/link/use", linkFor(r.Admin)))
		logintest.Answer(browser, "Code", app.Next()).Expect(200)

		link = linkFor(sam)
		logintest.SetLimits(t, r, func(l *limits.Settings) { l.Lockout.Max = 1 })
		logintest.Try(browser, "sam", "wrong").Expect(401)
		spend(browser, "/login/link/use", link).ExpectProblem(401, "Login.Locked")
		r.Advance(15 * time.Minute)
		spend(browser, "/login/link/use", link).ExpectProblem(400, "Link.TokenExpired")

		link = linkFor(sam)
		change(t, r, sam, "email_verified = false")
		ask("sam").Expect(204)
		require.Contains(t, logintest.Reasons(r, "security.login_link_request", sam.ID), "not-eligible")
		logintest.SetPolicy(t, r, policy.Change{MailedLinks: new(false)})
		spend(browser, "/login/link/use", link).ExpectProblem(404, "Login.LinksOff")
	})
}

func TestRegistration(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		client, domain, browser := oauthtest.Register(t, r, nil), r.Slug+".example.com", r.Anonymous()
		ask := func(email string) *servertest.Response {
			return r.Anonymous().Post("/api/account/register", JSON{"Email": email})
		}
		finish := func(c *servertest.Client, link, name, password string) *servertest.Response {
			return c.Post("/api/account/register/finish", JSON{"Token": servertest.TokenOf(link), "UserName": name, "Password": password})
		}
		browser.Open("/register").Expect(404)
		ask("sam@"+domain).ExpectProblem(404, "Registration.Off")
		logintest.SetPolicy(t, r, policy.Change{SelfRegistration: new(true), AllowedEmailDomains: &[]string{domain}})
		refused := []string{"sam@other.example", "sam@sub." + domain, "sam@" + domain + ".other.example", `"sam@` + domain + `"@other.example`, "sam"}
		require.Equal(t, map[int]int{400: 5}, logintest.Together(5, func(i int) *servertest.Response { return ask(refused[i]) }))

		ask(r.Admin.Email).Expect(204)
		require.Equal(t, r.Issuer+"/login", logintest.MailedLink(t, r, r.Admin.Email))

		email := "Sam+ops@" + strings.ToUpper(domain)
		browser.Open(client.Authorize(browser).Find(`a[href^="/register"]`).AttrOr("href", "")).Submit("Send the link", url.Values{"email": {email}}).Expect(200)
		link := logintest.MailedLink(t, r, email)
		_, err := r.Users.ByEmail(r.Context(), email)
		require.ErrorIs(t, err, users.ErrNotFound)
		finish(browser, link, "", "weak").ExpectProblem(400, "Password.Policy")
		finish(browser, link, "Admin", servertest.Password).ExpectProblem(409, "User.NameTaken")
		finish(browser, link, "boss@"+domain, servertest.Password).ExpectProblem(400, "User.NameIsEmail")
		done := browser.Open(link).Submit("Create the account", url.Values{"firstname": {"Sam"}, "password": {servertest.Password}, "confirm": {servertest.Password}})
		client.Redeem(client.CodeIn(done)).Expect(200)
		require.Empty(t, browser.Get("/api/account/me").Value("Roles"))
		user, err := r.Users.ByEmail(r.Context(), email)
		require.NoError(t, err)
		require.True(t, user.EmailVerified)
		finish(r.Anonymous(), link, "again", servertest.Password).ExpectProblem(400, "Link.TokenUnknown")

		ask("kim@" + domain).Expect(204)
		link, browser = logintest.MailedLink(t, r, "kim@"+domain), r.Anonymous()
		logintest.SetPolicy(t, r, policy.Change{AllowedEmailDomains: &[]string{"other.example"}})
		finish(browser, link, "", servertest.Password).ExpectProblem(400, "Registration.DomainNotAllowed")
		logintest.SetPolicy(t, r, policy.Change{AllowedEmailDomains: &[]string{}, RequireSecondFactor: new(policy.Everybody)})
		require.Equal(t, true, finish(browser, link, "", servertest.Password).Expect(201).Value("MustEnrol"))
		browser.Get("/api/account/me").Expect(401)
	})
}
