package dbpool

import (
	"context"
	"database/sql/driver"
	"errors"
	"fmt"
	"io"
	"reflect"
	"time"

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
	// firstFailure is what a transaction that PostgreSQL calls aborted died of.
	firstFailure error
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
	result, err := l.raw.ExecContext(l.start(ctx), query, args)
	return result, l.finish(err)
}

func (l *lease) QueryContext(ctx context.Context, query string, args []driver.NamedValue) (driver.Rows, error) {
	rows, err := l.raw.QueryContext(l.start(ctx), query, args)
	if err := l.finish(err); err != nil {
		return nil, err
	}
	return leasedRows{rows, l, ctx}, nil
}

// check finds out whether a connection has survived lying idle.
func (l *lease) check(ctx context.Context) error {
	remote, ok := l.raw.(remoteConn)
	if !ok {
		return nil
	}
	deadline := l.deadline(ctx)
	remote.setDeadline(deadline)
	defer remote.setDeadline(time.Time{})
	err := remote.ResetSession(context.Background())
	if err != nil && time.Now().After(deadline) { // the driver hides the cause
		return context.DeadlineExceeded
	}
	return err
}

func (l *lease) Begin() (driver.Tx, error) {
	return l.BeginTx(context.Background(), driver.TxOptions{})
}

func (l *lease) BeginTx(ctx context.Context, opts driver.TxOptions) (driver.Tx, error) {
	if !opts.ReadOnly {
		if err := l.startWriting(ctx); err != nil {
			return nil, err
		}
	}
	tx, err := l.raw.BeginTx(l.start(ctx), opts)
	if err := l.finish(err); err != nil {
		return nil, err
	}
	l.inTx = true
	return leasedTx{l, tx, context.WithoutCancel(ctx)}, nil
}

// startWriting queues this process's SQLite writers, which is fairer and
// faster than letting them poll the file lock.
func (l *lease) startWriting(ctx context.Context) error {
	if l.pool.engine.Dialect() != SQLite || l.writing {
		return nil
	}
	ctx, cancel := context.WithTimeout(ctx, 2*l.pool.Timeout)
	defer cancel()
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

// start sets the time limit for one exchange with the database, and returns the
// context for the driver. That hides cancellation where it can: on PostgreSQL a
// client that hangs up would cost a connection and leave a commit in doubt, and
// SQLite's driver interrupts asynchronously, which can hit the next borrower.
func (l *lease) start(ctx context.Context) context.Context {
	if remote, ok := l.raw.(remoteConn); ok {
		if isPatient(ctx) {
			return ctx
		}
		remote.setDeadline(l.deadline(ctx))
	}
	return context.Background()
}

func (l *lease) deadline(ctx context.Context) time.Time {
	limit := time.Now().Add(l.pool.Timeout)
	if own, ok := ctx.Deadline(); ok && own.Before(limit) {
		return own
	}
	return limit
}

// finish ends what start began, and classifies its error.
func (l *lease) finish(err error) error {
	if remote, ok := l.raw.(remoteConn); ok {
		remote.setDeadline(time.Time{})
	}
	if err == nil || err == io.EOF { //nolint:errorlint // only the bare value ends rows
		return err
	}
	err = l.pool.engine.classify(err)
	if l.firstFailure == nil {
		l.firstFailure = err
	}
	if _, outage := errors.AsType[*problem.Error](err); outage && !errors.Is(err, ErrFenced) {
		l.broken = true
		if timedOut(err) {
			l.pool.suspect(l.usage.name, false)
		}
	}
	return err
}

// leasedRows exists because a statement can fail while its rows are read. On
// SQLite that is when it runs at all.
type leasedRows struct {
	driver.Rows
	lease *lease
	ctx   context.Context
}

func (r leasedRows) Next(dest []driver.Value) error {
	r.lease.start(r.ctx)
	return r.lease.finish(r.Rows.Next(dest))
}

func (r leasedRows) Close() error {
	r.lease.start(r.ctx)
	return r.lease.finish(r.Rows.Close())
}

func (r leasedRows) ColumnTypeDatabaseTypeName(i int) string {
	return r.Rows.(driver.RowsColumnTypeDatabaseTypeName).ColumnTypeDatabaseTypeName(i)
}

func (r leasedRows) ColumnTypeScanType(i int) reflect.Type {
	return r.Rows.(driver.RowsColumnTypeScanType).ColumnTypeScanType(i)
}

type leasedTx struct {
	lease *lease
	tx    driver.Tx
	ctx   context.Context
}

func (t leasedTx) Commit() error   { return t.end(t.tx.Commit) }
func (t leasedTx) Rollback() error { return t.end(t.tx.Rollback) }

// end leaves inTx set after a failure, so that a connection whose transaction
// may still be open is closed rather than lent again.
func (t leasedTx) end(how func() error) error {
	t.lease.start(t.ctx)
	err := t.lease.finish(how())
	if err == nil {
		t.lease.inTx = false
		t.lease.stopWriting()
	}
	return err
}

// joined is a lease whose transaction is already open. Transactions begun on it
// are part of that one.
type joined struct{ *lease }

func (joined) IsValid() bool   { return true }
func (joined) Close() error    { return nil }
func (joined) Commit() error   { return nil }
func (joined) Rollback() error { return nil }

func (j joined) BeginTx(context.Context, driver.TxOptions) (driver.Tx, error) { return j, nil }
