package realms_test

import (
	"context"
	"errors"
	"net/url"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/internal/testenv"
	"realmgate/realms"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

func TestMain(m *testing.M) { servertest.Main(m) }

type object = servertest.JSON

func eachSystem(t *testing.T, fn func(t *testing.T, system *servertest.Realm)) {
	testenv.Engines(t, func(t *testing.T, dialect dbpool.Dialect) { fn(t, servertest.Shared(t, dialect).System(t)) })
}

func newRealm(slug string, domains ...string) object {
	return object{"Slug": slug, "DisplayName": "Acme", "Domains": domains, "InitialAdmin": object{"UserName": "sam", "Email": "sam+ops@" + slug + ".example.com"}}
}

func onHost(system *servertest.Realm, host string) *servertest.Client {
	return system.Anonymous().WithHeader("Host", host)
}

func TestLifecycle(t *testing.T) {
	eachSystem(t, func(t *testing.T, system *servertest.Realm) {
		slug := servertest.Unique("acme")
		one, host := "/api/admin/realms/"+slug, slug+".localhost"
		created := system.Admin.Post("/api/admin/realms", newRealm(slug)).Expect(201)
		require.Equal(t, host, created.String("Realm.PrimaryDomain"))
		require.Equal(t, false, created.Value("Realm.IsControlPlane"))
		mail := system.Mail.Wait(t, "sam+ops@"+slug+".example.com")
		require.Equal(t, created.String("InitialAdminInvite.MagicLinkUrl"), mail.Link())
		require.Contains(t, mail.HTML, mail.Link())

		require.Equal(t, slug, onHost(system, strings.ToUpper(host)+".:8443").Get("/api/app-info").Expect(200).String("Realm"))
		require.Equal(t, slug, system.Admin.Get("/api/admin/realms?q="+slug).Expect(200).String("Items.0.Slug"))
		system.Admin.Patch(one, object{"displayname": "Acme Ltd"}).Expect(200)
		require.Equal(t, "Acme Ltd", onHost(system, host).Get("/api/app-info").String("DisplayName"))
		system.Admin.Patch(one, object{"Slug": "other"}).ExpectProblem(400, "Realm.SlugImmutable")

		system.Admin.Delete(one).Expect(204)
		onHost(system, host).Get("/api/app-info").Expect(404)
		require.Equal(t, false, system.Admin.Get(one).Value("IsActive"))
		system.Admin.Post("/api/admin/realms", newRealm(slug)).ExpectProblem(409, "Realm.SlugTaken")
		system.Admin.Patch(one, object{"IsActive": true}).Expect(200)
		system.Realm(t, slug).Anonymous().Get(mail.Link()).Expect(200)
		system.Admin.Get("/api/admin/realms/nobody").ExpectProblem(404, "Realm.NotFound")
	})
}

func TestBadRealmsAreRefused(t *testing.T) {
	eachSystem(t, func(t *testing.T, system *servertest.Realm) {
		create := func(body object) *servertest.Response { return system.Admin.Post("/api/admin/realms", body) }
		for _, slug := range []string{"", "ab", "Acme", "1st", "acme-", "a_b", strings.Repeat("a", 64)} {
			create(newRealm(slug)).ExpectProblem(400, "Realm.SlugInvalid")
		}
		for _, slug := range []string{"system", "health", "api", "connect", "admin", "www"} {
			create(newRealm(slug)).ExpectProblem(400, "Realm.SlugReserved")
		}
		for _, domain := range []string{"https://a.example", "a.example:80", "*.example.com", "a..example"} {
			create(newRealm("acme", domain)).ExpectProblem(400, "Realm.DomainInvalid")
		}
		create(newRealm("acme", "LOCALHOST.")).ExpectProblem(409, "Realm.DomainTaken")
		require.Equal(t, "InitialAdmin", create(object{"Slug": "acme", "DisplayName": "Acme"}).Expect(400).String("errors.0.field"))
		noEmail := object{"Slug": "acme", "DisplayName": "Acme", "InitialAdmin": object{"UserName": "sam"}}
		require.Equal(t, "InitialAdmin.Email", create(noEmail).Expect(400).String("errors.0.field"))
	})
}

func TestSystemIsProtected(t *testing.T) {
	eachSystem(t, func(t *testing.T, system *servertest.Realm) {
		const one = "/api/admin/realms/system"
		system.Admin.Delete(one).ExpectProblem(400, "Realm.SystemProtected")
		system.Admin.Patch(one, object{"IsActive": false}).ExpectProblem(400, "Realm.SystemProtected")
		system.Admin.Patch(one, object{"Domains": []string{}}).ExpectProblem(400, "Realm.LastDomain")
		realm := system.Admin.Get(one).Expect(200)
		require.Equal(t, true, realm.Value("IsActive"))
		require.Equal(t, []any{"system.localhost", "localhost", "127.0.0.1"}, realm.Value("Domains"))
	})
}

func TestDomains(t *testing.T) {
	eachSystem(t, func(t *testing.T, system *servertest.Realm) {
		a, b := system.NewRealm(t), system.NewRealm(t)
		public := a.Slug + ".xn--bcher-kva.example"
		set := func(r *servertest.Realm, domains ...string) *servertest.Response {
			return system.Admin.Patch("/api/admin/realms/"+r.Slug, object{"Domains": domains})
		}
		require.Equal(t, public, set(a, a.Host, a.Slug+".BÜCHER.example.").Expect(200).String("PrimaryDomain"))
		require.Equal(t, public, set(a, "second."+public, a.Host, public).Expect(200).String("PrimaryDomain"))
		set(b, b.Host, public).ExpectProblem(409, "Realm.DomainTaken")
		require.Equal(t, a.Slug, onHost(system, public).Get("/api/app-info").String("Realm"))

		require.Equal(t, a.Host, set(a, a.Host).Expect(200).String("PrimaryDomain"))
		onHost(system, public).Get("/api/app-info").Expect(404)
		set(b, b.Host, public).Expect(200)
		require.Equal(t, b.Slug, onHost(system, public).Get("/api/app-info").String("Realm"))
		system.Admin.Patch("/api/admin/realms/"+a.Slug, object{"PrimaryDomain": public}).ExpectProblem(400, "Realm.DomainUnknown")
	})
}

func TestOneOfConcurrentCreationsWins(t *testing.T) {
	eachSystem(t, func(t *testing.T, system *servertest.Realm) {
		slug, statuses := servertest.Unique("race"), make([]int, 3)
		var racing sync.WaitGroup
		for i := range statuses {
			racing.Go(func() { statuses[i] = system.Admin.Post("/api/admin/realms", newRealm(slug)).Status })
		}
		racing.Wait()
		require.ElementsMatch(t, []int{201, 409, 409}, statuses)
		var unfinished int64
		require.NoError(t, system.Store.Registry(t.Context()).Table("provisions").Where("database_name LIKE ?", "%"+slug[5:]+"%").Count(&unfinished).Error)
		require.Zero(t, unfinished)
	})
}

func TestFailedCreationLeavesNothing(t *testing.T) {
	eachSystem(t, func(t *testing.T, system *servertest.Realm) {
		slug, broken := servertest.Unique("half"), errors.New("broken")
		_, err := system.Realms.CreateWith(system.Context(), realms.NewRealm{Slug: slug, DisplayName: "Half"}, func(context.Context) error {
			onHost(system, slug+".localhost").Get("/api/app-info").Expect(404)
			return broken
		})
		require.ErrorIs(t, err, broken)
		system.Admin.Get("/api/admin/realms/" + slug).Expect(404)
		system.Admin.Post("/api/admin/realms", newRealm(slug)).Expect(201)
	})
}

func TestPages(t *testing.T) {
	eachSystem(t, func(t *testing.T, system *servertest.Realm) {
		slug := servertest.Unique("acme")
		page := system.Admin.Open("/admin/realms/_new").Expect(200).Submit("Create realm", url.Values{
			"Slug": {"Not A Slug"}, "DisplayName": {"<b>Acme</b>"}, "InitialAdmin.UserName": {"sam"}, "InitialAdmin.Email": {"sam@example.com"},
		}).Expect(400)
		require.Contains(t, page.Text(), "The slug must have")
		page = page.Submit("Create realm", url.Values{"Slug": {slug}}).Expect(200)
		require.Contains(t, page.Body, "/bootstrap?token=")
		require.Contains(t, page.Text(), "<b>Acme</b> is ready")

		page = system.Admin.Open("/admin/realms/" + slug).Expect(200)
		require.NotContains(t, page.Body, "/bootstrap?token=")
		require.Contains(t, page.Submit("Send a new link", nil).Expect(200).Body, "/bootstrap?token=")
		page = page.Submit("Save domains", url.Values{"Domains": {slug + ".localhost\r\n" + slug + ".example.com"}}).Expect(200)
		require.Equal(t, slug+".example.com", page.Find("option[selected]").Text())
		require.Contains(t, page.Submit("Deactivate realm", nil).Expect(200).Text(), "Its data is kept")
		require.Contains(t, system.Admin.Open("/admin/realms?q="+slug).Text(), "Deactivated")
	})
}

func TestOnlyASystemAdminChangesTheSystemDomains(t *testing.T) {
	eachSystem(t, func(t *testing.T, system *servertest.Realm) {
		const one = "/api/admin/realms/system"
		name, tenant := servertest.Unique("keeper"), system.NewRealm(t)
		system.Admin.Post("/api/admin/roles", object{"Name": name, "Permissions": []string{"control-plane:realm:write"}}).Expect(201)
		keeper := system.NewUser(name, name)
		keeper.Patch(one, object{"Domains": []string{"system.localhost", "localhost", "127.0.0.1", "mine.example"}}).ExpectProblem(403, "Auth.Escalation")
		keeper.Patch(one, object{"PrimaryDomain": "system.localhost"}).ExpectProblem(403, "Auth.Escalation")
		require.Equal(t, "localhost", system.Admin.Get(one).String("PrimaryDomain"))
		keeper.Patch("/api/admin/realms/"+tenant.Slug, object{"Domains": []string{tenant.Host, name + ".example"}}).Expect(200)
	})
}

func TestAChangeThatWaitsForTheAuditLogLeavesTheRegistryFree(t *testing.T) {
	testenv.Engines(t, func(t *testing.T, dialect dbpool.Dialect) {
		if dialect == dbpool.SQLite {
			t.Skip("write transactions run one at a time")
		}
		system := servertest.New(t, dialect).System(t)
		holding, err := tenancy.Begin(system.Context())
		require.NoError(t, err)
		var status int
		var changing sync.WaitGroup
		defer changing.Wait()
		defer tenancy.Rollback(holding)
		require.NoError(t, audit.Hold(holding))

		changing.Go(func() { status = system.Admin.Patch("/api/admin/realms/system", object{"Description": "Ours"}).Status })
		require.Eventually(t, func() bool {
			var waits bool
			err := tenancy.DB(holding).Raw("SELECT EXISTS (SELECT 1 FROM pg_locks WHERE NOT granted AND pg_backend_pid() = ANY (pg_blocking_pids(pid)))").Scan(&waits).Error
			return err == nil && waits
		}, time.Minute, 10*time.Millisecond)
		patient, cancel := context.WithTimeout(t.Context(), time.Minute)
		defer cancel()
		require.NoError(t, system.Store.Registry(patient).Exec("UPDATE registry SET revision = revision").Error)

		tenancy.Rollback(holding)
		changing.Wait()
		require.Equal(t, 200, status)
	})
}
