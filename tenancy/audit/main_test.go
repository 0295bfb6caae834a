package audit_test

import (
	"context"
	"crypto/rand"
	"log/slog"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"realmgate/configs"
	"realmgate/internal/dbpool"
	"realmgate/internal/seal"
	"realmgate/internal/testenv"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const day = 24 * time.Hour

func TestMain(m *testing.M) { testenv.Main(m) }

// deployment is a store with a clock that tests can move.
type deployment struct {
	*audit.Keeper
	store *tenancy.Store
	ahead atomic.Int64
}

func onEngines(t *testing.T, test func(t *testing.T, d *deployment)) {
	t.Helper()
	testenv.Engines(t, func(t *testing.T, dialect dbpool.Dialect) {
		settings := configs.Settings{DataDir: t.TempDir(), DBMaxConns: 10, MasterKey: new(seal.NewKey())}
		if dialect == dbpool.Postgres {
			settings.DatabaseURL, settings.DBPrefix = testenv.PostgresURL(t), testenv.DBPrefix()
		}
		d, noon := &deployment{}, time.Date(2030, time.March, 10, 12, 0, 0, 0, time.UTC)
		store, err := tenancy.Open(t.Context(), tenancy.Config{
			Settings: settings, Log: slog.New(slog.DiscardHandler),
			Clock: func(*tenancy.Realm) time.Time { return noon.Add(time.Duration(d.ahead.Load())) },
		})
		must(t, err)
		t.Cleanup(store.Close)
		d.store, d.Keeper = store, audit.NewKeeper(store)
		d.Watch()
		test(t, d)
	})
}

func (d *deployment) advance(by time.Duration) { d.ahead.Add(int64(by)) }

func (d *deployment) realm(t *testing.T) context.Context {
	t.Helper()
	slug := strings.ToLower(rand.Text())
	draft, err := d.store.Prepare(t.Context(), tenancy.Realm{Slug: slug, Domains: []string{slug + ".localhost"}, PrimaryDomain: slug + ".localhost"})
	must(t, err)
	defer draft.Close(t.Context())
	must(t, draft.Activate(t.Context()))
	return d.store.Enter(t.Context(), draft.Realm)
}

func (d *deployment) verify(ctx context.Context, t *testing.T) audit.Report {
	t.Helper()
	report, err := d.Verify(ctx)
	must(t, err)
	return report
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// fill records n events in one long transaction.
func fill(ctx context.Context, t *testing.T, n int) {
	t.Helper()
	must(t, audit.LongTx(ctx, func(ctx context.Context) error {
		for range n {
			must(t, audit.Record(ctx, audit.Entry{Action: "client.update", Target: audit.Target{Type: "client", ID: "shop", Name: "Shop"}}))
		}
		return nil
	}))
}

func all(ctx context.Context, t *testing.T, filter audit.Filter) []audit.Event {
	t.Helper()
	var events []audit.Event
	must(t, audit.Each(ctx, filter, func(e audit.Event) error {
		events = append(events, e)
		return nil
	}))
	return events
}

// tamper runs statements as the database's owner could, with the triggers gone.
func tamper(ctx context.Context, t *testing.T, statements ...string) {
	t.Helper()
	unguard := []string{"DROP TRIGGER IF EXISTS audit_events_update", "DROP TRIGGER IF EXISTS audit_events_delete"}
	if tenancy.Dialect(ctx) == dbpool.Postgres {
		unguard = []string{"ALTER TABLE audit_events DISABLE TRIGGER USER"}
	}
	for _, statement := range append(unguard, statements...) {
		must(t, tenancy.DB(ctx).Exec(statement).Error)
	}
}
