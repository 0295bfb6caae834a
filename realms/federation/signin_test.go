package federation_test

import (
	"net/url"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/internal/problem"
	"realmgate/rbac"
	"realmgate/realms/federation/upstream/upstreamtest"
	"realmgate/realms/users"
	"realmgate/tenancy"
)

func TestFirstSignInCreatesAnAccount(t *testing.T) {
	each(t, nil, func(t *testing.T, f *fixture) {
		_, me := f.signIn(fields{"email": "Sam@partner.example", "email_verified": true, "preferred_username": "sam", "given_name": "Sam", "family_name": "Lee"})
		user, err := f.Users.Get(f.Context(), me.String("Id"))
		require.NoError(t, err)
		assert.Equal(t, users.Profile{UserName: "sam", Email: "Sam@partner.example", Firstname: "Sam", Lastname: "Lee"}, user.Profile)
		assert.True(t, user.EmailVerified)
		assert.Empty(t, user.PasswordHash)
		assert.Equal(t, user.ID, f.lastEvent("security.login").ActorID)
		assert.Equal(t, user.ID, f.lastEvent("security.identity_link").TargetID)

		_, again := f.signIn(fields{"email": f.Admin.Email, "email_verified": true})
		assert.Equal(t, user.ID, again.String("Id"), "the subject decides, not the email")

		second := upstreamtest.New(t)
		f.Admin.Post(providers, input(second.URL, body{"Name": "Second"})).Expect(201)
		elsewhere, err := f.Federation.UserForIDToken(f.Context(), second.IDToken())
		require.NoError(t, err)
		assert.NotEqual(t, user.ID, elsewhere.User.ID, "the same subject at another issuer is another person")

		for _, c := range []struct {
			claims      fields
			name, email string
		}{
			{fields{"sub": "1", "email": "kim@partner.example", "preferred_username": "boss@partner.example"}, `^boss$`, ""},
			{fields{"sub": "2", "email": "kim@partner.example", "email_verified": "true"}, `^kim@partner.example$`, "kim@partner.example"},
			{fields{"sub": "3", "preferred_username": "ADMIN"}, `^admin-[0-9a-f]{8}$`, ""},
			{fields{"sub": "4", "preferred_username": "a\nb", "email": "not an address", "name": 7}, `^partner-[0-9a-f]{8}$`, ""},
		} {
			_, me := f.signIn(c.claims)
			assert.Regexp(t, c.name, me.String("UserName"))
			assert.Equal(t, c.email, me.String("Email"))
		}

		require.NoError(t, tenancy.DB(f.Context()).Model(user).Update("active", false).Error)
		browser := f.Anonymous()
		expectFailure(t, f.attempt(browser, nil), 401, "Identity.AccountDisabled")
		expectAnonymous(browser)
	})
}

func TestDomainsAndTrustDecideWhoGetsAnAccount(t *testing.T) {
	each(t, body{"Domains": []string{"partner.example"}}, func(t *testing.T, f *fixture) {
		refused := func(claims fields) {
			t.Helper()
			browser := f.Anonymous()
			assert.Equal(t, "/providers/unlinked", f.attempt(browser, claims).Location().Path)
			assert.Equal(t, "Identity.NotLinked", f.lastEvent("security.login").Reason)
			expectAnonymous(browser)
		}
		refused(fields{"email": "sam@sub.partner.example", "email_verified": true})
		refused(fields{"email": "sam@partner.example"})
		f.Admin.Patch(partner, body{"TrustEmail": true}).Expect(200)
		refused(fields{"email": "sam@partner.example", "email_verified": false})
		f.signIn(fields{"email": "sam@PARTNER.example"})

		f.Admin.Patch(partner, body{"CreateUsers": false}).Expect(200)
		refused(fields{"sub": "kim", "email": "kim@partner.example"})
		f.signIn(nil)
	})
}

func TestConcurrentFirstSignInsMakeOneAccount(t *testing.T) {
	each(t, nil, func(t *testing.T, f *fixture) {
		var group sync.WaitGroup
		for range 6 {
			browser := f.Anonymous()
			back := f.depart(browser, "")
			group.Go(func() { assert.Equal(t, 303, browser.Get(back.String()).Status) })
		}
		group.Wait()
		assert.Len(t, f.Events("user.create"), 2, "the admin and one more")
	})
}

func TestStateIsBoundToTheBrowser(t *testing.T) {
	each(t, nil, func(t *testing.T, f *fixture) {
		const unknown = "Provider.UnknownState"
		browser, stranger := f.Anonymous(), f.Anonymous()
		tabA, tabB := f.depart(browser, "return_to=%2Fa%3Fx%3D%252B"), f.depart(browser, "return_to=https://elsewhere.example")
		f.depart(stranger, "")
		expectFailure(t, stranger.Get(tabA.String()), 400, unknown)
		expectAnonymous(stranger)

		f.Admin.Post(providers, input(upstreamtest.New(t).URL, body{"Name": "Second"})).Expect(201)
		expectFailure(t, browser.Get(strings.Replace(tabA.String(), "/partner/", "/second/", 1)), 400, unknown)

		other := f.NewRealm(t)
		other.Admin.Post(providers, input(f.provider.URL, nil)).Expect(201)
		visitor := other.Anonymous()
		there, _ := url.Parse(other.Issuer)
		visitor.Jar.SetCookies(there, browser.Jar.Cookies(tabA))
		expectFailure(t, visitor.Get(tabA.RequestURI()), 400, unknown)

		stranger = f.Anonymous() // one who has copied the cookies
		stranger.Jar.SetCookies(tabA, browser.Jar.Cookies(tabA))
		assert.Equal(t, f.Issuer+"/a?x=%2B", browser.Get(tabA.String()).Location().String())
		assert.Equal(t, f.Issuer+"/", browser.Get(tabB.String()).Location().String())
		expectFailure(t, browser.Get(tabA.String()), 400, unknown)
		expectFailure(t, stranger.Get(tabA.String()), 401, "Upstream.CodeRejected")

		browser = f.Anonymous()
		var last *url.URL
		for range 10 {
			last = f.depart(browser, "")
		}
		assert.Len(t, browser.Jar.Cookies(last), 4)
		f.Advance(16 * time.Minute)
		expectFailure(t, browser.Get(last.String()), 400, unknown)
		expectFailure(t, browser.Get("/providers/partner/login?return_to=/"+strings.Repeat("x", 4000)), 400, "Request.TooLong")
	})
}

func TestMisbehavingProviderGivesNoSession(t *testing.T) {
	each(t, nil, func(t *testing.T, f *fixture) {
		now := time.Now().Unix()
		for code, s := range map[string]script{
			"IdToken.BadSignature":  {SignWith: &jose.SigningKey{Algorithm: jose.ES256, Key: upstreamtest.NewKey().Key}},
			"IdToken.UnknownKey":    {Header: fields{"kid": "other"}},
			"IdToken.WrongIssuer":   {Claims: fields{"iss": "https://other.example"}},
			"IdToken.WrongAudience": {Claims: fields{"aud": "other"}},
			"IdToken.WrongParty":    {Claims: fields{"aud": []string{upstreamtest.ClientID, "other"}}},
			"IdToken.Expired":       {Claims: fields{"exp": now - 3600}},
			"IdToken.NotYetValid":   {Claims: fields{"nbf": now + 3600}},
			"IdToken.WrongNonce":    {Claims: fields{"nonce": "other"}},
		} {
			f.provider.Play(s)
			browser := f.Anonymous()
			expectFailure(t, browser.Get(f.depart(browser, "").String()), 401, code)
			expectAnonymous(browser)
			assert.Equal(t, code, f.lastEvent("security.login").Reason)
			assert.Equal(t, code, f.Admin.Get(partner+"/health").String("Recent.0.Reason"))
		}
		browser := f.Anonymous()
		back := f.depart(browser, "")
		f.provider.Play(down())
		expectFailure(t, browser.Get(back.String()), 503, "Upstream.Unreachable")
		assert.Len(t, f.Events("user.create"), 1)
		assert.NotContains(t, f.Logs(), "provider internals")
	})
}

func TestRolesFollowTheClaim(t *testing.T) {
	each(t, nil, func(t *testing.T, f *fixture) {
		for value, role := range map[string]string{"owner": rbac.Admin, "admin": rbac.Manager, "auditor": rbac.Auditor, "operator": rbac.ApplicationManager} {
			_, me := f.signIn(fields{"roles": []string{"other", value}})
			assert.Equal(t, []any{role}, me.Value("Roles"))
		}
		earlier, me := f.signIn(fields{"roles": "owner"})
		earlier.Get(providers).Expect(200)
		for _, claims := range []fields{{"roles": []string{"Owner", rbac.Admin}}, {"groups": []string{"owner"}}} {
			browser, _ := f.signIn(claims)
			browser.Get(providers).Expect(403)
			earlier.Get(providers).Expect(403)
		}
		assert.Equal(t, me.String("Id"), f.lastEvent("user.map_roles").TargetID)

		roles := func() any { return earlier.Get("/api/account/me").Expect(200).Value("Roles") }
		f.Admin.Patch(partner, body{"RoleClaim": "cognito:groups"}).Expect(200)
		f.signIn(fields{"cognito:groups": []string{"owner", "auditor"}})
		assert.Equal(t, []any{rbac.Admin, rbac.Auditor}, roles())
		f.Admin.Patch(partner, body{"RoleMappings": []body{{"Value": "auditor", "Role": rbac.Auditor}}}).Expect(200)
		assert.Equal(t, []any{rbac.Auditor}, roles(), "a removed mapping applies at once")

		local := f.NewUser("local", rbac.Viewer)
		f.link(local.Client, fields{"sub": "local"}).Expect(200)
		_, me = f.signIn(fields{"sub": "local"})
		assert.Equal(t, []any{rbac.Viewer}, me.Value("Roles"), "an admin's own grant stays")

		f.Admin.Delete(partner).Expect(204)
		expectAnonymous(earlier)
		local.Get("/api/account/me").Expect(200)
	})
}

func TestProviderOfTheLastAdminStays(t *testing.T) {
	each(t, nil, func(t *testing.T, f *fixture) {
		owner, _ := f.signIn(fields{"roles": "owner"})
		require.NoError(t, tenancy.DB(f.Context()).Exec("UPDATE users SET active = false WHERE id = ?", f.Admin.ID).Error)
		owner.Delete(partner).Expect(409)
		owner.Patch(partner, body{"Enabled": false}).Expect(409)
		owner.Patch(partner, body{"RoleMappings": []body{}}).Expect(409)
		owner.Delete(partner + "/identities/" + owner.Get(partner+"/identities").String("Items.0.Id")).Expect(409)
		owner.Get(providers).Expect(200)
	})
}

func TestBareIDToken(t *testing.T) {
	each(t, nil, func(t *testing.T, f *fixture) {
		token := func(claims fields) string {
			f.provider.Play(script{Claims: claims})
			return f.provider.IDToken()
		}
		refused := func(code, raw string) {
			t.Helper()
			_, err := f.Federation.UserForIDToken(f.Context(), raw)
			require.Error(t, err)
			assert.Equal(t, []any{401, code}, []any{problem.From(err).Status, problem.From(err).Code})
		}
		asOwner := token(fields{"roles": "owner", "token_use": "id"})
		in, err := f.Federation.UserForIDToken(f.Context(), asOwner)
		require.NoError(t, err)
		access, err := f.RBAC.ForUser(f.Context(), in.User.ID)
		require.NoError(t, err)
		assert.Equal(t, []string{rbac.Admin}, access.RoleNames())

		f.Advance(time.Minute)
		browser, me := f.signIn(nil)
		assert.Equal(t, in.User.ID, me.String("Id"))
		_, err = f.Federation.UserForIDToken(f.Context(), asOwner)
		require.NoError(t, err)
		browser.Get(providers).Expect(403) // the older token brought no role back

		refused("IdToken.Malformed", "x")
		refused("IdToken.BadSignature", asOwner[:strings.LastIndex(asOwner, ".")+1]+strings.Repeat("A", 86))
		refused("IdToken.WrongType", token(fields{"token_use": "access"}))
		refused("IdToken.WrongAudience", token(fields{"aud": "other"}))
		refused("IdToken.Expired", token(fields{"exp": 1}))
		refused("Identity.NotLinked", token(fields{"sub": "other", "email": f.Admin.Email, "email_verified": true}))
		_, err = f.Federation.UserForIDToken(f.NewRealm(t).Context(), asOwner)
		assert.True(t, problem.HasCode(err, "IdToken.WrongIssuer"))
		f.Admin.Patch(partner, body{"Enabled": false}).Expect(200)
		refused("IdToken.WrongIssuer", asOwner)
	})
}
