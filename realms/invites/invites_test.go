package invites_test

import (
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/internal/problem"
	"realmgate/internal/testenv"
	"realmgate/rbac"
	"realmgate/realms/invites"
	"realmgate/realms/login/logintest"
	"realmgate/realms/login/policy"
	"realmgate/realms/users"
	"realmgate/tenancy"
)

func invite(t *testing.T, r *servertest.Realm, name string) invites.Invite {
	t.Helper()
	issued, err := r.Invites.InviteAdmin(r.Context(), users.Profile{Email: name + "@" + r.Slug + ".example.com"})
	require.NoError(t, err)
	return issued
}

func accept(c *servertest.Client, link, password string) *servertest.Response {
	return c.Post("/api/account/bootstrap-admin", JSON{"Token": servertest.TokenOf(link), "Password": password})
}

func TestMailedLinkMakesAnAdmin(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		issued := invite(t, r, "sam+ops")
		mail := r.Mail.Wait(t, issued.Email)
		link, token := mail.Link(), servertest.TokenOf(issued.MagicLinkURL)
		require.Equal(t, r.Issuer+"/bootstrap?token="+token, link)
		require.Contains(t, mail.HTML, token)
		raw, err := base64.RawURLEncoding.DecodeString(token)
		require.NoError(t, err)
		require.Len(t, raw, 32)
		var stored []string
		require.NoError(t, tenancy.DB(r.Context()).Table("invites").Pluck("token_hash", &stored).Error)
		require.Equal(t, []string{fmt.Sprintf("%x", sha256.Sum256([]byte(token)))}, stored)

		scanner := r.Anonymous()
		scanner.Do("HEAD", link, nil).Expect(200)
		require.Equal(t, "no-referrer", scanner.Get(link).Expect(200).Header.Get("Referrer-Policy"))
		accept(r.NewRealm(t).Anonymous(), link, servertest.Password).ExpectProblem(400, "BootstrapInvite.TokenUnknown")
		for weak, rule := range map[string]string{"Short-1": "12", "onlylowercaseletters": "three", "Xy-7-sam+ops-Zebra": "name"} {
			require.Contains(t, accept(scanner, link, weak).ExpectProblem(400, "Password.Policy").String("detail"), rule)
		}

		browser := r.Anonymous()
		page := browser.Open(link).Submit("Save and sign in", url.Values{"password": {servertest.Password}, "confirm": {"another"}}).Expect(400)
		offer := page.Submit("Save and sign in", url.Values{"password": {servertest.Password}, "confirm": {servertest.Password}})
		require.Contains(t, offer.Text(), "Get recovery codes")
		require.Equal(t, []any{rbac.Admin}, browser.Get("/api/account/me").Expect(200).Value("Roles"))
		accept(scanner, link, logintest.NewPassword).ExpectProblem(400, "BootstrapInvite.TokenUsed")
		require.Contains(t, scanner.Open(link).Expect(400).Text(), "already used")
		require.NotContains(t, r.Logs()+r.Admin.Get("/api/admin/audit").Body, token)
	})
}

func TestALinkWorksOnce(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		link := invite(t, r, "sam").MagicLinkURL
		require.Equal(t, map[int]int{200: 1, 400: 7}, logintest.Together(8, func(int) *servertest.Response { return accept(r.Anonymous(), link, servertest.Password) }))

		revoked, reissued, late := invite(t, r, "kim"), invite(t, r, "KIM"), invite(t, r, "lee")
		accept(r.Anonymous(), revoked.MagicLinkURL, servertest.Password).ExpectProblem(400, "BootstrapInvite.TokenUsed")
		r.Advance(7*24*time.Hour - time.Minute)
		require.Equal(t, "KIM", accept(r.Anonymous(), reissued.MagicLinkURL, servertest.Password).Expect(200).String("UserName"))
		r.Advance(time.Minute)
		accept(r.Anonymous(), late.MagicLinkURL, servertest.Password).ExpectProblem(400, "BootstrapInvite.TokenExpired")
	})
}

func TestUnknownTokensAreLimited(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		link, visitor := invite(t, r, "sam").MagicLinkURL, r.Anonymous().WithIP("192.0.2.1")
		for range 11 {
			accept(visitor, link, "weak").Expect(400)
		}
		for range 5 {
			visitor.Get("/bootstrap?token=unknown").Expect(400)
			accept(visitor, "/bootstrap?token=unknown", servertest.Password).ExpectProblem(400, "BootstrapInvite.TokenUnknown")
		}
		require.NotEmpty(t, accept(visitor, link, servertest.Password).Expect(429).Header.Get("Retry-After"))
		visitor.WithIP("192.0.2.2").Get(link).Expect(200)
		r.Advance(15 * time.Minute)
		accept(visitor, link, servertest.Password).Expect(200)
	})
}

func TestALinkSkipsNoSecondFactor(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		app, browser := logintest.AddApp(t, r, r.Admin.Client), r.Anonymous()
		logintest.ExpectPending(t, browser, accept(browser, invite(t, r, "admin").MagicLinkURL, logintest.NewPassword))
		r.Admin.Get("/api/account/me").Expect(401)
		logintest.Answer(browser, "Code", app.Next()).Expect(200)

		logintest.SetPolicy(t, r, policy.Change{RequireSecondFactor: new(policy.Admins)})
		browser = r.Anonymous()
		enrol := browser.Open(invite(t, r, "sam").MagicLinkURL).Submit("Save and sign in", url.Values{"password": {servertest.Password}, "confirm": {servertest.Password}})
		browser.Get("/api/account/me").Expect(401)
		app.Secret = enrol.Find(".copy code").Text()
		offer := enrol.Submit("Add the app", url.Values{"code": {app.At(0)}})
		require.Equal(t, "/", offer.Find("a.button").AttrOr("href", ""), "codes are offered once")
	})
}

func TestALinkAdoptsNoAccountThatCameLater(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		link := invite(t, r, "sam").MagicLinkURL
		squatter := r.NewUser("sam")
		accept(r.Anonymous(), link, logintest.NewPassword).Expect(409)
		require.Empty(t, squatter.Get("/api/account/me").Expect(200).Value("Roles"))
	})
}

func TestEnsureAdmin(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		ctx, open := r.Context(), invite(t, r, "sam")
		_, err := r.Invites.EnsureAdmin(ctx, users.Profile{Email: open.Email}, "weak")
		require.True(t, problem.HasCode(err, "Password.Policy"), err)
		first, err := r.Invites.EnsureAdmin(ctx, users.Profile{Email: open.Email}, servertest.Password)
		require.NoError(t, err)
		require.NoError(t, tenancy.DB(ctx).Model(first).UpdateColumn("active", false).Error)
		again, err := r.Invites.EnsureAdmin(ctx, users.Profile{Email: strings.ToUpper(open.Email)}, logintest.NewPassword)
		require.NoError(t, err)
		require.Equal(t, first.ID, again.ID)
		r.Anonymous().SignIn("sam", logintest.NewPassword)
		accept(r.Anonymous(), open.MagicLinkURL, servertest.Password).ExpectProblem(400, "BootstrapInvite.TokenUsed")

		var groups []string
		require.NoError(t, tenancy.DB(ctx).Table("user_groups").Pluck("group_id", &groups).Error)
		require.Len(t, groups, 2)
		require.Equal(t, groups[0], groups[1])
		_, err = r.Invites.EnsureAdmin(ctx, users.Profile{UserName: "kim", Email: open.Email}, servertest.Password)
		require.True(t, problem.HasCode(err, "User.EmailTaken"), err)
	})
}

func TestFirstAdmins(t *testing.T) {
	testenv.Engines(t, func(t *testing.T, dialect dbpool.Dialect) {
		d := servertest.New(t, dialect)
		system := d.Realm(t, tenancy.SystemSlug)
		setupLink := func() string {
			link, err := d.Invites.IssueSetup(system.Context())
			require.NoError(t, err)
			return link
		}
		stale, link, operator := setupLink(), setupLink(), system.Anonymous()
		setUp := func(link, email string) *servertest.Response {
			return operator.Post("/api/account/bootstrap-admin", JSON{"Token": servertest.TokenOf(link), "Password": servertest.Password, "UserName": "root", "Email": email})
		}
		setUp(stale, "root@example.com").ExpectProblem(400, "BootstrapInvite.TokenUsed")
		setUp(link, "not an address").Expect(400)
		operator.CSRF = setUp(link, "root@example.com").Expect(200).String("CsrfToken")
		require.Empty(t, setupLink())

		first := operator.Post("/api/admin/realms", JSON{"Slug": "acme", "DisplayName": "Acme", "InitialAdmin": JSON{"UserName": "sam", "Email": "sam@example.com"}}).
			Expect(201).String("InitialAdminInvite.MagicLinkUrl")
		acme := d.Realm(t, "acme")
		acme.Advance(60 * 24 * time.Hour)
		acme.RunJobs()
		resent := operator.Post("/api/admin/realms/acme/resend-bootstrap-invite", nil).Expect(200)
		require.Equal(t, "sam@example.com", resent.String("Email"))
		accept(acme.Anonymous(), first, servertest.Password).ExpectProblem(400, "BootstrapInvite.TokenUsed")
		accept(system.Anonymous(), resent.String("MagicLinkUrl"), servertest.Password).ExpectProblem(400, "BootstrapInvite.TokenUnknown")
		accept(acme.Anonymous(), resent.String("MagicLinkUrl"), servertest.Password).Expect(200)
		operator.Post("/api/admin/realms/acme/resend-bootstrap-invite", nil).ExpectProblem(409, "BootstrapInvite.AlreadyAccepted")
	})
}

func TestALinkGivesNoMoreThanItsIssuerHeld(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		created := r.NewUser("manager", "auth:admin").Post("/api/admin/users", JSON{"UserName": "cto", "Email": "cto@" + r.Slug + ".example.com"}).Expect(201)
		cto, seen := "/api/admin/users/"+created.String("Id"), created.String("Invite.MagicLinkUrl")
		r.Anonymous().Get(seen).Expect(200)
		r.Admin.Patch(cto, JSON{"Groups": []string{rbac.Administrators}}).Expect(200)
		accept(r.Anonymous(), seen, servertest.Password).ExpectProblem(400, "BootstrapInvite.TokenUsed")
		r.Admin.Post(cto+"/confirm-email", servertest.JSON{"Email": r.Admin.Get(cto).String("Email")}).Expect(204)
		accept(r.Anonymous(), r.Admin.Post(cto+"/send-reset", nil).Expect(200).String("MagicLinkUrl"), servertest.Password).Expect(200)
	})
}

func TestAFirstAdminWhoGotInAnotherWayIsNotInvitedAgain(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		sam := users.Profile{UserName: "sam", Email: "sam@" + r.Slug + ".example.com"}
		operator, slug := r.System(t).Admin, servertest.Unique("acme")
		operator.Post("/api/admin/realms", JSON{"Slug": slug, "DisplayName": "Acme", "InitialAdmin": JSON{"UserName": sam.UserName, "Email": sam.Email}}).Expect(201)
		acme := r.Deployment.Realm(t, slug)
		user, err := acme.Invites.EnsureAdmin(acme.Context(), sam, servertest.Password)
		require.NoError(t, err)
		browser := acme.Anonymous()
		browser.SignIn("sam", servertest.Password)
		browser.Patch("/api/admin/users/"+user.ID, JSON{"Email": "moved@example.com"}).Expect(200)
		operator.Post("/api/admin/realms/"+slug+"/resend-bootstrap-invite", nil).ExpectProblem(409, "BootstrapInvite.AlreadyAccepted")
	})
}

func TestALinkChecksThePasswordAgainstThePresentName(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		created := r.Admin.Post("/api/admin/users", JSON{"UserName": "tmp", "Email": "tmp@" + r.Slug + ".example.com"}).Expect(201)
		link := created.String("Invite.MagicLinkUrl")
		r.Admin.Patch("/api/admin/users/"+created.String("Id"), JSON{"UserName": "margarethe"}).Expect(200)
		accept(r.Anonymous(), link, "Margarethe-2031!x").ExpectProblem(400, "Password.Policy")
		accept(r.Anonymous(), link, servertest.Password).Expect(200)
	})
}

func TestAPromotedAccountLosesItsOtherWaysIn(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		ops := r.NewUser("ops")
		logintest.AddApp(t, r, ops.Client)
		codes, browser := logintest.RecoveryCodes(ops.Client), r.Anonymous()
		accept(browser, invite(t, r, "ops").MagicLinkURL, logintest.NewPassword).Expect(200)
		require.Equal(t, []any{rbac.Admin}, browser.Get("/api/account/me").Expect(200).Value("Roles"), "no second factor is due")
		r.Anonymous().Post("/api/account/password/recover", JSON{"UserName": "ops", "Code": codes[0], "NewPassword": servertest.Password}).
			ExpectProblem(401, "Recovery.InvalidCode")
	})
}
