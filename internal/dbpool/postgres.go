package dbpool

import (
	"context"
	"database/sql/driver"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"
	"sync/atomic"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgproto3"
	"github.com/jackc/pgx/v5/pgtype"
	"github.com/jackc/pgx/v5/stdlib"
	"gorm.io/driver/postgres"
	"gorm.io/gorm"

	"realmgate/internal/problem"
)

// SQLSTATE codes.
const (
	uniqueViolation    = "23505"
	duplicateDatabase  = "42P04"
	duplicateSchema    = "42P06"
	abortedTransaction = "25P02"
	unknownDatabase    = "3D000"
	undefinedTable     = "42P01"
	undefinedColumn    = "42703"
	inUse              = "55006"
	notPermitted       = "42501"
	readOnly           = "25006" // as on a primary that has become a standby
	fenced             = "RG001"
)

func hasCode(err error, code string) bool {
	pgErr, ok := errors.AsType[*pgconn.PgError](err)
	return ok && pgErr.Code == code
}

const closeTimeout = 500 * time.Millisecond

// ErrPooled is returned by Listen behind a pooler, which can't pass notifications on.
var ErrPooled = errors.New("the server is behind a connection pooler")

// PostgresEngine is one PostgreSQL server.
type PostgresEngine struct {
	config *pgx.ConnConfig
	hosts  *hosts
	// pooled is nil until the first connection has found out.
	pooled atomic.Pointer[bool]
}

// NewPostgres returns the engine for the server in a connection URL. It does
// not connect.
func NewPostgres(url string) (*PostgresEngine, error) {
	config, err := pgx.ParseConfig(url)
	if err != nil {
		// The parser's own message can quote the password.
		return nil, errors.New("expected a URL like postgres://user:password@host:5432/database")
	}
	if config.Database == "" {
		return nil, errors.New("the URL must name a database")
	}
	if config.RuntimeParams["application_name"] == "" {
		config.RuntimeParams["application_name"] = "realmgate"
	}
	config.DescriptionCacheCapacity = max(config.DescriptionCacheCapacity, 1) // wildcard.go needs that cache
	return &PostgresEngine{config: config, hosts: splitHosts(config)}, nil
}

// Dialect returns Postgres.
func (*PostgresEngine) Dialect() Dialect { return Postgres }

// Home returns the name of the database in the URL.
func (e *PostgresEngine) Home() string { return e.config.Database }

// Listen calls notify once it is listening and then for each notification on a
// channel of the home database, until ctx ends or the connection fails. It uses
// one connection outside any pool.
func (e *PostgresEngine) Listen(ctx context.Context, channel string, notify func()) error {
	dialing, cancel := context.WithTimeout(ctx, DefaultTimeout)
	defer cancel()
	raw, err := e.dial(dialing, e.Home())
	if err != nil {
		return err
	}
	defer raw.Close()
	if *e.pooled.Load() {
		return ErrPooled
	}
	conn := raw.Conn.Conn()
	_, err = conn.Exec(ctx, listenTo(channel))
	for err == nil {
		notify()
		_, err = conn.WaitForNotification(ctx)
	}
	return err
}

func (e *PostgresEngine) connect(ctx context.Context, name string) (rawConn, error) {
	return asRawConn(e.dial(ctx, name))
}

func (e *PostgresEngine) dial(ctx context.Context, name string) (postgresConn, error) {
	return e.hosts.dial(ctx, func(ctx context.Context, config *pgx.ConnConfig) (postgresConn, error) {
		// A search_path in the URL is for the database that it names. Those that we create have only public.
		named := config.RuntimeParams["search_path"] != "" || strings.Contains(config.RuntimeParams["options"], "search_path")
		if config.Database = name; named && name != e.Home() {
			config.RuntimeParams["search_path"] = "public"
		}
		return e.dialHost(ctx, config)
	})
}

// dialHost prepares no named statements behind a pooler, where the next transaction
// may run in another session. A pooler gives itself away by greeting its clients
// with a process ID of its own invention.
func (e *PostgresEngine) dialHost(ctx context.Context, config *pgx.ConnConfig) (postgresConn, error) {
	pooled := e.pooled.Load()
	if pooled != nil && *pooled && config.DefaultQueryExecMode == pgx.QueryExecModeCacheStatement {
		config.DefaultQueryExecMode = pgx.QueryExecModeCacheDescribe
	}
	direct, home := pooled != nil && !*pooled, config.Database == e.Home()
	if direct && !home { // see widen.go
		config.RuntimeParams["search_path"] = "public"
	}
	raw, err := stdlib.GetConnector(*config, stdlib.OptionAfterConnect(scanTimesInUTC)).Connect(ctx)
	if err != nil {
		return postgresConn{}, err
	}
	conn := postgresConn{Conn: raw.(*stdlib.Conn)}
	if direct && home {
		if _, err := conn.Conn.Conn().Exec(ctx, introduction); err != nil {
			return postgresConn{}, errors.Join(err, conn.Close())
		}
	}
	if pooled != nil {
		return conn, nil
	}
	var pid uint32
	if err := conn.Conn.Conn().QueryRow(ctx, "SELECT pg_backend_pid()", pgx.QueryExecModeExec).Scan(&pid); err != nil {
		return postgresConn{}, errors.Join(err, conn.Close())
	}
	e.pooled.Store(new(pid != conn.wire().PID()))
	_ = conn.Close()
	return e.dialHost(ctx, config)
}

type postgresConn struct {
	*stdlib.Conn
	// deposed reports whether another of the URL's hosts has become the primary.
	deposed func() bool
}

func (c postgresConn) ResetSession(ctx context.Context) error {
	if c.deposed() {
		return driver.ErrBadConn
	}
	return c.Conn.ResetSession(ctx)
}

func (c postgresConn) wire() *pgconn.PgConn { return c.Conn.Conn().PgConn() }

func (c postgresConn) setDeadline(t time.Time) {
	if !c.wire().IsClosed() { // the driver has a deadline of its own for cleaning up
		_ = c.wire().Conn().SetDeadline(t)
	}
}

// Close waits for the server to hang up, which it does once the session no
// longer counts there. The budget thus also holds as the server sees it.
func (c postgresConn) Close() error {
	if wire := c.wire(); !wire.IsClosed() && !wire.IsBusy() {
		c.setDeadline(time.Now().Add(closeTimeout))
		wire.Frontend().Send(&pgproto3.Terminate{})
		if wire.Frontend().Flush() == nil {
			_, _ = io.Copy(io.Discard, wire.Conn())
		}
	}
	_ = c.Conn.Close()
	return nil
}

func scanTimesInUTC(_ context.Context, conn *pgx.Conn) error {
	conn.TypeMap().RegisterType(&pgtype.Type{
		Name: "timestamptz", OID: pgtype.TimestamptzOID, Codec: &pgtype.TimestamptzCodec{ScanLocation: time.UTC},
	})
	return nil
}

// create copies template0, which nobody can be connected to, and fixes the
// encoding so that it does not depend on how the server was set up.
func (e *PostgresEngine) create(ctx context.Context, pool *Pool, name string) error {
	_, err := pool.Database(e.Home()).ExecContext(Patient(ctx),
		"CREATE DATABASE "+pgx.Identifier{name}.Sanitize()+" TEMPLATE template0 ENCODING 'UTF8' LC_COLLATE 'C' LC_CTYPE 'C'")
	if pgErr, ok := errors.AsType[*pgconn.PgError](err); ok && pgErr.Code == duplicateDatabase {
		return ErrExists
	}
	return e.withCreateDB(err)
}

func (e *PostgresEngine) drop(ctx context.Context, pool *Pool, name string) error {
	_, err := pool.Database(e.Home()).ExecContext(Patient(ctx), "DROP DATABASE IF EXISTS "+pgx.Identifier{name}.Sanitize()+" WITH (FORCE)")
	return err
}

func (e *PostgresEngine) sizes(ctx context.Context, pool *Pool, names []string) (map[string]int64, error) {
	rows, err := pool.Database(e.Home()).QueryContext(ctx,
		`SELECT datname, COALESCE(CASE WHEN clock_timestamp() - statement_timestamp() < '1 second' THEN pg_database_size(oid) END, 0)
		FROM pg_database WHERE datallowconn AND datname = ANY($1)`, names)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	sizes := map[string]int64{}
	for rows.Next() {
		var name string
		var size int64
		if err := rows.Scan(&name, &size); err != nil {
			return nil, err
		}
		sizes[name] = size
	}
	return sizes, rows.Err()
}

func (*PostgresEngine) dialector(conn gorm.ConnPool) gorm.Dialector {
	return postgres.New(postgres.Config{Conn: conn})
}

func (*PostgresEngine) classify(err error) error {
	if pgErr, ok := errors.AsType[*pgconn.PgError](err); ok {
		if pgErr.Code == uniqueViolation {
			return fmt.Errorf("%w: %w", ErrDuplicate, err)
		}
		if pgErr.Code == fenced {
			return problem.Unavailable(ErrFenced)
		}
		if pgErr.Code == readOnly {
			return problem.Unavailable(err)
		}
		switch pgErr.Code[:min(2, len(pgErr.Code))] {
		case "08", "40", "53", "57", "58": // connection, deadlock, resources, shutdown, I/O
			return problem.Unavailable(err)
		}
		return err
	}
	_, network := errors.AsType[net.Error](err)
	if network || pgconn.SafeToRetry(err) || errors.Is(err, driver.ErrBadConn) || errors.Is(err, context.Canceled) ||
		errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return problem.Unavailable(err)
	}
	return err
}

// convert leaves arguments to pgx, which knows more types than database/sql.
func (*PostgresEngine) convert(*driver.NamedValue) error { return nil }
