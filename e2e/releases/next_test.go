package releases

import (
	"database/sql"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/internal/dbpool"
	"realmgate/internal/testenv"
	"realmgate/tenancy"
)

// nextMigration stands for that of a later release, which adds a column to every table.
const nextMigration = `DO $$ DECLARE name TEXT; last BIGINT; BEGIN
	FOR name IN SELECT tablename FROM pg_tables WHERE schemaname = 'public' LOOP
		EXECUTE format('ALTER TABLE %I ADD COLUMN %I TEXT NOT NULL DEFAULT ''new''', name, 'later_' || name);
	END LOOP;
	SELECT MAX(version_id) INTO last FROM goose_db_version;
	INSERT INTO goose_db_version (version_id, is_applied) VALUES (last + 1, TRUE);
	INSERT INTO schema_compat (version, oldest_reader) VALUES (last + 1, last);
END $$`

// The node is asked one thing at a time, so a statement that it repeats meets the connection that prepared it.
func TestANodeOutlivesTheNextReleasesMigration(t *testing.T) {
	testenv.Engines(t, func(t *testing.T, dialect dbpool.Dialect) {
		if dialect != dbpool.Postgres {
			return // SQLite serves one node
		}
		for _, way := range []string{"direct", "pooled"} {
			t.Run(way, func(t *testing.T) {
				t.Parallel()
				p := newPlace(t, dialect)
				if way == "pooled" {
					p.registryURL = testenv.PgBouncer(t, p.registryURL)
				}
				n := start(t, p, "MASTER_KEY="+masterKey)
				f := n.fill()

				engine, err := dbpool.NewPostgres(p.registryURL)
				require.NoError(t, err)
				next := dbpool.New(engine, 1, 1)
				defer next.Close()
				for _, name := range []string{
					engine.Home(), tenancy.Current(n.Realm(t, tenancy.SystemSlug).Context()).DatabaseName, tenancy.Current(n.Operator()).DatabaseName,
				} {
					require.NoError(t, next.Database(name).Widen(t.Context(), func(db *sql.DB) error {
						_, err := db.ExecContext(t.Context(), nextMigration)
						return err
					}))
				}
				n.expectFleet(f)
				n.expectWhole(f)
			})
		}
	})
}
