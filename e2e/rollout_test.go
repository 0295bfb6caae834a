package e2e

import (
	"context"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"realmgate/cmd/realmgate/server"
	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/configs"
	"realmgate/e2e/nodetest"
	"realmgate/internal/dbpool"
	"realmgate/oauth/keys"
	"realmgate/oauth/oauthtest"
	"realmgate/realms"
	"realmgate/realms/fleet"
	"realmgate/tenancy"
)

// saveBlueprint stores a version whose client has a redirect URI with this path.
func saveBlueprint(t testing.TB, d *nodetest.Deployment, path string) string {
	file := filepath.Join(t.TempDir(), "saas.yaml")
	require.NoError(t, os.WriteFile(file, []byte(`Roles: [{Name: editor}]
Clients:
  - ClientId: product
    Locked: true
    RedirectUris: [https://${realm.slug}.example.com/`+path+"]\n"), 0o600))
	return d.Run("blueprint", "save", "--name", "saas", "--file", file)
}

// addFollowers makes the realms tenant-from to tenant-(to-1). They sign nothing, so one key serves them all.
func addFollowers(t testing.TB, d *nodetest.Deployment, from, to int) {
	settings, err := configs.Load("", d.Command().Env)
	require.NoError(t, err)
	require.NoError(t, settings.EnsureMasterKey())
	product, err := server.Open(t.Context(), server.Config{
		Deployment: settings, Log: slog.New(slog.DiscardHandler), NewRSAKey: sync.OnceValues(keys.NewRSAKey),
	})
	require.NoError(t, err)
	defer product.Close()
	ctx, err := product.Realms.Operate(t.Context(), tenancy.SystemSlug)
	require.NoError(t, err)
	var making errgroup.Group
	making.SetLimit(2)
	for n := from; n < to; n++ {
		making.Go(func() error {
			realm := realms.NewRealm{Slug: fmt.Sprint("tenant-", n), DisplayName: "Tenant", Blueprint: "saas", InviteLater: true}
			_, err := product.Realms.Create(ctx, realm)
			return err
		})
	}
	require.NoError(t, making.Wait())
}

// scriptOf returns an operator's API token, which may ask more often than a session.
func scriptOf(node *nodetest.Node) *servertest.Client {
	operator := node.Operator()
	token := operator.Post("/api/account/tokens", servertest.JSON{"Name": servertest.Unique("script")}).Expect(201)
	return operator.WithBearer(token.String("Token"))
}

func startRollout(operator *servertest.Client) string {
	return operator.Post("/api/admin/fleet/rollouts", servertest.JSON{"Blueprint": "saas"}).Expect(202).String("Id")
}

func awaitRollout(operator *servertest.Client, id string, every time.Duration) (r fleet.Rollout) {
	for operator.Get("/api/admin/fleet/rollouts/" + id).Expect(200).Decode(&r); r.State == fleet.Running; {
		time.Sleep(every)
		operator.Get("/api/admin/fleet/rollouts/" + id).Expect(200).Decode(&r)
	}
	return r
}

func TestARolloutByCommandAndPastAKilledNode(t *testing.T) {
	nodetest.Each(t, func(t *testing.T, d *nodetest.Deployment) {
		require.Contains(t, saveBlueprint(t, d, "one"), "Version 1 of saas")
		require.Contains(t, d.Run("realm", "create", "--slug", "acme", "--blueprint", "saas", "--metadata", "plan=pro"), "client product")
		addFollowers(t, d, 0, 2)
		saveBlueprint(t, d, "two")
		require.Contains(t, d.Run("realm", "drift", "--slug", "acme"), "https://acme.example.com/two")
		require.Contains(t, d.Run("rollout", "start", "--blueprint", "saas", "--dry-run", "--wait"), "3  update client product: RedirectUris")

		// The first node is killed while it waits for a realm that this test keeps busy.
		product := openBeside(t, d)
		defer product.Close()
		inRealm, err := product.Realms.Operate(t.Context(), "acme")
		require.NoError(t, err)
		first := d.Start()
		operator := scriptOf(first)
		busy, err := tenancy.Begin(inRealm)
		require.NoError(t, err)
		defer tenancy.Rollback(busy)
		require.NoError(t, tenancy.Lock(busy))
		id := startRollout(operator)
		for operator.Get("/api/admin/fleet/rollouts/"+id).Expect(200).String("Applied") != "2" {
			require.Equal(t, "0", operator.Get("/api/admin/fleet/rollouts/"+id).String("Failed"))
			time.Sleep(100 * time.Millisecond)
		}
		first.Kill()
		tenancy.Rollback(busy)
		// This stands for the 15 seconds of its lease.
		require.NoError(t, product.Store.Registry(t.Context()).Exec("UPDATE rollout_realms SET lease_until = ?", time.Now()).Error)

		require.Contains(t, d.Run("rollout", "status", "--id", id, "--wait"), "done. 3 applied (3 differed), 0 failed")
		require.Contains(t, d.Run("realm", "drift", "--slug", "acme"), "Nothing to change.")
		require.Contains(t, d.Run("rollout", "roll-back", "--id", id, "--wait"), "version 3: done. 3 applied (3 differed)")
		require.Contains(t, d.Run("realm", "export", "--slug", "tenant-1"), "https://tenant-1.example.com/one")
	})
}

// writeOneRowInEach is the least that a rollout has to do, from a process that has opened no realm.
func writeOneRowInEach(b *testing.B, d *nodetest.Deployment, tenants int) time.Duration {
	product := openBeside(b, d)
	defer product.Close()
	start := time.Now()
	for n := range tenants {
		ctx, err := product.Realms.Operate(b.Context(), fmt.Sprint("tenant-", n))
		require.NoError(b, err)
		require.NoError(b, tenancy.DB(ctx).Exec("UPDATE clients SET updated_at = ?", time.Now()).Error)
	}
	return time.Since(start)
}

// mostConnections returns the highest number of the product's connections that the server shows while during runs.
func mostConnections(b *testing.B, d *nodetest.Deployment, during func()) (most int) {
	conn, err := pgx.Connect(b.Context(), d.Setting("DATABASE_URL"))
	require.NoError(b, err)
	defer conn.Close(b.Context())
	var looking errgroup.Group
	ctx, stop := context.WithCancel(b.Context())
	defer stop()
	looking.Go(func() (err error) {
		for ; ctx.Err() == nil && err == nil; time.Sleep(100 * time.Millisecond) {
			var open int
			err = conn.QueryRow(b.Context(), "SELECT COUNT(*) FROM pg_stat_activity WHERE application_name LIKE 'realmgate%'").Scan(&open)
			most = max(most, open)
		}
		return err
	})
	during()
	stop()
	require.NoError(b, looking.Wait())
	return most
}

// tokenRate asks for tokens on eight connections for as long as during takes, and returns how many came each second.
func tokenRate(app *oauthtest.App, during func()) float64 {
	var issued atomic.Int64
	var asking sync.WaitGroup
	ctx, stop := context.WithCancel(context.Background())
	start := time.Now()
	for range 8 {
		asking.Go(func() {
			for ctx.Err() == nil {
				if app.OwnToken().Status == 200 {
					issued.Add(1)
				}
			}
		})
	}
	during()
	stop()
	asking.Wait()
	return float64(issued.Load()) / time.Since(start).Seconds()
}

// BenchmarkRollout brings a one-line change to 250 and to 1,000 PostgreSQL realms, or with -short
// to 20 and 80, on a node that has opened none. Run it with -benchtime 1x.
func BenchmarkRollout(b *testing.B) {
	few, poll, idle := 250, 250*time.Millisecond, 5*time.Second
	if testing.Short() {
		few, poll, idle = 20, 50*time.Millisecond, time.Second
	}
	for b.Loop() {
		d, made := nodetest.New(b, dbpool.Postgres), 0
		saveBlueprint(b, d, "first")
		var took []time.Duration
		for _, tenants := range []int{few, 4 * few} {
			addFollowers(b, d, made, tenants)
			made = tenants
			baseline := writeOneRowInEach(b, d, tenants)
			saveBlueprint(b, d, fmt.Sprint(tenants))
			node := d.Start()
			operator := scriptOf(node)
			var ended fleet.Rollout
			most := mostConnections(b, d, func() { ended = awaitRollout(operator, startRollout(operator), poll) })
			require.EqualValues(b, tenants, ended.Changed)
			lasted := ended.EndedAt.Sub(ended.CreatedAt)
			took = append(took, lasted)
			b.ReportMetric(lasted.Seconds(), fmt.Sprint("rollout-", tenants, "-s"))
			b.ReportMetric(lasted.Seconds()/baseline.Seconds(), fmt.Sprint("times-one-row-", tenants))
			b.ReportMetric(float64(most), fmt.Sprint("connections-", tenants, "-of-", d.Setting("DB_MAX_CONNS")))
			if peak, known := nodetest.PeakMegabytes(node.Process.Process); known {
				b.ReportMetric(peak, fmt.Sprint("peak-", tenants, "-MB"))
			}
			node.Stop()
		}
		b.ReportMetric(took[1].Seconds()/took[0].Seconds(), "times-for-4x")

		saveBlueprint(b, d, "last")
		node := d.Start()
		operator := scriptOf(node)
		other := node.NewRealm(operator, "other")
		app := oauthtest.RegisterAs(b, other.Admin, node.Client(other.Host), servertest.JSON{"GrantTypes": []string{"client_credentials"}})
		tokenRate(app, func() { time.Sleep(idle / 5) })
		alone := tokenRate(app, func() { time.Sleep(idle) })
		id := startRollout(operator)
		beside := tokenRate(app, func() { time.Sleep(idle) })
		var progress fleet.Rollout
		operator.Get("/api/admin/fleet/rollouts/" + id).Expect(200).Decode(&progress)
		require.True(b, progress.Pending > 0 || testing.Short(), "the rollout ended before the tokens were counted")
		b.ReportMetric(100*beside/alone, "token-rate-%")
		b.ReportMetric(float64(progress.Applied)/idle.Seconds(), "realms/s-beside-tokens")
		node.Stop()
	}
}
