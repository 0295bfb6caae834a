package dbpool

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
)

// schemaLock is the PostgreSQL advisory lock that Exclusive takes.
const schemaLock = "SELECT pg_advisory_xact_lock(7265616, 1)"

// Database is one database of a pool. It is a plain value that holds no
// connection, and it is a gorm.ConnPool.
type Database struct {
	pool *Pool
	name string
}

type targetKey struct{}

// Database returns the handle for a database without touching it.
func (p *Pool) Database(name string) Database { return Database{pool: p, name: name} }

func (p *Pool) connectToTarget(ctx context.Context) (driver.Conn, error) {
	name, ok := ctx.Value(targetKey{}).(string)
	if !ok {
		return nil, errors.New("no database was named for this statement")
	}
	return p.acquire(ctx, name)
}

func (d Database) target(ctx context.Context) context.Context {
	return context.WithValue(ctx, targetKey{}, d.name)
}

// Dialect returns the database's engine.
func (d Database) Dialect() Dialect { return d.pool.engine.Dialect() }

// ExecContext runs a statement on a borrowed connection.
func (d Database) ExecContext(ctx context.Context, query string, args ...any) (sql.Result, error) {
	return d.pool.front.ExecContext(d.target(ctx), query, args...)
}

// QueryContext borrows a connection until the rows are closed.
func (d Database) QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error) {
	return d.pool.front.QueryContext(d.target(ctx), query, args...) //nolint:sqlclosecheck // the caller closes them
}

// QueryRowContext borrows a connection until the row is scanned.
func (d Database) QueryRowContext(ctx context.Context, query string, args ...any) *sql.Row {
	return d.pool.front.QueryRowContext(d.target(ctx), query, args...)
}

// PrepareContext always fails.
func (Database) PrepareContext(context.Context, string) (*sql.Stmt, error) { return nil, errNoPrepare }

// Begin borrows a connection until the transaction ends or ctx is done.
func (d Database) Begin(ctx context.Context) (*sql.Tx, error) {
	return d.pool.front.BeginTx(d.target(ctx), nil)
}

// Snapshot begins a transaction that only reads, sees one moment throughout and
// holds up no writer.
func (d Database) Snapshot(ctx context.Context) (*sql.Tx, error) {
	return d.pool.front.BeginTx(d.target(ctx), &sql.TxOptions{Isolation: sql.LevelRepeatableRead, ReadOnly: true})
}

// Sizes returns the bytes on disk of those of the named databases that exist and
// accept connections. It opens none of them. PostgreSQL has to look at every
// file, so those that it does not get to within a second have the size 0.
func (p *Pool) Sizes(ctx context.Context, names []string) (map[string]int64, error) {
	return p.engine.sizes(ctx, p, names)
}

// Create makes the database, or returns ErrExists.
func (d Database) Create(ctx context.Context) error { return d.pool.engine.create(ctx, d.pool, d.name) }

// Drop removes the database if it exists.
func (d Database) Drop(ctx context.Context) error {
	d.Release()
	return d.pool.engine.drop(ctx, d.pool, d.name)
}

// Exclusive runs fn in one transaction that excludes every other Exclusive on
// this database, in any process. Transactions that fn begins join it. Since the
// lock ends with the transaction, a killed process leaves nothing behind.
func (d Database) Exclusive(ctx context.Context, fn func(*sql.DB) error) error {
	return d.withGrant(ctx, d.exclusive(ctx, fn))
}

func (d Database) exclusive(ctx context.Context, fn func(*sql.DB) error) error {
	l, err := d.pool.acquire(ctx, d.name)
	if err != nil {
		return err
	}
	defer l.Close()
	ctx = Patient(ctx)
	tx, err := l.BeginTx(ctx, driver.TxOptions{})
	if err != nil {
		return err
	}
	db := sql.OpenDB(connector(func(context.Context) (driver.Conn, error) { return joined{l}, nil }))
	db.SetMaxOpenConns(1)
	if d.Dialect() == Postgres {
		if _, err = l.ExecContext(ctx, schemaLock, nil); err == nil {
			err = ensureSchema(ctx, db)
		}
	}
	if err == nil {
		err = fn(db)
	}
	if hasCode(err, abortedTransaction) { // fn has tried again, and reports only that this was in vain
		err = l.firstFailure
	}
	if err := errors.Join(err, db.Close()); err != nil {
		return err
	}
	return tx.Commit()
}
