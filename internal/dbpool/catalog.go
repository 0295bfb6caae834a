package dbpool

import (
	"context"
	"errors"
	"io/fs"
	"os"
	"slices"
	"strings"

	sqlite3 "modernc.org/sqlite/lib"
)

// instance is an SQL expression for Catalog.Instance.
const instance = "extract(epoch FROM pg_postmaster_start_time())::text"

// Catalog is what one server holds.
type Catalog struct {
	// Instance is the same for two pools that lead to one running server.
	Instance string
	// Names are the databases that the pool's user could drop.
	Names []string
}

// Catalog lists the server's databases, and opens none of them.
func (p *Pool) Catalog(ctx context.Context) (Catalog, error) {
	defer p.Database(p.engine.Home()).Release()
	return p.engine.catalog(ctx, p)
}

// Exists asks the server, so it also finds a database that accepts no connections.
func (d Database) Exists(ctx context.Context) (bool, error) {
	return d.pool.engine.exists(ctx, d.pool, d.name)
}

// Release closes the idle connections to a database that was only looked at.
func (d Database) Release() { d.pool.closeIdle(func(c *conn) bool { return c.usage.name == d.name }) }

// Tables counts the database's tables, in any schema.
func (d Database) Tables(ctx context.Context) (count int, err error) {
	query := "SELECT COUNT(*) FROM sqlite_master WHERE type = 'table'"
	if d.Dialect() == Postgres {
		query = "SELECT COUNT(*) FROM pg_tables WHERE schemaname NOT IN ('pg_catalog', 'information_schema')"
	}
	err = d.QueryRowContext(ctx, query).Scan(&count)
	return count, err
}

// Undefined reports whether a statement failed for naming a table or column that is not there.
func Undefined(err error) bool {
	if sqliteCode(err) != 0 {
		return strings.Contains(err.Error(), "no such table") || strings.Contains(err.Error(), "no such column")
	}
	return hasCode(err, undefinedTable) || hasCode(err, undefinedColumn)
}

// Missing reports whether a database could not be opened because it does not exist.
func Missing(err error) bool { return hasCode(err, unknownDatabase) || errors.Is(err, fs.ErrNotExist) }

// Damaged reports whether a database's own files are at fault, so that trying again is in vain.
func Damaged(err error) bool {
	code := sqliteCode(err) & 0xff
	return code == sqlite3.SQLITE_CORRUPT || code == sqlite3.SQLITE_NOTADB ||
		slices.ContainsFunc(damageCodes, func(code string) bool { return hasCode(err, code) })
}

// damageCodes are an internal error, corrupt data or indexes, a missing file, and a database that takes no connections.
var damageCodes = []string{"XX000", "XX001", "XX002", "58P01", "55000"}

func (e *PostgresEngine) catalog(ctx context.Context, pool *Pool) (c Catalog, err error) {
	rows, err := pool.Database(e.Home()).QueryContext(ctx, `SELECT `+instance+`, datname
		FROM pg_database WHERE NOT datistemplate AND pg_has_role(datdba, 'MEMBER') ORDER BY datname`)
	if err != nil {
		return c, err
	}
	defer rows.Close()
	for rows.Next() {
		var name string
		if err := rows.Scan(&c.Instance, &name); err != nil {
			return c, err
		}
		if name != e.Home() {
			c.Names = append(c.Names, name)
		}
	}
	return c, rows.Err()
}

func (e *PostgresEngine) exists(ctx context.Context, pool *Pool, name string) (found bool, err error) {
	err = pool.Database(e.Home()).QueryRowContext(ctx, "SELECT EXISTS (SELECT 1 FROM pg_database WHERE datname = $1)", name).Scan(&found)
	return found, err
}

func (e sqliteEngine) catalog(context.Context, *Pool) (Catalog, error) {
	files, err := os.ReadDir(e.dir)
	c := Catalog{Instance: e.dir}
	for _, file := range files {
		if name, ok := strings.CutSuffix(file.Name(), ".db"); ok && !file.IsDir() {
			c.Names = append(c.Names, name)
		}
	}
	return c, err
}

func (e sqliteEngine) exists(_ context.Context, _ *Pool, name string) (bool, error) {
	_, err := os.Stat(e.path(name))
	if errors.Is(err, fs.ErrNotExist) {
		return false, nil
	}
	return err == nil, err
}
