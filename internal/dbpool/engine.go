package dbpool

import (
	"context"
	"database/sql/driver"
	"errors"
	"time"

	"gorm.io/gorm"
)

// Dialect names a database engine.
type Dialect string

// The supported engines.
const (
	Postgres Dialect = "postgres"
	SQLite   Dialect = "sqlite"
)

var (
	// ErrDuplicate marks the violation of a unique constraint.
	ErrDuplicate = errors.New("duplicate key")
	// ErrExists is returned by Database.Create for a name that is taken.
	ErrExists = errors.New("the database already exists")
	// ErrFenced marks a write that Database.Fence stopped.
	ErrFenced = errors.New("the database takes no writes while it is copied")
)

// Engine is one database server, or one folder of SQLite files.
type Engine interface {
	Dialect() Dialect
	// Home names the database that stands for the server, if there is one.
	Home() string

	connect(ctx context.Context, name string) (rawConn, error)
	create(ctx context.Context, pool *Pool, name string) error
	drop(ctx context.Context, pool *Pool, name string) error
	sizes(ctx context.Context, pool *Pool, names []string) (map[string]int64, error)
	catalog(ctx context.Context, pool *Pool) (Catalog, error)
	exists(ctx context.Context, pool *Pool, name string) (bool, error)
	dialector(conn gorm.ConnPool) gorm.Dialector
	// classify marks duplicates and outages, and leaves other errors alone.
	classify(err error) error
	convert(arg *driver.NamedValue) error
}

type rawConn interface {
	driver.Conn
	driver.ConnBeginTx
	driver.ExecerContext
	driver.QueryerContext
}

// remoteConn is a connection over a network.
type remoteConn interface {
	driver.SessionResetter
	setDeadline(time.Time)
}

func asRawConn(c driver.Conn, err error) (rawConn, error) {
	if err != nil {
		return nil, err
	}
	raw, ok := c.(rawConn)
	if !ok {
		return nil, errors.Join(errors.New("the SQL driver lacks context support"), c.Close())
	}
	return raw, nil
}

// connector lets a function stand in for a driver in sql.OpenDB.
type connector func(context.Context) (driver.Conn, error)

func (c connector) Connect(ctx context.Context) (driver.Conn, error) { return c(ctx) }
func (c connector) Driver() driver.Driver                            { return c }
func (c connector) Open(string) (driver.Conn, error)                 { return c(context.Background()) }
