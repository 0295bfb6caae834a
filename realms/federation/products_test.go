package federation_test

import (
	"net/http"
	"net/url"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/rbac"
	"realmgate/realms/federation/upstream/upstreamtest"
	"realmgate/realms/login/logintest"
)

var partnerDomain = []string{"partner.example"}

// expectUnlinked fails unless these claims lead to no account.
func (f *fixture) expectUnlinked(claims fields) {
	f.t.Helper()
	browser := f.Anonymous()
	assert.Equal(f.t, "/providers/unlinked", f.attempt(browser, claims).Location().Path, claims)
	expectAnonymous(browser)
}

func TestWhoseAddressAProductVouchesFor(t *testing.T) {
	each(t, body{"Domains": partnerDomain, "TrustEmail": true}, func(t *testing.T, f *fixture) {
		f.expectUnlinked(fields{"email": "guest@partner.example", "xms_edov": false})
		f.Admin.Patch(partner, body{"Preset": "entra"}).Expect(200)
		f.expectUnlinked(fields{"email": "guest@partner.example", "idp": "https://sts.example/home/"})
		f.Admin.Patch(partner, body{"TrustEmail": false}).Expect(200)
		f.signIn(fields{"sub": "member", "email": "member@partner.example", "xms_edov": true})

		f.Admin.Patch(partner, body{"Preset": "google", "TrustEmail": true}).Expect(200)
		f.expectUnlinked(fields{"email": "sam@partner.example", "email_verified": true})
		f.signIn(fields{"email": "sam@partner.example", "email_verified": true, "hd": "partner.example"})
		f.Admin.Patch(partner, body{"Domains": []string{}}).Expect(200)
		_, me := f.signIn(fields{"sub": "personal", "email": "kim@partner.example", "email_verified": true})
		assert.Equal(t, "kim@partner.example", me.String("Email"), "where anyone gets an account, a personal one does")

		f.Admin.Patch(partner, body{"Preset": "nobody"}).ExpectProblem(400, "Request.Invalid")
		f.Admin.Patch(partner, body{"Kind": "other"}).Expect(400)
	})
}

func TestUserInfoIsAskedForWhatIsMissing(t *testing.T) {
	each(t, body{"Domains": partnerDomain, "RolePreset": false}, func(t *testing.T, f *fixture) {
		through := func(s script) string {
			t.Helper()
			f.provider.Play(s)
			browser := f.Anonymous()
			browser.Get(f.depart(browser, "").String()).Expect(303)
			if me := browser.Get("/api/account/me"); me.Status == 200 {
				return me.String("UserName")
			}
			return ""
		}
		answering := func(status int) map[string]http.HandlerFunc {
			return map[string]http.HandlerFunc{upstreamtest.UserInfo: upstreamtest.Answer(status, "")}
		}
		const email = "sam@partner.example"
		assert.Equal(t, email, through(script{Claims: fields{"email": email}, UserInfo: fields{"email": email, "email_verified": true}}))

		f.Admin.Patch(partner, body{"TrustEmail": true}).Expect(200)
		assert.Equal(t, email, through(script{Claims: fields{"email": email}, Handlers: answering(500)}), "a linked account doesn't need it")
		assert.Empty(t, through(script{Claims: fields{"sub": "kim", "email": "kim@partner.example"}, Handlers: answering(500)}))

		f.Admin.Patch(partner, body{"Domains": []string{}}).Expect(200)
		assert.Equal(t, "pat", through(script{Claims: fields{"sub": "pat", "upn": "pat@corp.example"}, Handlers: answering(401)}))
	})
}

func TestUnknownGroupsGiveNothingAndTakeOnlyAdminRights(t *testing.T) {
	each(t, nil, func(t *testing.T, f *fixture) {
		f.Admin.Post(rolesAPI, body{"Name": "wiki"}).Expect(201)
		f.Admin.Post(groupsAPI, body{"Name": "Sales"}).Expect(201)
		f.Admin.Patch(partner, body{
			"RoleClaim": "groups", "RoleMappings": []body{{"Value": "it", "Role": rbac.Manager}, {"Value": "all", "Role": "wiki"}},
			"GroupMappings": []body{{"Value": "it", "Group": rbac.Administrators}, {"Value": "all", "Group": "Sales"}},
		}).Expect(200)
		email := "sam@" + f.Slug + ".example.com"
		_, me := f.signIn(fields{"groups": []string{"it", "all"}, "email": email, "email_verified": true})
		sam := usersAPI + "/" + me.String("Id")

		overage := fields{"_claim_names": fields{"groups": "src1"}}
		browser, _ := f.signIn(overage)
		assert.Contains(t, browser.Open("/account/providers").Text(), "did not list all of your groups")
		account := f.Admin.Get(sam)
		assert.Equal(t, []any{[]any{"wiki"}, []any{"Sales"}}, []any{account.Value("Roles"), account.Value("Groups")})
		health := f.Admin.Get(partner + "/health")
		assert.Equal(t, []string{"failing", "Upstream.GroupsUnknown"}, []string{health.String("Status"), health.String("Recent.0.Reason")})
		f.RunJobs()
		assert.Contains(t, f.Mail.Wait(t, email).Subject, "admin rights")

		_, newcomer := f.signIn(fields{"sub": "kim", "hasgroups": true})
		assert.Empty(t, newcomer.Value("Roles"))
		f.signIn(fields{"groups": []string{}})
		assert.Empty(t, f.Admin.Get(sam).Value("Groups"), "an empty list is known")
	})
}

func TestASilentProviderConfirmsNoStepUp(t *testing.T) {
	each(t, nil, func(t *testing.T, f *fixture) {
		owner := fields{"roles": "owner"}
		browser, _ := f.signIn(owner)
		f.Advance(11 * time.Minute)
		stale := func() {
			t.Helper()
			browser.CSRF = browser.Get("/api/account/me").Expect(200).String("CsrfToken")
			browser.Patch(partner, body{"Name": "Mine"}).ExpectProblem(403, "Auth.StepUpRequired")
		}
		asked := browser.Get(f.depart(browser, "prompt=login").String()).Expect(303)
		assert.Equal(t, "/login/second-factor", asked.Location().Path)
		stale()
		f.attempt(browser, owner).Expect(303)
		stale()

		other, _ := f.signIn(owner)
		app := logintest.AddApp(t, f.Realm, other)
		browser.Get(f.depart(browser, "prompt=login").String()).Expect(303)
		browser.CSRF = logintest.Answer(browser, "Code", app.Next()).Expect(200).String("CsrfToken")
		browser.Patch(partner, body{"Name": "Mine"}).Expect(200)
	})
}

func TestProvidersThatWantItTheirWay(t *testing.T) {
	each(t, nil, func(t *testing.T, f *fixture) {
		picky := upstreamtest.New(t)
		picky.Play(script{SecretInBodyOnly: true})
		saved := f.Admin.Post(providers, input(picky.URL+upstreamtest.Discovery+"?appid=42",
			body{"Name": "Picky", "Oidc": body{"FormPost": true}}))
		assert.Equal(t, picky.URL, saved.Expect(201).String("Issuer"))
		assert.Equal(t, map[string]any{"SecretInBody": true, "FormPost": true, "DiscoveryQuery": "appid=42"}, saved.Value("Oidc"))
		assert.Equal(t, true, f.Admin.Patch(providers+"/picky", body{"Oidc": body{"DiscoveryQuery": "appid=42"}}).Value("Oidc.FormPost"))

		browser := f.Anonymous()
		leaving := browser.Get("/providers/picky/login").Location()
		assert.Equal(t, "form_post", leaving.Query().Get("response_mode"))
		answer := picky.Approve(t, leaving.String()).Query()
		// The post comes from another site, so it has no cookies.
		onward := f.Anonymous().WithHeader("Origin", picky.URL).Post("/providers/picky/callback", answer).Expect(303).Location()
		expectFailure(t, f.Anonymous().Get(onward.String()), 400, "Provider.UnknownState")
		browser.Get(onward.String()).Expect(303)
		browser.Get("/api/account/me").Expect(200)
		require.NotEmpty(t, picky.Seen(upstreamtest.Discovery))
		for _, query := range picky.Seen(upstreamtest.Discovery) {
			assert.Equal(t, url.Values{"appid": {"42"}}, query)
		}
	})
}
