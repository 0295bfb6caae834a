package userlist_test

import (
	"fmt"
	"runtime"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/internal/textfile"
	"realmgate/realms/imports"
)

// BenchmarkImport reports the time for one user, which must not grow with the
// list, and the most memory that the process has taken from the system.
func BenchmarkImport(b *testing.B) {
	for _, dialect := range []dbpool.Dialect{dbpool.SQLite, dbpool.Postgres} {
		for _, n := range []int{10_000, 100_000} {
			b.Run(fmt.Sprintf("%s/%d", dialect, n), func(b *testing.B) {
				in := imports.Input{Files: []*textfile.File{textfile.FromBytes("users.csv", []byte(longList(n)))}}
				for b.Loop() {
					b.StopTimer()
					r := servertest.Shared(b, dialect).NewRealm(b)
					addLabels(r)
					b.StartTimer()
					report, err := r.UserLists.Import(r.Context(), in, false)
					require.NoError(b, err)
					require.Equal(b, n, report.Count())
				}
				var memory runtime.MemStats
				runtime.ReadMemStats(&memory)
				b.ReportMetric(float64(b.Elapsed().Microseconds())/float64(b.N*n), "µs/user")
				b.ReportMetric(float64(memory.Sys>>20), "peak-MB")
			})
		}
	}
}
