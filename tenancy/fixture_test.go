package tenancy

import (
	"context"
	"fmt"
	"log/slog"
	"net/http"
	"os"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/configs"
	"realmgate/internal/dbpool"
	"realmgate/internal/problem"
	"realmgate/internal/seal"
	"realmgate/internal/testenv"
)

const eventually, often = 30 * time.Second, 10 * time.Millisecond

func TestMain(m *testing.M) {
	if orders := os.Getenv(victimVariable); orders != "" {
		fmt.Println("the process outlived its operation:", beVictim(orders))
		return
	}
	testenv.Main(m)
}

func newSettings(t *testing.T, dialect dbpool.Dialect) configs.Settings {
	settings := configs.Settings{
		DataDir: t.TempDir(), DBMaxConns: 20, DBPrefix: testenv.DBPrefix(), MasterKey: new(seal.NewKey()),
		Public: configs.Public{Scheme: "https", Port: 443}, RegistryGrace: time.Minute, BaseDomain: "base.test",
	}
	if dialect == dbpool.Postgres {
		settings.DatabaseURL = testenv.PostgresURL(t)
	}
	return settings
}

// newNode opens a store, as one more process of the deployment would.
func newNode(t *testing.T, settings configs.Settings) *Store {
	store, err := Open(t.Context(), Config{Settings: settings, Log: slog.New(slog.DiscardHandler)})
	require.NoError(t, err)
	t.Cleanup(store.Close)
	return store
}

func run(t *testing.T, store *Store) {
	var running sync.WaitGroup
	running.Go(func() { store.Run(t.Context()) })
	t.Cleanup(running.Wait)
}

func named(slug string) Realm {
	return Realm{Slug: slug, Domains: []string{slug + ".test"}, PrimaryDomain: slug + ".test"}
}

func create(ctx context.Context, store *Store, realm Realm) error {
	draft, err := store.Prepare(ctx, realm)
	if err != nil {
		return err
	}
	defer draft.Close(ctx)
	return draft.Activate(ctx)
}

func newRealm(t *testing.T, store *Store, slug string) context.Context {
	require.NoError(t, create(t.Context(), store, named(slug)))
	return enter(t, store, slug)
}

func enter(t *testing.T, store *Store, slug string) context.Context {
	realm, err := store.Find(t.Context(), slug)
	require.NoError(t, err)
	return store.Enter(t.Context(), realm)
}

func resolve(t *testing.T, store *Store, host string) *Realm {
	ctx, err := store.Resolve(t.Context(), host)
	require.NoError(t, err)
	return Current(ctx)
}

// put and get use the settings table as a scratch pad.
func put(ctx context.Context, key, value string) error {
	return DB(ctx).Exec("INSERT INTO settings (section, value) VALUES (?, ?) ON CONFLICT (section) DO UPDATE SET value = excluded.value", key, value).Error
}

func get(ctx context.Context, key string) (value string, err error) {
	return value, DB(ctx).Raw("SELECT value FROM settings WHERE section = ?", key).Scan(&value).Error
}

func requireValue(t *testing.T, ctx context.Context, key, want string) {
	t.Helper()
	got, err := get(ctx, key)
	require.NoError(t, err)
	require.Equal(t, want, got)
}

func requireUnavailable(t *testing.T, err error) {
	t.Helper()
	require.Error(t, err)
	require.Equal(t, http.StatusServiceUnavailable, problem.From(err).Status, "%v", err)
}

func count(t *testing.T, store *Store, table string) (n int64) {
	require.NoError(t, store.Registry(context.Background()).Table(table).Count(&n).Error)
	return n
}

func exists(t *testing.T, store *Store, realm *Realm) bool {
	sizes, err := store.servers[realm.Server].Sizes(t.Context(), []string{realm.DatabaseName})
	require.NoError(t, err)
	return len(sizes) == 1
}
