package e2e

import (
	"bufio"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/google/uuid"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server"
	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/configs"
	"realmgate/e2e/nodetest"
	"realmgate/internal/dbpool"
	"realmgate/internal/seal"
	"realmgate/internal/testenv"
	"realmgate/oauth/oauthtest"
	"realmgate/tenancy"
)

func requireCommandFails(t *testing.T, d *nodetest.Deployment, cause string, args ...string) {
	t.Helper()
	result := d.Try("", args...)
	require.NotZero(t, result.Code)
	require.Contains(t, result.Stderr, cause)
}

// openBeside opens a deployment in this process, as a command would.
func openBeside(t testing.TB, d *nodetest.Deployment) *server.Server {
	settings, err := configs.Load("", d.Command().Env)
	require.NoError(t, err)
	require.NoError(t, settings.EnsureMasterKey())
	product, err := server.Open(t.Context(), server.Config{Deployment: settings, Log: slog.New(slog.DiscardHandler)})
	require.NoError(t, err)
	t.Cleanup(product.Close)
	return product
}

func TestARealmGoesFromSQLiteToPostgreSQL(t *testing.T) {
	t.Parallel()
	small := nodetest.New(t, dbpool.SQLite)
	old := small.Start()
	acme := old.NewRealm(old.Operator(), "acme")
	app := nodeApp(t, acme, "shop")
	tokens := app(old).SignIn(acme.Admin)
	file, secret := filepath.Join(t.TempDir(), "acme.archive"), filepath.Join(t.TempDir(), "passphrase.txt")
	require.NoError(t, os.WriteFile(secret, []byte("\uFEFFa long enough passphrase\r\n"), 0o600))

	requireCommandFails(t, small, "no realm with the slug", "realm", "backup", "--slug", "nobody", "--out", file)
	requireCommandFails(t, small, "is not an archive", "realm", "backup", "--slug", "acme", "--out", secret)
	requireCommandFails(t, small, "at least 12", "realm", "backup", "--slug", "acme", "--out", file, "--passphrase", "short")
	requireCommandFails(t, small, "--out is empty", "realm", "backup", "--slug", "acme", "--out", "")
	requireCommandFails(t, small, "is a folder", "realm", "restore", "--file", small.Dir)
	requireCommandFails(t, small, "can't be purged", "realm", "purge", "--slug", "system", "--confirm", "system")
	left, err := os.ReadDir(filepath.Dir(file))
	require.NoError(t, err)
	require.Empty(t, left)
	small.Run("realm", "backup", "--slug", "acme", "--out", file, "--passphrase-file", secret)

	large := nodetest.New(t, dbpool.Postgres, "PUBLIC_PORT="+small.Setting("PUBLIC_PORT"))
	node := large.Start()
	requireCommandFails(t, large, "Give its passphrase", "realm", "restore", "--file", file)
	restored := large.Try("a long enough passphrase\n", "realm", "restore", "--file", file, "--passphrase-stdin")
	require.Zero(t, restored.Code, restored.Stderr)
	acme.Admin.Via(node.Address).Get("/api/account/me").Expect(200)
	app(node).Userinfo(tokens.Access).Expect(200)
	tokens = app(node).Tokens(app(node).Refresh(tokens.Refresh))
	large.Run("audit", "verify", "--realm", "acme")

	piped := large.Try(large.Run("realm", "backup", "--slug", "acme", "--out", "-"), "realm", "restore", "--file", "-", "--slug", "staging")
	require.Zero(t, piped.Code, piped.Stderr)
	twin := oauthtest.Existing(t, node.Client("staging.localhost"), "shop", app(node).Secret)
	twin.Userinfo(tokens.Access).Expect(401)
	oauthtest.ExpectError(t, twin.Refresh(tokens.Refresh), 400, "invalid_grant")
	require.NotEqual(t, oauthtest.Header(t, tokens.Access)["kid"], oauthtest.Header(t, twin.Tokens(twin.OwnToken()).Access)["kid"])

	requireCommandFails(t, large, "--confirm staging", "realm", "purge", "--slug", "staging")
	requireCommandFails(t, large, "Deactivate it", "realm", "purge", "--slug", "staging", "--confirm", "staging")
	node.Operator().Delete("/api/admin/realms/staging").Expect(204)
	large.Run("realm", "purge", "--slug", "staging", "--confirm", "staging")
	require.NotContains(t, large.Run("recover", "realm-list"), "staging")
	app(node).Refresh(tokens.Refresh).Expect(200)
}

func TestMovingALiveRealm(t *testing.T) {
	t.Parallel()
	second := testenv.NewRelay(t, testenv.NewPostgres(t).URL(t))
	d := nodetest.New(t, dbpool.Postgres, "DATABASE_SERVERS=second="+second.URL)
	node := d.Start()
	operator := node.Operator()
	acme := node.NewRealm(operator, "acme")
	app := nodeApp(t, acme, "shop")(node)
	tokens := app.SignIn(acme.Admin)
	liftAPILimit(acme.Admin)
	server := func() string { return operator.Get("/api/admin/realms/acme").String("Server") }
	var tried, acknowledged atomic.Int64
	write := func() bool {
		answer := acme.Admin.Post("/api/admin/users", servertest.JSON{"UserName": fmt.Sprint("user", tried.Add(1))})
		if answer.Status == 201 {
			acknowledged.Add(1)
		} else {
			assert.Equal(t, 503, answer.Status, answer.Body)
			assert.NotEmpty(t, answer.Header.Get("Retry-After"))
		}
		return answer.Status == 201
	}

	require.Equal(t, "second", server())
	var stop atomic.Bool
	var using sync.WaitGroup
	using.Go(func() {
		for !stop.Load() && !t.Failed() {
			write()
			assert.Equal(t, 200, acme.Admin.Get("/api/account/me").Status)
			assert.Equal(t, 200, app.Userinfo(tokens.Access).Status)
		}
	})
	moved := d.Try("", "realm", "move", "--slug", "acme", "--to", "default")
	stop.Store(true)
	using.Wait()
	require.Zero(t, moved.Code, moved.Stderr)
	require.Equal(t, "default", server())

	// The way back is held up once writes are paused, and killed there.
	mover := d.Command("realm", "move", "--slug", "acme", "--to", "second")
	progress, err := mover.StderrPipe()
	require.NoError(t, err)
	require.NoError(t, mover.Start())
	for lines := bufio.NewScanner(progress); lines.Scan() && !strings.Contains(lines.Text(), string(tenancy.MoveCopying)); {
		if strings.Contains(lines.Text(), string(tenancy.MovePausing)) {
			second.Hang("")
		}
	}
	require.NoError(t, mover.Process.Kill())
	require.Error(t, mover.Wait())
	second.Resume()
	require.False(t, write())
	nodeSQL(t, d, "UPDATE provisions SET lease_until = now()") // spares the wait for the lease
	require.Eventually(t, func() bool { return nodeSQL(t, d, "SELECT 1 FROM provisions") == 0 }, nodePatience, nodePoll)
	require.True(t, write())
	require.Equal(t, "default", server())
	require.EqualValues(t, acknowledged.Load()+1, acme.Admin.Get("/api/admin/users").Value("TotalCount"))
	app.Refresh(tokens.Refresh).Expect(200)
	d.Run("audit", "verify", "--realm", "acme")
}

// oldRealms makes realms as the release with the first schema would have, and returns their databases.
func oldRealms(t *testing.T, d *nodetest.Deployment, slugs ...string) []dbpool.Database {
	store := openBeside(t, d).Store
	engine, err := dbpool.NewSQLite(filepath.Join(d.Dir, "realms"))
	if d.Dialect == dbpool.Postgres {
		engine, err = dbpool.NewPostgres(d.Setting("DATABASE_URL"))
	}
	require.NoError(t, err)
	pool := dbpool.New(engine, 2, 1)
	t.Cleanup(pool.Close)
	var databases []dbpool.Database
	for _, slug := range slugs {
		draft, err := store.PrepareToLoad(t.Context(), tenancy.Realm{ID: uuid.NewString(), Slug: slug, Domains: []string{slug}, SchemaVersion: 1}, seal.NewKey())
		require.NoError(t, err)
		require.NoError(t, draft.Activate(t.Context()))
		draft.Close(t.Context())
		databases = append(databases, pool.Database(draft.Realm.DatabaseName))
	}
	return databases
}

func TestMigrateResumesAfterAKillAndGetsPastAFailure(t *testing.T) {
	t.Parallel()
	nodetest.Each(t, func(t *testing.T, d *nodetest.Deployment) {
		databases := oldRealms(t, d, "a-plain", "b-locked", "c-broken", "d-plain")
		_, err := databases[2].ExecContext(t.Context(), "CREATE TABLE clients (obstacle TEXT)")
		require.NoError(t, err)
		migrate := func(args ...string) (report struct {
			Upgraded, Pending int
			Failures          []struct{ Slug, Error string }
		}, result nodetest.Result,
		) {
			result = d.Try("", append([]string{"migrate", "--json"}, args...)...)
			require.NoError(t, json.Unmarshal([]byte(result.Stdout), &report), result.Stderr)
			return report, result
		}
		pending := func() int { report, _ := migrate("--status"); return report.Pending }
		require.Equal(t, 4, pending())

		lock, err := databases[1].Begin(t.Context())
		require.NoError(t, err)
		_, err = lock.Exec("UPDATE users SET active = TRUE")
		require.NoError(t, err)
		stuck := d.Command("migrate", "--parallel", "1")
		require.NoError(t, stuck.Start())
		assert.Eventually(t, func() bool { return pending() < 4 }, nodePatience, nodePoll)
		require.NoError(t, stuck.Process.Kill())
		require.Error(t, stuck.Wait())
		require.NoError(t, lock.Rollback())

		report, result := migrate()
		require.NotZero(t, result.Code)
		require.Contains(t, result.Stderr, "5/5")
		require.Equal(t, []int{2, 1, 1}, []int{report.Upgraded, report.Pending, len(report.Failures)})
		require.Regexp(t, `c-broken .*clients`, d.Run("migrate", "--status"))

		_, err = databases[2].ExecContext(t.Context(), "DROP TABLE clients")
		require.NoError(t, err)
		require.Contains(t, d.Run("migrate", "--pending"), "1 upgraded now, 0 pending, 0 failing")
	})
}

func TestRotatingTheMasterKeyBesideARunningNode(t *testing.T) {
	t.Parallel()
	newKey := func() string { key := seal.NewKey(); return base64.StdEncoding.EncodeToString(key[:]) }
	oldKey, nextKey := newKey(), newKey()
	d := nodetest.New(t, dbpool.SQLite, "MASTER_KEY="+oldKey)
	node := d.Start()
	operator := node.Operator()
	app := nodeApp(t, node.NewRealm(operator, "acme"), "shop")(node)
	d.Run("realm", "backup", "--slug", "acme", "--out", "before.archive")
	requireCommandFails(t, d, "REALMGATE_PREVIOUS_MASTER_KEY", "recover", "rotate-master-key")
	restartWith := func(settings ...string) {
		node.Stop()
		d.Settings = append(d.Settings, settings...)
		node.Restart()
		app.OwnToken().Expect(200)
	}

	restartWith("MASTER_KEY="+nextKey, "PREVIOUS_MASTER_KEY="+oldKey)
	require.Contains(t, d.Run("recover", "rotate-master-key"), "2 realms")
	globex := node.NewRealm(operator, "globex")
	d.Run("realm", "restore", "--file", "before.archive")
	restartWith("PREVIOUS_MASTER_KEY=")
	globex.Admin.Get("/api/account/me").Expect(200)
	requireCommandFails(t, d, "another master key", "realm", "restore", "--file", "before.archive")
	d.Settings = append(d.Settings, "MASTER_KEY="+oldKey)
	requireCommandFails(t, d, "not the one that this deployment was set up with", "recover", "realm-list")
}
