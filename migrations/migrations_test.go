package migrations_test

import (
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"realmgate/internal/dbpool"
	"realmgate/internal/testenv"
	"realmgate/migrations"
)

func TestMain(m *testing.M) { testenv.Main(m) }

// newDatabase returns an empty database as several processes would see it.
func newDatabase(t *testing.T, dialect dbpool.Dialect, processes int) []dbpool.Database {
	engine, err := dbpool.NewSQLite(t.TempDir())
	if dialect == dbpool.Postgres {
		engine, err = dbpool.NewPostgres(testenv.PostgresURL(t))
	}
	require.NoError(t, err)
	name := testenv.DBPrefix() + "schema"
	views := make([]dbpool.Database, processes)
	for i := range views {
		pool := dbpool.New(engine, 1, 1)
		t.Cleanup(pool.Close)
		views[i] = pool.Database(name)
	}
	require.NoError(t, views[0].Create(t.Context()))
	return views
}

func TestEnsure(t *testing.T) {
	testenv.Engines(t, func(t *testing.T, dialect dbpool.Dialect) {
		for _, schema := range []migrations.Schema{migrations.Registry, migrations.Realm} {
			t.Run(string(schema), func(t *testing.T) {
				views := newDatabase(t, dialect, 3)
				var together errgroup.Group
				for _, db := range views {
					together.Go(func() error { _, err := schema.Ensure(t.Context(), db); return err })
				}
				require.NoError(t, together.Wait())
				db, next := views[0], schema.Latest()+1
				version, err := migrations.Version(t.Context(), db)
				require.NoError(t, err)
				require.Equal(t, schema.Latest(), version)

				ensureAfter := func(statement string) error {
					_, err := db.ExecContext(t.Context(), statement, next)
					require.NoError(t, err)
					_, err = schema.Ensure(t.Context(), db)
					return err
				}
				require.ErrorIs(t, ensureAfter("INSERT INTO goose_db_version (version_id, is_applied) VALUES ($1, TRUE)"), migrations.ErrTooNew)
				require.ErrorIs(t, ensureAfter("INSERT INTO schema_compat VALUES ($1, $1)"), migrations.ErrTooNew)
				require.NoError(t, ensureAfter("UPDATE schema_compat SET oldest_reader = version - 1 WHERE version = $1"))
			})
		}
	})
}

func TestFailedMigrationLeavesNothing(t *testing.T) {
	testenv.Engines(t, func(t *testing.T, dialect dbpool.Dialect) {
		db := newDatabase(t, dialect, 1)[0]
		_, err := db.ExecContext(t.Context(), "CREATE TABLE audit_head (obstacle TEXT)")
		require.NoError(t, err)
		require.ErrorContains(t, migrations.Realm.Apply(t.Context(), db), "audit_head")
		_, err = db.ExecContext(t.Context(), "DROP TABLE audit_head")
		require.NoError(t, err)
		require.NoError(t, migrations.Realm.Apply(t.Context(), db))
	})
}
