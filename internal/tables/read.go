package tables

import (
	"context"
	"database/sql"
	"fmt"
	"iter"
	"strconv"
	"time"
)

// Row holds one value for each column: nil for NULL, text and bytes as they are,
// numbers in decimal, booleans as 0 or 1, and times as Unix microseconds.
type Row [][]byte

// Rows is a stream of rows, which ends at the first error.
type Rows = iter.Seq2[Row, error]

// Read streams a table.
func (t Table) Read(ctx context.Context, tx *sql.Tx) Rows {
	return func(yield func(Row, error) bool) {
		if err := t.read(ctx, tx, yield); err != nil {
			yield(nil, fmt.Errorf("read the table %s: %w", t.Name, err))
		}
	}
}

func (t Table) read(ctx context.Context, tx *sql.Tx, yield func(Row, error) bool) error {
	rows, err := tx.QueryContext(ctx, "SELECT "+t.columnList()+" FROM "+quote(t.Name)) //nolint:gosec // the names are quoted
	if err != nil {
		return err
	}
	defer rows.Close()
	targets := make([]any, len(t.Columns))
	for rows.Next() {
		row := make(Row, len(t.Columns))
		for i := range row {
			targets[i] = (*cell)(&row[i])
		}
		if err := rows.Scan(targets...); err != nil {
			return err
		}
		if !yield(row, nil) {
			return nil
		}
	}
	return rows.Err()
}

type cell []byte

func (c *cell) Scan(value any) error {
	switch v := value.(type) {
	case nil:
	case string:
		*c = append(cell{}, v...)
	case []byte: // SQLite's driver gives a nil slice for an empty value
		*c = append(cell{}, v...)
	case int64:
		*c = strconv.AppendInt(nil, v, 10)
	case float64:
		*c = strconv.AppendFloat(nil, v, 'g', -1, 64)
	case bool:
		if *c = cell("0"); v {
			*c = cell("1")
		}
	case time.Time:
		*c = strconv.AppendInt(nil, v.UnixMicro(), 10)
	default:
		return fmt.Errorf("unexpected value of type %T", value)
	}
	return nil
}
