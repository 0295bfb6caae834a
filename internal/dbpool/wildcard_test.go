package dbpool_test

import (
	"fmt"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/internal/dbpool"
	"realmgate/internal/testenv"
)

func TestQueriesOutliveAnAddedColumn(t *testing.T) {
	testenv.Engines(t, func(t *testing.T, dialect dbpool.Dialect) {
		engine := newEngine(t, dialect)
		name := newDatabases(t, engine, 1)[0]
		db := newPool(t, engine, 1, 1).Database(name)
		orm, err := dbpool.NewORM(db)
		require.NoError(t, err)
		queries := []string{
			"SELECT * FROM label WHERE name = ?",
			"SELECT (SELECT COUNT(*) FROM label) AS n, l.* FROM label AS l WHERE name = ?",
			"UPDATE label SET name = name WHERE name = ? RETURNING *",
		}
		if dialect == dbpool.Postgres {
			queries = append(queries, "(SELECT * FROM label WHERE name = ?) UNION (SELECT * FROM label)")
		}
		for round := range 3 {
			tx, err := db.Begin(t.Context())
			require.NoError(t, err)
			t.Cleanup(func() { _ = tx.Rollback() })
			for _, query := range queries {
				var raw struct{ Name string }
				require.NoError(t, orm.On(t.Context(), tx).Raw(query, name).Scan(&raw).Error, query)
				require.Equal(t, name, raw.Name, query)
			}
			var built struct{ Name string }
			require.NoError(t, orm.On(t.Context(), tx).Table("label").Take(&built).Error)
			require.Equal(t, name, built.Name)
			require.NoError(t, tx.Commit())
			_, err = db.ExecContext(t.Context(), fmt.Sprintf("ALTER TABLE label ADD COLUMN later%d BIGINT NOT NULL DEFAULT 7", round))
			require.NoError(t, err)
		}
		if dialect == dbpool.Postgres {
			var prepared int
			require.NoError(t, db.QueryRowContext(t.Context(),
				`SELECT COUNT(*) FROM pg_prepared_statements WHERE statement LIKE 'SELECT "label"."name" FROM%'`).Scan(&prepared))
			require.Equal(t, 1, prepared, "what gorm builds keeps its plan")
		}
	})
}
