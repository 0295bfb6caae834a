package dbpool

import (
	"context"
	"database/sql/driver"
	"slices"
	"strings"

	"github.com/jackc/pgx/v5"
)

// unprepared has pgx remember the types of a query's parameters, and nothing of its result:
// the nil list drops the driver's format for each column, and the single format serves any number.
var unprepared = []driver.NamedValue{
	{Value: pgx.QueryExecModeCacheDescribe},
	{Value: pgx.QueryResultFormatsByOID(nil)},
	{Value: pgx.QueryResultFormats{pgx.BinaryFormatCode}},
}

// QueryContext lets this release keep serving while a later one adds columns. PostgreSQL
// fails a prepared statement whose result has changed, and its transaction with it. So a query
// that selects * is planned anew each time. One that runs often should name its columns, as gorm does.
func (c postgresConn) QueryContext(ctx context.Context, query string, args []driver.NamedValue) (driver.Rows, error) {
	if selectsWildcard(query) {
		args = slices.Concat(unprepared, args)
	}
	return c.Conn.QueryContext(ctx, query, args)
}

// selectsWildcard reports whether a * may decide the columns of the result. One in parentheses
// does only if the statement opens with them.
func selectsWildcard(query string) bool {
	if !strings.Contains(query, "*") {
		return false
	}
	depth := 0
	for _, c := range query {
		switch {
		case c == '(':
			depth++
		case c == ')':
			depth--
		case c == '*' && depth <= 0:
			return true
		}
	}
	return strings.HasPrefix(strings.TrimSpace(query), "(")
}
