package manifest_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/rbac"
	"realmgate/tenancy"
)

// clientsOf is a manifest of service clients, each with a subject of its own.
func clientsOf(clients int, description string) string {
	var text strings.Builder
	text.WriteString("Clients:\n")
	for n := range clients {
		fmt.Fprintf(&text, "- {ClientId: job-%d, Description: %s, ServiceSubject: subject-%[1]d, GrantTypes: [client_credentials]}\n",
			n, description)
	}
	return text.String()
}

// directoryOf is a manifest with two roles for every five groups, in trees of ten.
func directoryOf(groups int, description string) string {
	var text strings.Builder
	roles := groups * 2 / 5
	text.WriteString("Roles:\n")
	for n := range roles {
		includes := ""
		if n%10 > 0 {
			includes = fmt.Sprint("role-", n-n%10)
		}
		fmt.Fprintf(&text, "- {Name: role-%d, Description: %s, Includes: [%s]}\n", n, description, includes)
	}
	text.WriteString("Groups:\n")
	for n := range groups {
		parent := ""
		if n%10 > 0 {
			parent = fmt.Sprint("group-", n-n%10)
		}
		fmt.Fprintf(&text, "- {Name: group-%d, Description: %s, Roles: [role-%d], Groups: [%s]}\n", n, description, n%roles, parent)
	}
	return text.String()
}

func sendManifest(r *servertest.Realm, query, text string) *servertest.Response {
	return r.Admin.WithHeader("Content-Type", "application/yaml").Post("/api/admin/import/manifest"+query, text)
}

func TestManyRolesAndGroupsInOneManifest(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		revision := func() (n int64) {
			require.NoError(t, tenancy.DB(r.Context()).Raw("SELECT policy_revision FROM directory_tally").Scan(&n).Error)
			return n
		}
		before := revision()
		require.Equal(t, "50", sendManifest(r, "", directoryOf(50, "one")).Expect(200).String("Totals.1.Created"))
		require.Greater(t, revision(), before, "other nodes learn of the change by it")
		require.Equal(t, "50", sendManifest(r, "", directoryOf(50, "two")).Expect(200).String("Totals.1.Updated"))
		require.Equal(t, "25", sendManifest(r, "?prune=true", directoryOf(25, "two")).Expect(200).String("Totals.1.Deleted"))
		require.Empty(t, sendManifest(r, "/preview?prune=true", directoryOf(25, "two")).Expect(200).Value("Changes"))

		// The only admin has the role through two groups, of which the manifest would cut the outer.
		sendManifest(r, "", "Groups: [{Name: outer, Roles: ['"+rbac.Admin+"']}, {Name: inner, Groups: [outer]}]").Expect(200)
		r.Admin.Patch("/api/admin/users/"+r.Admin.ID, servertest.JSON{"Groups": []string{"inner"}}).Expect(200)
		for _, cut := range []string{"Groups: [{Name: outer, Roles: []}, {Name: inner}]", "Groups: [{Name: inner, Groups: []}]", "Groups: []"} {
			require.Contains(t, sendManifest(r, "?prune=true", cut).Expect(400).Body, "without an active admin")
		}
	})
}

// BenchmarkManifestSize reports how many times as long a manifest of four times the size
// takes. With -short it only checks that it runs.
func BenchmarkManifestSize(b *testing.B) {
	small := 500
	if testing.Short() {
		small = 25
	}
	for _, dialect := range []dbpool.Dialect{dbpool.SQLite, dbpool.Postgres} {
		b.Run(string(dialect), func(b *testing.B) {
			d, steps := servertest.Shared(b, dialect), []string{"create", "update", "prune", "create-clients", "update-clients", "prune-clients"}
			var took [2][6]time.Duration
			for b.Loop() {
				for size, groups := range []int{small, 4 * small} {
					r := d.NewRealm(b)
					for step, text := range []string{
						directoryOf(groups, "one"), directoryOf(groups, "two"), "{Roles: [], Groups: []}",
						clientsOf(groups, "one"), clientsOf(groups, "two"), "Clients: []",
					} {
						start := time.Now()
						sendManifest(r, "?prune=true", text).Expect(200)
						took[size][step] += time.Since(start)
					}
				}
			}
			for step, name := range steps {
				b.ReportMetric(took[1][step].Seconds()/took[0][step].Seconds(), name+"-ratio")
				b.ReportMetric(took[1][step].Seconds()/float64(b.N), name+"-large-s")
			}
		})
	}
}
