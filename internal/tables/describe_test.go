package tables_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/internal/dbpool"
	"realmgate/internal/tables"
	"realmgate/internal/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

func TestDescribe(t *testing.T) {
	testenv.Engines(t, func(t *testing.T, dialect dbpool.Dialect) {
		engine, err := dbpool.NewSQLite(t.TempDir())
		if dialect == dbpool.Postgres {
			engine, err = dbpool.NewPostgres(testenv.PostgresURL(t))
		}
		require.NoError(t, err)
		pool := dbpool.New(engine, 1, 1)
		defer pool.Close()
		db := pool.Database(testenv.DBPrefix() + "shapes")
		require.NoError(t, db.Create(t.Context()))
		describe := func(schema string) ([]tables.Table, error) {
			tx, err := db.Begin(t.Context())
			require.NoError(t, err)
			defer func() { require.NoError(t, tx.Rollback()) }()
			_, err = tx.Exec(schema)
			require.NoError(t, err)
			return tables.Describe(t.Context(), tx, dialect, "skipped")
		}

		found, err := describe("CREATE TABLE z (id TEXT PRIMARY KEY); CREATE TABLE a (z TEXT REFERENCES z (id), n BIGINT); CREATE TABLE skipped (u UUID)")
		require.NoError(t, err)
		require.Equal(t, []tables.Table{
			{Name: "z", Columns: []tables.Column{{Name: "id", Kind: tables.Text}}},
			{Name: "a", Columns: []tables.Column{{Name: "n", Kind: tables.Integer}, {Name: "z", Kind: tables.Text}}},
		}, found)
		for schema, cause := range map[string]string{
			"CREATE TABLE a (u UUID)":   "can't be copied",
			"CREATE TABLE a (n SERIAL)": "can't be copied",
			"CREATE TABLE a (id TEXT PRIMARY KEY, parent TEXT REFERENCES a (id))": "circle",
		} {
			_, err := describe(schema)
			require.ErrorContains(t, err, cause)
		}
	})
}
