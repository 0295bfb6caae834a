package fleet_test

import (
	"flag"
	"fmt"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/realms/limits"
	"realmgate/realms/login/logintest"
)

var listedRealms = flag.Int("listed-realms", 10_000, "the larger number of realms in BenchmarkRegistryQuestions")

// BenchmarkRegistryQuestions times a lookup and a page of the usage list, through HTTP, at 100 realms and
// at many. Neither opens a tenant's database, so all but one of the realms exist only in the registry.
func BenchmarkRegistryQuestions(b *testing.B) {
	for _, dialect := range []dbpool.Dialect{dbpool.SQLite, dbpool.Postgres} {
		d := servertest.New(b, dialect)
		system, r := d.System(b), d.NewRealm(b)
		sam := r.AddUser("sam")
		r.Anonymous().Post("/api/account/password/forgot", servertest.JSON{"UserName": sam.Name}).Expect(204)
		acceptLink(r, d.Mail.Wait(b, sam.Email).Link()).Expect(200)
		r.RunJobs()
		logintest.SetLimits(b, system, func(l *limits.Settings) { l.APIPerSession.Max, l.APIPerSession.WindowSeconds = limits.MostEvents, 1 })
		for _, size := range []int{100, *listedRealms} {
			listRealms(b, d, size)
			for _, question := range [][2]string{{"lookup", "/api/admin/fleet/lookup?email=" + sam.Email}, {"usage", "/api/admin/fleet/usage"}} {
				require.NotEmpty(b, system.Admin.Get(question[1]).Expect(200).Value("Items"))
				b.Run(fmt.Sprintf("%s/%s/%d", dialect, question[0], size), func(b *testing.B) {
					for operator := system.Admin.In(b); b.Loop(); {
						operator.Get(question[1]).Expect(200)
					}
				})
			}
		}
	}
}

// listRealms fills the registry up to a number of realms. Each gets a year of usage and 20 addresses.
func listRealms(b *testing.B, d *servertest.Deployment, total int) {
	const numbers = "WITH RECURSIVE n (i) AS (SELECT CAST(? AS INTEGER) UNION ALL SELECT i + 1 FROM n WHERE i < ?) "
	exec := func(statement string, args ...any) {
		require.NoError(b, d.Store.Registry(dbpool.Patient(b.Context())).Exec(statement, args...).Error)
	}
	exec(numbers+`INSERT INTO realms (id, slug, display_name, description, primary_domain, active, server, database_name, wrapped_key,
		schema_version, revision, created_at) SELECT 'listed-' || i, 'listed-' || i, '', '', 'listed-' || i || '.localhost', TRUE, server,
		'none', wrapped_key, schema_version, revision, created_at FROM n, realms WHERE slug = 'system'`, d.Store.Count()+1, total)
	const fresh = " WHERE id LIKE 'listed-%' ON CONFLICT DO NOTHING"
	now := time.Now().UTC()
	for back := range 12 {
		exec(`INSERT INTO realm_usage (realm_id, month, active_users, sign_ins, tokens, mails, users, storage_bytes, measured_at)
			SELECT id, ?, 10, 100, 1000, 10, 20, 1000000, created_at FROM realms`+fresh, now.AddDate(0, -back, 1-now.Day()).Format("2006-01"))
	}
	exec(numbers+"INSERT INTO address_hashes (hash, realm_id) SELECT i || id, id FROM n, realms"+fresh, 1, 20)
	exec("UPDATE registry SET revision = revision + 1, reload_revision = revision + 1")
	if d.Dialect == dbpool.Postgres {
		exec("ANALYZE")
	}
	require.NoError(b, d.Store.Refresh(b.Context()))
	require.Equal(b, total, d.Store.Count())
}
