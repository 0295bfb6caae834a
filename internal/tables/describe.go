// Package tables reads and writes whole tables in a form that is the same on
// both engines. It learns the tables from the database's own catalog, so a new
// one needs no code here.
package tables

import (
	"context"
	"database/sql"
	"fmt"
	"maps"
	"slices"
	"strings"

	"realmgate/internal/dbpool"
)

// Kind is a column type that both engines have.
type Kind string

// The kinds of column.
const (
	Text    Kind = "text"
	Bytes   Kind = "bytes"
	Integer Kind = "integer"
	Float   Kind = "float"
	Boolean Kind = "boolean"
	Time    Kind = "time"
)

var kinds = map[string]Kind{
	"text": Text, "bytea": Bytes, "blob": Bytes, "smallint": Integer, "integer": Integer, "bigint": Integer,
	"double precision": Float, "boolean": Boolean, "timestamp with time zone": Time, "datetime": Time,
}

// Column is one column of a table.
type Column struct {
	Name string
	Kind Kind
}

// Table is a table's name and shape.
type Table struct {
	Name    string
	Columns []Column
}

// catalog holds the queries for (table, column, type) and (table, referenced table).
var catalog = map[dbpool.Dialect]struct{ columns, references string }{
	dbpool.Postgres: {
		// A counter's position is not in its table, so such a column gets a type that is refused.
		columns: `SELECT c.relname, a.attname, CASE WHEN pg_get_serial_sequence(c.oid::regclass::text, a.attname) IS NULL
				THEN format_type(a.atttypid, NULL) ELSE 'serial' END
			FROM pg_class c JOIN pg_attribute a ON a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped AND a.attgenerated = ''
			WHERE c.relkind = 'r' AND c.relnamespace = current_schema()::regnamespace`,
		references: `SELECT child.relname, parent.relname, '' FROM pg_constraint k
			JOIN pg_class child ON child.oid = k.conrelid JOIN pg_class parent ON parent.oid = k.confrelid WHERE k.contype = 'f'`,
	},
	dbpool.SQLite: {
		columns: `SELECT m.name, c.name, c.type FROM sqlite_master m JOIN pragma_table_info(m.name) c
			WHERE m.type = 'table' AND substr(m.name, 1, 7) <> 'sqlite_'`,
		references: `SELECT m.name, k."table", '' FROM sqlite_master m JOIN pragma_foreign_key_list(m.name) k WHERE m.type = 'table'`,
	},
}

// Describe lists every table but the named ones, each after those that it
// refers to. It refuses a schema that could not be copied faithfully.
func Describe(ctx context.Context, tx *sql.Tx, dialect dbpool.Dialect, except ...string) ([]Table, error) {
	columns, err := triples(ctx, tx, catalog[dialect].columns+" ORDER BY 1, 2")
	if err != nil {
		return nil, err
	}
	shapes := map[string][]Column{}
	for _, c := range columns {
		if slices.Contains(except, c[0]) {
			continue
		}
		kind, ok := kinds[strings.ToLower(c[2])]
		if !ok {
			return nil, fmt.Errorf("the column %s.%s has the type %s, which can't be copied between engines", c[0], c[1], c[2])
		}
		shapes[c[0]] = append(shapes[c[0]], Column{Name: c[1], Kind: kind})
	}
	references, err := triples(ctx, tx, catalog[dialect].references)
	if err != nil {
		return nil, err
	}
	return parentsFirst(shapes, references)
}

func parentsFirst(left map[string][]Column, references [][3]string) ([]Table, error) {
	var ordered []Table
	for len(left) > 0 {
		names, before := slices.Sorted(maps.Keys(left)), len(left)
		for _, name := range names {
			if !slices.ContainsFunc(references, func(r [3]string) bool { return r[0] == name && left[r[1]] != nil }) {
				ordered = append(ordered, Table{Name: name, Columns: left[name]})
				delete(left, name)
			}
		}
		if len(left) == before {
			return nil, fmt.Errorf("foreign keys form a circle among the tables %s", strings.Join(names, ", "))
		}
	}
	return ordered, nil
}

func triples(ctx context.Context, tx *sql.Tx, query string) ([][3]string, error) {
	rows, err := tx.QueryContext(ctx, query)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	var all [][3]string
	for rows.Next() {
		var t [3]string
		if err := rows.Scan(&t[0], &t[1], &t[2]); err != nil {
			return nil, err
		}
		all = append(all, t)
	}
	return all, rows.Err()
}

func quote(name string) string { return `"` + strings.ReplaceAll(name, `"`, `""`) + `"` }

func (t Table) columnList() string {
	names := make([]string, len(t.Columns))
	for i, c := range t.Columns {
		names[i] = quote(c.Name)
	}
	return strings.Join(names, ", ")
}
