package tables

import (
	"context"
	"database/sql"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"realmgate/internal/dbpool"
)

const maxBatchBytes = 1 << 20

// batchValues is small for SQLite, whose driver binds in quadratic time.
var batchValues = map[dbpool.Dialect]int{dbpool.Postgres: 4000, dbpool.SQLite: 100}

// Empty deletes the rows of tables that are in the order of Describe.
func Empty(ctx context.Context, tx *sql.Tx, all []Table) error {
	for _, t := range slices.Backward(all) {
		if _, err := tx.ExecContext(ctx, "DELETE FROM "+quote(t.Name)); err != nil { //nolint:gosec // the name is quoted
			return fmt.Errorf("empty the table %s: %w", t.Name, err)
		}
	}
	return nil
}

// Write inserts a stream of rows in bounded batches, and returns their number.
func (t Table) Write(ctx context.Context, tx *sql.Tx, dialect dbpool.Dialect, rows Rows) (count int64, err error) {
	var values []any
	var size int
	for row, err := range rows {
		if err != nil {
			return 0, err
		}
		for i, c := range t.Columns {
			value, err := c.Kind.parse(row[i])
			if err != nil {
				return 0, fmt.Errorf("a value of %s.%s is no %s", t.Name, c.Name, c.Kind)
			}
			values, size = append(values, value), size+len(row[i])
		}
		if count++; len(values) >= batchValues[dialect] || size >= maxBatchBytes {
			if err := t.insert(ctx, tx, dialect, values); err != nil {
				return 0, err
			}
			values, size = values[:0], 0
		}
	}
	return count, t.insert(ctx, tx, dialect, values)
}

func (t Table) insert(ctx context.Context, tx *sql.Tx, dialect dbpool.Dialect, values []any) error {
	if len(values) == 0 {
		return nil
	}
	var query strings.Builder
	query.WriteString("INSERT INTO " + quote(t.Name) + " (" + t.columnList() + ") VALUES (")
	for i := range values {
		if i%len(t.Columns) > 0 {
			query.WriteString(",")
		} else if i > 0 {
			query.WriteString("),(")
		}
		if dialect == dbpool.Postgres {
			query.WriteString("$" + strconv.Itoa(i+1))
		} else {
			query.WriteString("?")
		}
	}
	if _, err := tx.ExecContext(ctx, query.String()+")", values...); err != nil {
		return fmt.Errorf("write the table %s: %w", t.Name, err)
	}
	return nil
}

func (k Kind) parse(value []byte) (any, error) {
	switch {
	case value == nil:
		return nil, nil
	case k == Bytes:
		return value, nil
	case k == Integer:
		return strconv.ParseInt(string(value), 10, 64)
	case k == Float:
		return strconv.ParseFloat(string(value), 64)
	case k == Boolean:
		return strconv.ParseBool(string(value))
	case k == Time:
		micros, err := strconv.ParseInt(string(value), 10, 64)
		return time.UnixMicro(micros).UTC(), err
	}
	return string(value), nil
}
