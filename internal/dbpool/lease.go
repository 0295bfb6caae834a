package dbpool

import (
	"context"
	"database/sql/driver"
	"errors"
	"fmt"

	"realmgate/internal/problem"
)

var errNoPrepare = errors.New("prepared statements would outlive their database's connection")

// lease is a pooled connection as database/sql sees it: good for one statement
// or one transaction, and handed back by Close.
type lease struct {
	pool    *Pool
	usage   *usage
	raw     rawConn
	writing bool
	inTx    bool
	broken  bool
}

// IsValid is false so that database/sql never keeps a lease, which could hand
// one database's connection to a statement meant for another.
func (*lease) IsValid() bool { return false }

func (l *lease) Close() error {
	if l.inTx || l.broken {
		_ = l.raw.Close()
		l.raw = nil
	}
	l.stopWriting()
	l.pool.release(l.usage, l.raw)
	return nil
}

func (*lease) Prepare(string) (driver.Stmt, error) { return nil, errNoPrepare }

func (l *lease) CheckNamedValue(arg *driver.NamedValue) error { return l.pool.engine.convert(arg) }

func (l *lease) ExecContext(ctx context.Context, query string, args []driver.NamedValue) (driver.Result, error) {
	result, err := l.raw.ExecContext(l.statementContext(ctx), query, args)
	return result, l.observe(err)
}

func (l *lease) QueryContext(ctx context.Context, query string, args []driver.NamedValue) (driver.Rows, error) {
	rows, err := l.raw.QueryContext(l.statementContext(ctx), query, args)
	return rows, l.observe(err)
}

func (l *lease) Begin() (driver.Tx, error) {
	return l.BeginTx(context.Background(), driver.TxOptions{})
}

func (l *lease) BeginTx(ctx context.Context, opts driver.TxOptions) (driver.Tx, error) {
	if err := l.startWriting(ctx); err != nil {
		return nil, err
	}
	tx, err := l.raw.BeginTx(l.statementContext(ctx), opts)
	if err != nil {
		return nil, l.observe(err)
	}
	l.inTx = true
	return leasedTx{l, tx}, nil
}

// startWriting queues this process's SQLite writers, which is fairer and
// faster than letting them poll the file lock.
func (l *lease) startWriting(ctx context.Context) error {
	if l.pool.engine.Dialect() != SQLite || l.writing {
		return nil
	}
	select {
	case l.usage.writer <- struct{}{}:
		l.writing = true
		return nil
	case <-ctx.Done():
		return problem.Unavailable(fmt.Errorf("waiting to write: %w", ctx.Err()))
	}
}

func (l *lease) stopWriting() {
	if l.writing {
		l.writing = false
		<-l.usage.writer
	}
}

// statementContext hides cancellation from SQLite, whose driver interrupts the
// connection asynchronously and so can hit the next borrower's statement.
func (l *lease) statementContext(ctx context.Context) context.Context {
	if l.pool.engine.Dialect() == SQLite {
		return context.Background()
	}
	return ctx
}

func (l *lease) observe(err error) error {
	if err == nil {
		return nil
	}
	err = l.pool.engine.classify(err)
	if _, outage := errors.AsType[*problem.Error](err); outage {
		l.broken = true
	}
	return err
}

type leasedTx struct {
	lease *lease
	tx    driver.Tx
}

func (t leasedTx) Commit() error   { return t.end(t.tx.Commit()) }
func (t leasedTx) Rollback() error { return t.end(t.tx.Rollback()) }

// end leaves inTx set after a failure, so that a connection whose transaction
// may still be open is closed rather than lent again.
func (t leasedTx) end(err error) error {
	if err == nil {
		t.lease.inTx = false
		t.lease.stopWriting()
	}
	return t.lease.observe(err)
}

// joined is a lease whose transaction is already open. Transactions begun on it
// are part of that one.
type joined struct{ *lease }

func (joined) IsValid() bool   { return true }
func (joined) Close() error    { return nil }
func (joined) Commit() error   { return nil }
func (joined) Rollback() error { return nil }

func (j joined) BeginTx(context.Context, driver.TxOptions) (driver.Tx, error) { return j, nil }
