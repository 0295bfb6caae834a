package e2e

import (
	"context"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/e2e/nodetest"
	"realmgate/internal/dbpool"
	"realmgate/oauth/oauthtest"
	"realmgate/realms"
	"realmgate/tenancy"
)

// addPlainRealms fills a deployment up to a number of tenants, each as it is when new.
func addPlainRealms(t testing.TB, d *nodetest.Deployment, tenants int) {
	product := openBeside(t, d)
	defer product.Close()
	ctx, err := product.Realms.Operate(t.Context(), tenancy.SystemSlug)
	require.NoError(t, err)
	for n := product.Store.Stats().Realms; n <= tenants; n++ {
		realm := realms.NewRealm{Slug: fmt.Sprint("tenant-", n), DisplayName: "Tenant"}
		_, err := product.Realms.CreateWith(ctx, realm, func(context.Context) error { return nil })
		require.NoError(t, err)
	}
}

// BenchmarkAllRealms compares backup --all, and recover adopt after losing the registry, over
// 100 realms and over 1,000, or with -short over 2 and 20. Run it with -benchtime 1x.
func BenchmarkAllRealms(b *testing.B) {
	few := 100
	if testing.Short() {
		few = 2
	}
	for _, dialect := range []dbpool.Dialect{dbpool.SQLite, dbpool.Postgres} {
		b.Run(string(dialect), func(b *testing.B) {
			for b.Loop() {
				d, seconds := nodetest.New(b, dialect), map[string][]float64{}
				for _, tenants := range []int{few, 10 * few} {
					measure := func(name string, args ...string) {
						start := time.Now()
						b.ReportMetric(nodetest.RunForPeak(b, d.Command(args...)), fmt.Sprint(name, "-", tenants, "-MB"))
						seconds[name] = append(seconds[name], time.Since(start).Seconds())
						b.ReportMetric(time.Since(start).Seconds(), fmt.Sprint(name, "-", tenants, "-s"))
					}
					addPlainRealms(b, d, tenants)
					measure("backup", "realm", "backup", "--all", "--out", b.TempDir())
					loseRegistry(b, d)
					measure("adopt", "recover", "adopt")
					require.Equal(b, tenants+1, strings.Count(d.Run("recover", "realm-list", "--json"), `"Slug"`))
				}
				for name, took := range seconds {
					b.ReportMetric(took[1]/took[0], name+"-times")
				}
			}
		})
	}
}

// BenchmarkTokensBesideBackups measures one realm's token rate without a schedule, and with
// one that is always behind on a large realm and some small ones. Run it with -benchtime 1x.
func BenchmarkTokensBesideBackups(b *testing.B) {
	users, span, rounds := 30_000, 10*time.Second, 3
	if testing.Short() {
		users, span, rounds = 100, 2*time.Second, 1
	}
	for _, dialect := range []dbpool.Dialect{dbpool.SQLite, dbpool.Postgres} {
		b.Run(string(dialect), func(b *testing.B) {
			d, dir := nodetest.New(b, dialect), b.TempDir()
			node := d.Start()
			acme := node.NewRealm(node.Operator(), "acme")
			app := oauthtest.RegisterAs(b, acme.Admin, node.Client(acme.Host), servertest.JSON{"GrantTypes": []string{"client_credentials"}})
			node.Stop()
			addPlainRealms(b, d, 10)
			addUsersWithEvents(b, d, users)
			rate := func(settings ...string) float64 {
				node := d.Start(settings...)
				defer node.Stop()
				tokensPerSecond(b, node, acme.Issuer, app, span/4)
				return tokensPerSecond(b, node, acme.Issuer, app, span)
			}
			for b.Loop() {
				var alone, beside float64
				for range rounds {
					alone += rate() / float64(rounds)
					beside += rate("BACKUP_URL="+dir, "BACKUP_EVERY=1s", "BACKUP_KEEP=2") / float64(rounds)
				}
				archives, _ := filepath.Glob(filepath.Join(dir, "*", "*.archive"))
				require.NotEmpty(b, archives, "the schedule did not run")
				b.ReportMetric(alone, "alone/s")
				b.ReportMetric(beside, "beside/s")
				b.ReportMetric(100*(1-beside/alone), "cost-%")
			}
		})
	}
}

func tokensPerSecond(b *testing.B, node *nodetest.Node, issuer string, app *oauthtest.App, span time.Duration) float64 {
	form := url.Values{"grant_type": {"client_credentials"}, "client_id": {app.ID}, "client_secret": {app.Secret}}.Encode()
	var tokens atomic.Int64
	var callers sync.WaitGroup
	start := time.Now()
	for range 16 {
		callers.Go(func() {
			client := node.HTTPClient()
			defer client.CloseIdleConnections()
			for time.Since(start) < span {
				answer, err := client.Post(issuer+"/connect/token", "application/x-www-form-urlencoded", strings.NewReader(form))
				if err != nil {
					b.Error(err)
					return
				}
				_, _ = io.Copy(io.Discard, answer.Body)
				if _ = answer.Body.Close(); answer.StatusCode != http.StatusOK {
					b.Errorf("the token endpoint answered %d", answer.StatusCode)
					return
				}
				tokens.Add(1)
			}
		})
	}
	callers.Wait()
	return float64(tokens.Load()) / time.Since(start).Seconds()
}
