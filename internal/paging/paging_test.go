package paging_test

import (
	"strings"
	"testing"

	"github.com/glebarez/sqlite"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"gorm.io/driver/postgres"
	"gorm.io/gorm"

	"realmgate/internal/dbpool"
	"realmgate/internal/paging"
	"realmgate/internal/testenv"
)

func TestMain(m *testing.M) { testenv.Main(m) }

type item struct{ Name, Note string }

func TestPages(t *testing.T) {
	testenv.Engines(t, func(t *testing.T, dialect dbpool.Dialect) {
		engine := sqlite.Open(t.TempDir() + "/items.db")
		if dialect == dbpool.Postgres {
			engine = postgres.Open(testenv.PostgresURL(t))
		}
		db, err := gorm.Open(engine)
		require.NoError(t, err)
		require.NoError(t, db.Exec("CREATE TABLE items (name TEXT PRIMARY KEY, note TEXT)").Error)
		require.NoError(t, db.Create([]item{{"c", "50% Öl[1]*"}, {"a", "Bee"}, {"d", `x\y Ёж`}, {"b", ""}, {"hidden", "bee"}}).Error)
		order := paging.Order[item]{Column: "name", Key: func(i item) string { return i.Name }}

		walk := func(search string) (pages []string) {
			for q := (paging.Query{Limit: 2}); ; {
				list, err := paging.Find(paging.Containing(db.Where("name <> 'hidden'"), search, "name", "note"), q, order)
				require.NoError(t, err)
				page := ""
				for _, name := range paging.Map(list, order.Key).Items {
					page += name
				}
				if pages, q.Cursor = append(pages, page), list.NextCursor; search == "" {
					assert.EqualValues(t, 4, list.TotalCount)
				}
				if q.Cursor == "" {
					return pages
				}
			}
		}
		for search, want := range map[string][]string{
			"": {"ab", "cd"}, "B": {"ab"}, "%": {"c"}, `\`: {"d"}, "_": {""}, "öl": {"c"}, "OL[1]* 50": {"c"}, "bée a": {"a"}, "еЖ": {"d"},
			"ol bee": {""}, "o?": {""}, "o.": {""}, "o*1": {""}, "(": {""}, "\u0301": {""}, strings.Repeat("o", 256): {""},
		} {
			assert.Equal(t, want, walk(search), search)
		}
		order.Descending = true
		assert.Equal(t, []string{"dc", "ba"}, walk(""))

		for _, cursor := range []string{"!", "AA"} {
			_, err = paging.Find(db, paging.Query{Cursor: cursor}, order)
			assert.ErrorIs(t, err, paging.ErrCursor)
		}
	})
}
