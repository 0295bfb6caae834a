package dbpool

import (
	"context"
	"database/sql/driver"
	"errors"
	"fmt"
	"io"
	"net"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgtype"
	"github.com/jackc/pgx/v5/stdlib"
	"gorm.io/driver/postgres"
	"gorm.io/gorm"

	"realmgate/internal/problem"
)

// SQLSTATE codes.
const (
	uniqueViolation   = "23505"
	duplicateDatabase = "42P04"
)

// PostgresEngine is one PostgreSQL server.
type PostgresEngine struct{ config *pgx.ConnConfig }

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
	return &PostgresEngine{config}, nil
}

// Dialect returns Postgres.
func (*PostgresEngine) Dialect() Dialect { return Postgres }

// Home returns the name of the database in the URL.
func (e *PostgresEngine) Home() string { return e.config.Database }

// Listen calls notify once it is listening and then for each notification on a
// channel of the home database, until ctx ends or the connection fails. It uses
// one connection outside any pool.
func (e *PostgresEngine) Listen(ctx context.Context, channel string, notify func()) error {
	conn, err := pgx.ConnectConfig(ctx, e.config)
	if err != nil {
		return err
	}
	defer conn.Close(context.WithoutCancel(ctx))
	_, err = conn.Exec(ctx, "LISTEN "+pgx.Identifier{channel}.Sanitize())
	for err == nil {
		notify()
		_, err = conn.WaitForNotification(ctx)
	}
	return err
}

func (e *PostgresEngine) connect(ctx context.Context, name string) (rawConn, error) {
	config := e.config.Copy()
	config.Database = name
	return asRawConn(stdlib.GetConnector(*config, stdlib.OptionAfterConnect(scanTimesInUTC)).Connect(ctx))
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
	_, err := pool.Database(e.Home()).ExecContext(ctx,
		"CREATE DATABASE "+pgx.Identifier{name}.Sanitize()+" TEMPLATE template0 ENCODING 'UTF8' LC_COLLATE 'C' LC_CTYPE 'C'")
	if pgErr, ok := errors.AsType[*pgconn.PgError](err); ok && pgErr.Code == duplicateDatabase {
		return ErrExists
	}
	return err
}

func (e *PostgresEngine) drop(ctx context.Context, pool *Pool, name string) error {
	_, err := pool.Database(e.Home()).ExecContext(ctx, "DROP DATABASE IF EXISTS "+pgx.Identifier{name}.Sanitize()+" WITH (FORCE)")
	return err
}

func (*PostgresEngine) dialector(conn gorm.ConnPool) gorm.Dialector {
	return postgres.New(postgres.Config{Conn: conn})
}

func (*PostgresEngine) classify(err error) error {
	if pgErr, ok := errors.AsType[*pgconn.PgError](err); ok {
		if pgErr.Code == uniqueViolation {
			return fmt.Errorf("%w: %w", ErrDuplicate, err)
		}
		switch pgErr.Code[:2] {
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
