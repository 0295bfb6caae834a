package dbpool

import (
	"cmp"
	"context"
	"database/sql/driver"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"time"

	gosqlite "github.com/glebarez/go-sqlite"
	"github.com/glebarez/sqlite"
	"gorm.io/gorm"
	sqlite3 "modernc.org/sqlite/lib"

	"realmgate/internal/problem"
)

// sqliteOptions must not gain _time_format: the driver then ignores _txlock.
// With mode=rw a missing file is an error and not a new, empty database.
const sqliteOptions = "mode=rw&_txlock=immediate&_pragma=busy_timeout(10000)" +
	"&_pragma=journal_mode(WAL)&_pragma=synchronous(FULL)&_pragma=foreign_keys(1)&_pragma=secure_delete(1)"

// sqliteTime is UTC with a fixed width, so that text order is time order.
const sqliteTime = "2006-01-02 15:04:05.000000"

type sqliteEngine struct {
	dir   string
	image *atomic.Pointer[image]
}

// NewSQLite returns the engine that keeps each database in dir as NAME.db.
func NewSQLite(dir string) (Engine, error) {
	dir, err := filepath.Abs(dir)
	if err != nil {
		return nil, err
	}
	return sqliteEngine{dir, new(atomic.Pointer[image])}, os.MkdirAll(dir, 0o700)
}

func (sqliteEngine) Dialect() Dialect { return SQLite }

func (sqliteEngine) Home() string { return "" }

func (e sqliteEngine) path(name string) string { return filepath.Join(e.dir, name+".db") }

func (e sqliteEngine) connect(ctx context.Context, name string) (rawConn, error) {
	path := "/" + strings.TrimPrefix(filepath.ToSlash(e.path(name)), "/")
	dsn := url.URL{Scheme: "file", Path: path, RawQuery: sqliteOptions}
	for {
		raw, err := asRawConn((&gosqlite.Driver{}).Open(dsn.String()))
		if err == nil {
			return raw, nil
		}
		if sqliteCode(err)&0xff == sqlite3.SQLITE_CANTOPEN { // the driver calls that "out of memory"
			_, cause := os.Stat(e.path(name))
			return nil, cmp.Or(cause, fmt.Errorf("open %s: check its permissions, and the limit on open files", e.path(name)))
		}
		// Switching a new file to WAL does not wait for the busy timeout.
		if sqliteCode(err)&0xff != sqlite3.SQLITE_BUSY || ctx.Err() != nil {
			return nil, fmt.Errorf("open %s: %w", e.path(name), err)
		}
		time.Sleep(5 * time.Millisecond)
	}
}

func (e sqliteEngine) create(_ context.Context, _ *Pool, name string) error {
	file, err := os.OpenFile(e.path(name), os.O_CREATE|os.O_EXCL|os.O_WRONLY, 0o600)
	if errors.Is(err, fs.ErrExist) {
		return ErrExists
	}
	if err != nil {
		return problem.Unavailable(err)
	}
	return file.Close()
}

func (e sqliteEngine) drop(_ context.Context, _ *Pool, name string) error {
	for _, suffix := range []string{"-wal", "-shm", "-journal", ""} {
		if err := os.Remove(e.path(name) + suffix); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	return nil
}

func (e sqliteEngine) sizes(_ context.Context, _ *Pool, names []string) (map[string]int64, error) {
	sizes := map[string]int64{}
	for _, name := range names {
		file, err := os.Stat(e.path(name))
		if err != nil {
			continue
		}
		sizes[name] = file.Size()
		if log, err := os.Stat(e.path(name) + "-wal"); err == nil {
			sizes[name] += log.Size()
		}
	}
	return sizes, nil
}

func (sqliteEngine) dialector(conn gorm.ConnPool) gorm.Dialector { return sqlite.Dialector{Conn: conn} }

func (sqliteEngine) classify(err error) error {
	code := sqliteCode(err)
	if code == sqlite3.SQLITE_CONSTRAINT_UNIQUE || code == sqlite3.SQLITE_CONSTRAINT_PRIMARYKEY {
		return fmt.Errorf("%w: %w", ErrDuplicate, err)
	}
	switch code & 0xff {
	case sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED, sqlite3.SQLITE_NOMEM, sqlite3.SQLITE_READONLY, sqlite3.SQLITE_IOERR,
		sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_FULL, sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_NOTADB:
		return problem.Unavailable(err)
	}
	return err
}

func (sqliteEngine) convert(arg *driver.NamedValue) (err error) {
	arg.Value, err = driver.DefaultParameterConverter.ConvertValue(arg.Value)
	if t, ok := arg.Value.(time.Time); ok {
		arg.Value = t.UTC().Format(sqliteTime)
	}
	return err
}

func sqliteCode(err error) int {
	if e, ok := errors.AsType[*gosqlite.Error](err); ok {
		return e.Code()
	}
	return 0
}
