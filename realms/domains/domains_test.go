package domains_test

import (
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/internal/testenv"
	"realmgate/internal/testenv/dnstest"
	"realmgate/rbac"
	"realmgate/realms/ops"
	"realmgate/tenancy"
)

func TestMain(m *testing.M) { servertest.Main(m) }

type object = servertest.JSON

const (
	api  = "/api/admin/domains"
	host = "login.acme.test"
	day  = 24 * time.Hour
)

// tenant is a realm whose deployment asks only the test's DNS server.
type tenant struct {
	*servertest.Realm
	t   *testing.T
	dns *dnstest.Server
	// script has every permission, and outlasts the admin's session.
	script *servertest.Client
}

func newTenant(t *testing.T, dialect dbpool.Dialect, settings ...string) tenant {
	dns := dnstest.New(t)
	d := servertest.New(t, dialect, append(settings, "DNS_RESOLVER="+dns.Address)...)
	return tenant{Realm: &servertest.Realm{Deployment: d}, t: t, dns: dns}.neighbour()
}

func (r tenant) neighbour() tenant {
	r.Realm = r.NewRealm(r.t)
	r.script = r.Admin.WithBearer(r.Admin.Post("/api/account/tokens", object{"Name": "script"}).Expect(201).String("Token"))
	return r
}

func (r tenant) claim(name, use string) *servertest.Response {
	return r.script.Post(api, object{"Name": name, "Use": use})
}

func (r tenant) verify(name string) *servertest.Response {
	return r.script.Post(api+"/"+name+"/verify", nil).Expect(200)
}

func (r tenant) state(name string) string {
	return r.script.Get(api + "/" + name).Expect(200).String("State")
}

// prove returns the name of the record.
func (r tenant) prove(name, use string) string {
	claim := r.claim(name, use).Expect(201)
	r.dns.Set(claim.String("Record"), "v=spf1 -all", claim.String("Value"))
	require.Equal(r.t, "proved", r.verify(name).String("State"))
	return claim.String("Record")
}

// servedAt returns the slug of the realm on a host, or "". The host must get a certificate just if it has one.
func (r tenant) servedAt(name string) (slug string) {
	answer := r.Anonymous().WithHeader("Host", name).Get("/api/app-info")
	if answer.Status != 404 {
		slug = answer.Expect(200).String("Realm")
	}
	asked := httptest.NewRecorder()
	ops.Handler(r.Store, ops.NewMetrics(r.Store, "")).ServeHTTP(asked, httptest.NewRequest(http.MethodGet, "/ask?domain="+name, nil))
	require.Equal(r.t, answer.Status, asked.Code)
	return slug
}

func (r tenant) wait(d time.Duration) {
	r.Advance(d)
	r.RunJobs()
}

func TestAHostAnswersOnlyOnceItIsProved(t *testing.T) {
	testenv.Engines(t, func(t *testing.T, dialect dbpool.Dialect) {
		r := newTenant(t, dialect, "BASE_DOMAIN=id.localhost")
		for _, name := range []string{
			"", "https://" + host, "acme", "192.0.2.1", "a.localhost", "*.acme.test", strings.Repeat("a.", 118) + "test",
		} {
			r.claim(name, "host").ExpectProblem(400, "Domain.Invalid")
		}
		r.claim(host, "mail").Expect(400)
		r.NewUser("viewer", rbac.Viewer).Post(api, object{"Name": host, "Use": "host"}).Expect(403)
		r.System(t).Admin.Post(api, object{"Name": host, "Use": "host"}).ExpectProblem(403, "Domain.NotOffered")

		claim := r.claim("Login.Acme.test.", "host").Expect(201)
		record, value := claim.String("Record"), claim.String("Value")
		require.Equal(t, "_realmgate-challenge."+host, record)
		r.claim(host, "email").ExpectProblem(409, "Domain.Exists")
		for says, arrange := range map[string]func(){
			"no such TXT":    func() { r.dns.Set(record) },
			"not have this":  func() { r.dns.Set(record, value+"x") },
			"gave no answer": func() { r.dns.Break(record) },
		} {
			arrange()
			answer := r.verify(host)
			assert.Equal(t, "pending", answer.String("State"))
			assert.Contains(t, answer.String("LastProblem"), says)
			assert.NotContains(t, answer.Body, "127.0.0.1")
			assert.Empty(t, r.servedAt(host))
		}
		r.script.Post(api+"/"+host+"/primary", nil).Expect(404)

		r.dns.Set(record, value)
		r.wait(15 * time.Minute)
		require.Equal(t, "proved", r.state(host))
		require.Equal(t, r.Slug, r.servedAt(host))
		require.Equal(t, r.Host, tenancy.Current(r.Context()).PrimaryDomain, "even a local primary stays until an admin changes it")
		r.prove("bücher.test", "email")
		require.Empty(t, r.servedAt("xn--bcher-kva.test"))

		manager := r.NewUser("manager", rbac.Manager)
		manager.Post(api+"/"+host+"/primary", nil).ExpectProblem(403, "Auth.Escalation")
		manager.Delete(api+"/"+host).ExpectProblem(403, "Auth.Escalation")
		r.Admin.Post(api+"/"+host+"/primary", nil).ExpectProblem(403, "Auth.StepUpRequired")
		r.Admin.SignIn("admin", servertest.Password)
		require.NoError(t, tenancy.DB(r.Context()).Exec(`INSERT INTO factors (id, user_id, kind, name, counter, algorithm, digits, period_seconds,
			domain, created_at) SELECT 'key', id, 'passkey', '', 0, '', 0, 0, ?, created_at FROM users WHERE id = ?`, r.Host, manager.ID).Error)
		warning := r.Admin.Open("/admin/domains/" + host + "/primary")
		assert.Contains(t, warning.Text(), "Apps that use "+r.Issuer+" keep working")
		assert.Contains(t, warning.Text(), "1 passkey will not work there")
		warning.Submit("Make it primary", nil).Expect(200)
		invite := r.script.Post("/api/admin/users", object{"UserName": "kim", "Email": "kim@example.com"}).String("Invite.MagicLinkUrl")
		require.Contains(t, invite, "://"+host+":")

		r.script.Delete(api+"/"+host).ExpectProblem(409, "Domain.IsPrimary")
		r.script.Delete(api + "/" + r.Host).Expect(404)
		r.script.Post(api+"/"+r.Host+"/primary", nil).Expect(204)
		r.script.Delete(api + "/" + host).Expect(204)
		require.Empty(t, r.servedAt(host))
		r.claim(host, "host").Expect(201)
		require.Equal(t, "pending", r.verify(host).String("State"), "the old record must not prove a new claim")
	})
}

func TestAClaimRevealsAndBlocksNothing(t *testing.T) {
	testenv.Engines(t, func(t *testing.T, dialect dbpool.Dialect) {
		a := newTenant(t, dialect, "BASE_DOMAIN=id.provider.test")
		b := a.neighbour()
		a.System(t).Admin.Patch("/api/admin/realms/system", object{"Domains": []string{"localhost", "control.test"}}).Expect(200)
		b.claim(host, "host").Expect(201)
		record := a.prove(host, "host")
		b.script.Delete(api + "/" + host).Expect(204)

		outcome := func(name string) []string {
			claim := b.claim(name, "host")
			if claim.Status != 201 {
				return []string{claim.String("detail")}
			}
			checked := b.verify(name)
			return []string{claim.String("State"), checked.String("State"), checked.String("LastProblem")}
		}
		a.dns.Set("_realmgate-challenge.free.test", "something else")
		assert.Equal(t, outcome("free.test"), outcome(host))
		assert.Equal(t, outcome("unused.test"), outcome("control.test"))
		assert.Equal(t, outcome("nobody.id.provider.test"), outcome(a.Host))

		// The domain changes hands. It moves only once the first realm's proof has lapsed.
		a.dns.Set(record, b.script.Get(api+"/"+host).String("Value"))
		refused := b.verify(host)
		assert.Equal(t, "pending", refused.String("State"))
		assert.NotContains(t, refused.Body+b.script.Get("/api/admin/audit").Body, a.Slug)
		require.Equal(t, a.Slug, a.servedAt(host))
		a.wait(day)
		a.wait(7 * day)
		require.Equal(t, "proved", b.verify(host).String("State"))
		require.Equal(t, b.Slug, a.servedAt(host))
	})
}

func TestProofIsCheckedAgain(t *testing.T) {
	testenv.Engines(t, func(t *testing.T, dialect dbpool.Dialect) {
		r := newTenant(t, dialect)
		operator, record := r.System(t).Admin, r.prove(host, "host")
		value := r.script.Get(api + "/" + host).String("Value")
		r.script.Post(api+"/"+host+"/primary", nil).Expect(204)
		r.dns.Break(record)
		r.wait(day)
		r.wait(8 * day)
		require.Equal(t, r.Slug, r.servedAt(host), "an outage of the DNS takes nothing")

		r.dns.Set(record)
		r.wait(day)
		require.Contains(t, r.Mail.Wait(t, r.Admin.Email).Subject, "is missing")
		r.dns.Set(record, value)
		r.wait(6 * day)
		r.dns.Set(record)
		r.wait(day)
		r.wait(6 * day)
		require.Equal(t, "proved", r.state(host), "the week starts anew")
		r.wait(day)
		require.Equal(t, "lapsed", r.state(host))
		require.Empty(t, r.servedAt(host))
		require.Equal(t, r.Host, tenancy.Current(r.Context()).PrimaryDomain)
		r.RunJobs()
		require.Len(t, r.Realm.Realm(t, tenancy.SystemSlug).Events("realm.domain_lapse"), 1)

		r.dns.Set(record, value)
		require.Equal(t, "proved", r.verify(host).String("State"))
		operator.Patch("/api/admin/realms/"+r.Slug, object{"Domains": []string{r.Host}}).Expect(200)
		r.wait(day)
		require.Equal(t, "lapsed", r.state(host))
		require.Empty(t, r.servedAt(host), "a recheck must not undo the operator's change")

		r.verify(host)
		operator.Patch("/api/admin/realms/"+r.Slug, object{"Domains": []string{host}}).Expect(200)
		r.dns.Set(record)
		r.wait(day)
		r.wait(7 * day)
		require.Empty(t, r.servedAt(host))
		require.Equal(t, r.Slug, r.servedAt(r.Host), "a realm always keeps a domain")
	})
}

func TestTheOperatorChoosesWhoMayAndEmailDomainsVouch(t *testing.T) {
	testenv.Engines(t, func(t *testing.T, dialect dbpool.Dialect) {
		r := newTenant(t, dialect, "OWN_DOMAINS=plan=enterprise")
		operator := r.System(t).Admin
		r.claim(host, "host").ExpectProblem(403, "Domain.NotOffered")
		require.NotContains(t, r.Admin.Open("/admin").Body, "/admin/domains")
		operator.Patch("/api/admin/realms/"+r.Slug, object{"Metadata": object{"plan": "enterprise"}}).Expect(200)
		require.Contains(t, r.Admin.Open("/admin").Body, "/admin/domains")

		listed := func(email string) any {
			r.Anonymous().SignIn(email, servertest.Password)
			r.RunJobs()
			return operator.Get("/api/admin/fleet/lookup?" + url.Values{"email": {email}}.Encode()).Expect(200).Value("TotalCount")
		}
		domain := r.Slug + ".example.com"
		other := r.claim("other.test", "email").Expect(201)
		r.script.Post("/api/admin/users", object{
			"UserName": "kim", "Email": "kim@other.test", "EmailVerified": true, "Password": servertest.Password,
		}).Expect(201)
		r.prove(domain, "email")
		require.EqualValues(t, 1, listed(r.Admin.Email))
		require.EqualValues(t, 0, listed("kim@other.test"))

		operator.Patch("/api/admin/realms/"+r.Slug, object{"Metadata": object{"plan": "free"}}).Expect(200)
		r.dns.Set(other.String("Record"), other.String("Value"))
		r.wait(time.Hour)
		require.Equal(t, []string{"proved", "pending"}, []string{r.state(domain), r.state("other.test")})
		r.script.Delete(api + "/" + domain).Expect(204)
		require.EqualValues(t, 0, listed(r.Admin.Email))
	})
}

func TestALinkToAnOwnHostProvesNoAddress(t *testing.T) {
	testenv.Engines(t, func(t *testing.T, dialect dbpool.Dialect) {
		r := newTenant(t, dialect)
		operator := r.System(t).Admin
		// ask mails a new user a link. use spends it, and returns how many realms then have the address.
		ask := func() (use func() any) {
			user := r.AddUser(servertest.Unique("user"))
			r.Anonymous().Post("/api/account/password/forgot", object{"UserName": user.Name}).Expect(204)
			token := servertest.TokenOf(r.Mail.Wait(t, user.Email).Link())
			return func() any {
				r.Anonymous().Post("/api/account/bootstrap-admin", object{"Token": token, "Password": servertest.Password}).Expect(200)
				r.RunJobs()
				return operator.Get("/api/admin/fleet/lookup?email=" + user.Email).Expect(200).Value("TotalCount")
			}
		}
		r.prove(host, "host")
		require.EqualValues(t, 1, ask()())
		r.script.Post(api+"/"+host+"/primary", nil).Expect(204)
		r.wait(9 * day)
		require.EqualValues(t, 0, ask()())

		use := ask()
		r.script.Post(api+"/"+r.Host+"/primary", nil).Expect(204)
		r.script.Delete(api + "/" + host).Expect(204)
		require.EqualValues(t, 0, use(), "giving the host up must not clear the link")
		r.wait(9 * day)
		require.EqualValues(t, 1, ask()())
	})
}
