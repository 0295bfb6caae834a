package dbpool_test

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"realmgate/internal/dbpool"
	"realmgate/internal/problem"
	"realmgate/internal/testenv"
)

const eventually, often = 30 * time.Second, 10 * time.Millisecond

func TestMain(m *testing.M) { testenv.Main(m) }

func newEngine(t *testing.T, dialect dbpool.Dialect) dbpool.Engine {
	if dialect == dbpool.Postgres {
		return postgresAt(t, testenv.PostgresURL(t))
	}
	engine, err := dbpool.NewSQLite(t.TempDir())
	require.NoError(t, err)
	return engine
}

func postgresAt(t *testing.T, url string) dbpool.Engine {
	engine, err := dbpool.NewPostgres(url)
	require.NoError(t, err)
	return engine
}

func newPool(t *testing.T, engine dbpool.Engine, size, share int) *dbpool.Pool {
	pool := dbpool.New(engine, size, share)
	pool.Timeout = time.Minute
	t.Cleanup(pool.Close)
	return pool
}

// newDatabases makes databases whose one table holds their own name.
func newDatabases(t *testing.T, engine dbpool.Engine, count int) []string {
	pool, prefix := newPool(t, engine, 2, 1), testenv.DBPrefix()
	defer pool.Close()
	names := make([]string, count)
	for i := range names {
		names[i] = fmt.Sprint(prefix, i)
		db := pool.Database(names[i])
		require.NoError(t, db.Create(t.Context()))
		_, err := db.ExecContext(t.Context(), "CREATE TABLE label (name TEXT PRIMARY KEY); INSERT INTO label VALUES ('"+names[i]+"')")
		require.NoError(t, err)
	}
	return names
}

func label(ctx context.Context, db dbpool.Database) (name string, err error) {
	return name, db.QueryRowContext(ctx, "SELECT MIN(name) FROM label").Scan(&name)
}

func hold(t *testing.T, db dbpool.Database) *sql.Tx {
	tx, err := db.Snapshot(t.Context())
	require.NoError(t, err)
	t.Cleanup(func() { _ = tx.Rollback() })
	return tx
}

func requireUnavailable(t *testing.T, err error) {
	t.Helper()
	require.Error(t, err)
	require.Equal(t, http.StatusServiceUnavailable, problem.From(err).Status, "%v", err)
}

func requireWaits(t *testing.T, db dbpool.Database) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	_, err := label(ctx, db)
	require.ErrorContains(t, err, "waiting for a database connection")
	requireUnavailable(t, err)
}

func TestPool(t *testing.T) {
	testenv.Engines(t, func(t *testing.T, dialect dbpool.Dialect) {
		engine := newEngine(t, dialect)
		names := newDatabases(t, engine, 5)

		t.Run("every statement reaches its own database within the budget", func(t *testing.T) {
			const budget = 3
			pool := newPool(t, engine, budget, 2)
			var group errgroup.Group
			for worker := range 12 {
				group.Go(func() error {
					for i := range 10 {
						name := names[(worker+i)%len(names)]
						got, err := label(t.Context(), pool.Database(name))
						assert.Equal(t, name, got)
						open := pool.Open()
						if err == nil && dialect == dbpool.Postgres {
							err = pool.Database(name).QueryRowContext(t.Context(),
								"SELECT COUNT(*) FROM pg_stat_activity WHERE backend_type = 'client backend' AND datname = ANY($1)", names).Scan(&open)
						}
						if assert.LessOrEqual(t, open, budget); err != nil {
							return err
						}
					}
					return nil
				})
			}
			require.NoError(t, group.Wait())
		})

		t.Run("busy databases leave room for the others", func(t *testing.T) {
			pool := newPool(t, engine, 4, 2)
			first := hold(t, pool.Database(names[0]))
			hold(t, pool.Database(names[0]))
			requireWaits(t, pool.Database(names[0]))
			hold(t, pool.Database(names[1]))
			requireWaits(t, pool.Database(names[1]))
			hold(t, pool.Database(names[2]))
			requireWaits(t, pool.Database(names[3]))
			require.NoError(t, first.Rollback())
			_, err := label(t.Context(), pool.Database(names[3]))
			require.NoError(t, err)
			require.Equal(t, dbpool.Stats{Size: 4, Open: 4, Idle: 1}, pool.Stats())
		})

		t.Run("a cancelled transaction is undone and frees its place", func(t *testing.T) {
			db := newPool(t, engine, 1, 1).Database(names[0])
			ctx, cancel := context.WithCancel(t.Context())
			tx, err := db.Begin(ctx)
			require.NoError(t, err)
			_, err = tx.ExecContext(ctx, "DELETE FROM label")
			require.NoError(t, err)
			cancel()
			got, err := label(t.Context(), db)
			require.NoError(t, err)
			require.Equal(t, names[0], got)
		})

		t.Run("a snapshot sees one moment and blocks no writer", func(t *testing.T) {
			db := newPool(t, engine, 2, 2).Database(names[4])
			var before, after int
			snapshot := hold(t, db)
			require.NoError(t, snapshot.QueryRow("SELECT COUNT(*) FROM label").Scan(&before))
			require.NoError(t, db.Exclusive(t.Context(), func(locked *sql.DB) error {
				_, err := locked.Exec("INSERT INTO label VALUES ('z')")
				return err
			}))
			require.NoError(t, snapshot.QueryRow("SELECT COUNT(*) FROM label").Scan(&after))
			require.Equal(t, before, after)
		})

		t.Run("a duplicate is recognised, also when rows are returned", func(t *testing.T) {
			db := newPool(t, engine, 1, 1).Database(names[0])
			_, err := db.ExecContext(t.Context(), "INSERT INTO label VALUES ($1)", names[0])
			require.ErrorIs(t, err, dbpool.ErrDuplicate)
			err = db.QueryRowContext(t.Context(), "INSERT INTO label VALUES ($1) RETURNING name", names[0]).Scan(new(string))
			require.ErrorIs(t, err, dbpool.ErrDuplicate)
		})

		t.Run("a database is never adopted, and never made by opening it", func(t *testing.T) {
			pool := newPool(t, engine, 2, 1)
			db := pool.Database(names[3])
			require.ErrorIs(t, db.Create(t.Context()), dbpool.ErrExists)
			require.NoError(t, db.Drop(t.Context()))
			_, err := label(t.Context(), db)
			requireUnavailable(t, err)
			sizes, err := pool.Sizes(t.Context(), names[2:4])
			require.NoError(t, err)
			require.Len(t, sizes, 1)
			require.Positive(t, sizes[names[2]])
		})
	})
}

func TestFailedHandleFailsEveryKindOfStatement(t *testing.T) {
	cause := errors.New("no way in")
	var names []string
	require.ErrorIs(t, dbpool.Failed(cause).Table("label").Pluck("name", &names).Error, cause)
	require.ErrorIs(t, dbpool.Failed(cause).Exec("DELETE FROM label").Error, cause)
	require.ErrorIs(t, dbpool.Failed(cause).Raw("SELECT 1").Row().Scan(new(int)), cause)
}

func TestHangingDatabasesAreCutOffUntilTheyAnswer(t *testing.T) {
	url := testenv.PostgresURL(t)
	names, relay := newDatabases(t, postgresAt(t, url), 2), testenv.NewRelay(t, url)
	pool := newPool(t, postgresAt(t, relay.URL), 4, 2)
	pool.Timeout = 400 * time.Millisecond
	sick, well := pool.Database(names[0]), pool.Database(names[1])
	answers := func(db dbpool.Database) func() bool {
		return func() bool { _, err := label(t.Context(), db); return err == nil }
	}
	refusedAtOnce := func(db dbpool.Database) func() bool {
		return func() bool {
			_, err := label(t.Context(), db)
			return err != nil && err.Error() == "waiting for a database connection: the database has stopped answering"
		}
	}
	require.Eventually(t, answers(sick), eventually, often)

	relay.Hang(names[0])
	_, err := label(t.Context(), sick)
	requireUnavailable(t, err)
	require.Eventually(t, refusedAtOnce(sick), eventually, often)
	require.Eventually(t, func() bool { return refusedAtOnce(sick)() && answers(well)() }, eventually, often)

	relay.Hang("")
	require.Eventually(t, func() bool { return refusedAtOnce(sick)() && pool.Database("untouched").Silent() }, eventually, often)

	relay.Resume()
	require.Eventually(t, answers(sick), eventually, often)
	require.Eventually(t, answers(well), eventually, often)

	_, err = well.ExecContext(t.Context(), "SELECT pg_sleep(20)")
	requireUnavailable(t, err)
	require.Eventually(t, func() bool {
		_, err = well.ExecContext(dbpool.Patient(t.Context()), "SELECT pg_sleep(0.5)")
		return err == nil
	}, eventually, often)
}
