package federation_test

import (
	"net/url"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/oauth/oauthtest"
	"realmgate/rbac"
	"realmgate/realms/admission"
	"realmgate/realms/login/logintest"
	"realmgate/realms/login/policy"
)

func verified(subject, email string) fields {
	return fields{"sub": subject, "email": email, "email_verified": true}
}

// addUser makes <name>@partner.example, with a verified address and no password unless changes say otherwise.
func (f *fixture) addUser(name string, changes body) string {
	f.t.Helper()
	in := body{"UserName": name, "Email": name + "@partner.example", "EmailVerified": true}
	for field, value := range changes {
		in[field] = value
	}
	return f.Admin.Post(usersAPI, in).Expect(201).String("Id")
}

// test runs the admin's test sign-in, and returns its result page.
func (f *fixture) test(claims fields) *servertest.Response {
	f.t.Helper()
	f.provider.Play(script{Claims: claims})
	leaving := f.Admin.Open("/admin/providers/partner/test").Submit("Start the test", nil).Expect(303)
	return f.Admin.Get(f.provider.Approve(f.t, leaving.Location().String()).String())
}

func TestLinkByEmail(t *testing.T) {
	each(t, body{"Domains": partnerDomain, "CreateUsers": false}, func(t *testing.T, f *fixture) {
		sam := f.addUser("sam", nil)
		f.expectUnlinked(verified("1", "sam@partner.example"))
		f.Admin.Patch(partner, body{"LinkByEmail": true, "Domains": []string{}}).Expect(400)
		f.Admin.Patch(partner, body{"LinkByEmail": true}).Expect(200)

		f.addUser("boss", body{"Roles": []string{rbac.Viewer}})
		f.addUser("squatter", body{"EmailVerified": false, "Password": servertest.Password})
		f.addUser("outsider", body{"Email": "out@other.example"})
		f.addUser("named@partner.example", body{"Email": "named@other.example"})
		for _, email := range []string{"boss@partner.example", "squatter@partner.example", "out@other.example", "named@partner.example"} {
			f.expectUnlinked(verified("1", email))
		}
		f.expectUnlinked(fields{"sub": "1", "email": "sam@partner.example"})

		_, me := f.signIn(verified("1", "SAM@partner.example"))
		assert.Equal(t, sam, me.String("Id"))
		f.expectUnlinked(verified("2", "sam@partner.example"))

		invited := f.Admin.Post(usersAPI, body{"UserName": "kim", "Email": "kim@partner.example"}).Expect(201)
		_, me = f.signIn(verified("3", "kim@partner.example"))
		assert.Equal(t, invited.String("Id"), me.String("Id"))
		token := servertest.TokenOf(invited.String("Invite.MagicLinkUrl"))
		require.NotEmpty(t, token)
		f.Anonymous().Post("/api/account/bootstrap-admin", body{"Token": token, "Password": servertest.Password}).Expect(400)

		// An admin's account takes the word of an admin who holds as much.
		f.Admin.Post(rolesAPI, body{"Name": "connections", "Permissions": []string{"idp:provider:write"}}).Expect(201)
		clerk := f.NewUser("clerk", "connections")
		clerk.Post(partner+"/identities", body{"User": "outsider", "Subject": "4"}).Expect(403)
		f.Admin.Post(partner+"/identities", body{"User": "nobody", "Subject": "4"}).Expect(400)
		f.Admin.Post(partner+"/identities", body{"User": "boss", "Subject": "4"}).Expect(204)
		_, me = f.signIn(fields{"sub": "4"})
		assert.Equal(t, "boss", me.String("UserName"))
		f.Admin.Patch(partner, body{"RoleMappings": []body{}}).Expect(200)
		clerk.Patch(partner, body{"Domains": []string{"other.example"}}).ExpectProblem(403, "Auth.Escalation")
	})
}

func TestATestSignInChangesNothing(t *testing.T) {
	each(t, body{"Enabled": false, "GroupClaim": "groups"}, func(t *testing.T, f *fixture) {
		before := len(f.Events(""))
		result := f.test(fields{"preferred_username": "sam", "roles": "auditor", "groups": []string{"not-mapped"}}).Expect(200).Text()
		for _, shown := range []string{"It would be created", rbac.Auditor, "not-mapped"} {
			assert.Contains(t, result, shown)
		}
		assert.Len(t, f.Events(""), before)
		assert.Equal(t, "admin", f.Admin.Get("/api/account/me").String("UserName"))
		assert.Equal(t, "0", f.Admin.Get(partner+"/identities").String("TotalCount"))
		expectFailure(t, f.test(fields{"aud": "other"}), 401, "IdToken.WrongAudience")
		auditor := f.NewUser("auditor", rbac.Auditor)
		assert.NotContains(t, auditor.Open("/admin/providers/partner/test").Expect(200).Text(), "Start the test")
		auditor.Post("/admin/providers/partner/test", url.Values{"csrf_token": {auditor.CSRF}}).Expect(403)
	})
}

func TestEnforcingNeedsATestAndABreakGlassAdmin(t *testing.T) {
	each(t, body{"Domains": partnerDomain}, func(t *testing.T, f *fixture) {
		f.Admin.Patch(partner, body{"Enforced": true}).ExpectProblem(409, "Provider.Unproven")
		f.test(nil).Expect(200)
		f.Admin.Patch(partner, body{"Oidc": body{"FormPost": true}}).Expect(200)
		f.Admin.Patch(partner, body{"Enforced": true}).ExpectProblem(409, "Provider.Unproven")
		f.test(nil).Expect(200)

		f.AddUser("plain")
		f.addUser("keyless", body{"Groups": []string{rbac.Administrators}})
		for _, unfit := range []string{"nobody", "plain", "keyless"} {
			refused := f.Admin.Patch(partner, body{"Enforced": true, "BreakGlassAdmin": unfit}).Expect(400)
			assert.Equal(t, "BreakGlassAdmin", refused.String("errors.0.field"))
		}
		assert.Equal(t, f.Admin.ID, f.Admin.Patch(partner, body{"Enforced": true}).Expect(200).String("BreakGlassAdmin"))
		f.Admin.Patch(partner, body{"Enabled": false}).Expect(400)
		f.Admin.Open("/admin/providers/partner").Submit("Save", nil).Expect(200)
		assert.Equal(t, true, f.Admin.Get(partner).Value("Enforced"))
	})
}

func TestLinkingFromARoutedAddressEndsAtTheApp(t *testing.T) {
	each(t, body{"Domains": partnerDomain, "CreateUsers": false}, func(t *testing.T, f *fixture) {
		f.addUser("sam", body{"Password": servertest.Password})
		app, browser := oauthtest.Register(t, f.Realm, nil), f.Anonymous()
		f.provider.Play(script{Claims: verified("1", "sam@partner.example")})
		assert.Equal(t, "/providers/unlinked", f.through(browser, app.Authorize(browser)).URL.Path)

		page := browser.Open("/providers/link")
		assert.NotContains(t, page.Text(), "Continue with Partner")
		page = page.Submit("Sign in", url.Values{"username": {"sam@partner.example"}}).Expect(400)
		confirm := page.Submit("Sign in", url.Values{"password": {servertest.Password}})
		assert.NotEmpty(t, app.CodeIn(confirm.Submit("Link accounts", nil)))
	})
}

func TestEnforcedDomainsGetInThroughTheProviderOnly(t *testing.T) {
	each(t, body{"Domains": partnerDomain, "LinkByEmail": true}, func(t *testing.T, f *fixture) {
		byPassword := func(name, password string) *servertest.Response {
			return f.Anonymous().Post("/api/account/login", body{"UserName": name, "Password": password})
		}
		id := f.addUser("sam", body{"Password": servertest.Password})
		rescue := f.addUser("rescue", body{"Password": servertest.Password, "Groups": []string{rbac.Administrators}})
		f.addUser("boss", body{"Password": servertest.Password, "Roles": []string{rbac.Viewer}})
		sam := f.Anonymous()
		sam.SignIn("sam", servertest.Password)
		f.test(nil).Expect(200)
		f.Admin.Patch(partner, body{"Enforced": true, "BreakGlassAdmin": "rescue"}).Expect(200)

		expectAnonymous(sam)
		byPassword("sam@partner.example", servertest.Password).ExpectProblem(403, "Provider.Enforced")
		byPassword("sam", "wrong").ExpectProblem(401, "Login.InvalidCredentials")
		f.Anonymous().Post("/api/account/password/forgot", body{"UserName": "sam"}).Expect(204)
		assert.Equal(t, []string{"not-eligible"}, logintest.Reasons(f.Realm, "security.password_reset_request", id))
		logintest.SetPolicy(t, f.Realm, policy.Change{MailedLinks: new(true)})
		for _, method := range []admission.Method{admission.Passkey, admission.SignInLink, admission.RecoveryCode} {
			assert.Error(t, f.Admission.Allows(f.Context(), id, admission.Way{Method: method}), method)
		}
		assert.NoError(t, f.Admission.Allows(f.Context(), rescue, admission.Way{Method: admission.Passkey}))
		_, me := f.signIn(verified("1", "sam@partner.example"))
		assert.Equal(t, id, me.String("Id"))

		boss := f.Anonymous()
		page := f.attempt(boss, verified("id-of-boss", "boss@partner.example")).Follow().Text()
		assert.Contains(t, page, "Ask an admin to link your account")
		assert.NotContains(t, page, "Sign in and link")

		byPassword("rescue", servertest.Password).Expect(200)
		byPassword("admin", servertest.Password).Expect(200)
		f.Admin.Delete(usersAPI + "/" + rescue).Expect(409)
		f.Admin.Patch(partner, body{"Enforced": false}).Expect(200)
		byPassword("sam", servertest.Password).Expect(200)
	})
}
