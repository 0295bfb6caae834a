package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/e2e/nodetest"
	"realmgate/internal/dbpool"
	"realmgate/tenancy"
)

// BenchmarkArchiveMemory backs a realm up and restores it at two sizes, to show that
// the commands' memory does not follow the size. Run it with -benchtime 1x.
func BenchmarkArchiveMemory(b *testing.B) {
	for _, dialect := range []dbpool.Dialect{dbpool.SQLite, dbpool.Postgres} {
		for _, users := range []int{30_000, 300_000} {
			b.Run(fmt.Sprint(dialect, "/", users), func(b *testing.B) {
				d := nodetest.New(b, dialect)
				addUsersWithEvents(b, d, users)
				for b.Loop() {
					measureCommand(b, d, "backup", "backup", "--slug", tenancy.SystemSlug, "--out", "large.archive")
					measureCommand(b, d, "restore", "restore", "--file", "large.archive")
					measureCommand(b, d, "copy", "restore", "--file", "large.archive", "--slug", "copy")
				}
				file, err := os.Stat(filepath.Join(d.Dir, "large.archive"))
				require.NoError(b, err)
				b.ReportMetric(float64(file.Size())/(1<<20), "archive-MB")
			})
		}
	}
}

// addUsersWithEvents gives each user 256 random characters, and an audit event with as many.
func addUsersWithEvents(b *testing.B, d *nodetest.Deployment, users int) {
	product := openBeside(b, d)
	ctx, err := product.Realms.Operate(dbpool.Patient(b.Context()), tenancy.SystemSlug)
	require.NoError(b, err)
	random := "hex(randomblob(128))"
	if d.Dialect == dbpool.Postgres {
		random = strings.Repeat("md5(random()::text) || ", 8) + "''"
	}
	numbers := fmt.Sprintf("WITH RECURSIVE numbers (n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < %d) ", users)
	for _, statement := range []string{
		`INSERT INTO users (id, user_name, user_name_key, email, email_verified, firstname, lastname, attributes, password_hash, active, created_at, updated_at)
			SELECT 'id-' || n, 'user-' || n, 'user-' || n, '', FALSE, '', '', '{}', ` + random + `, TRUE, '2020-02-29 12:00:00', '2020-02-29 12:00:00' FROM numbers`,
		`INSERT INTO audit_events (seq, occurred_at, action, outcome, reason, request_id, actor_type, actor_id, actor_details, actor_digest,
				target_type, target_id, target_details, target_digest, hash)
			SELECT seq + n, '2020-02-29 12:00:00', 'user.create', 'success', '', '', 'operator', '', '', 'digest', 'user', 'id-' || n, ` + random + `, 'digest', 'hash' FROM numbers, audit_head`,
	} {
		require.NoError(b, tenancy.DB(ctx).Exec(numbers+statement).Error)
	}
	require.NoError(b, tenancy.DB(ctx).Exec("UPDATE audit_head SET seq = seq + ?", users).Error)
}

// measureCommand runs a realm command, and reports its time and its peak memory.
func measureCommand(b *testing.B, d *nodetest.Deployment, name string, args ...string) {
	cmd := d.Command(append([]string{"realm"}, args...)...)
	cmd.Stderr = b.Output()
	start := time.Now()
	b.ReportMetric(nodetest.RunForPeak(b, cmd), name+"-MB")
	b.ReportMetric(time.Since(start).Seconds(), name+"-s")
}
