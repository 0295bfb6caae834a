package dbpool

import (
	"context"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// ErrTemplate is returned by CreateFrom when the template is gone or in use.
var ErrTemplate = errors.New("the template can't be copied")

// MakeTemplate shuts a PostgreSQL database for good, since one that anybody is
// connected to can't be copied. A pooler would otherwise stay connected.
func (d Database) MakeTemplate(ctx context.Context) error {
	d.pool.closeIdle(func(c *conn) bool { return c.usage.name == d.name })
	home := d.pool.Database(d.pool.engine.Home())
	_, err := home.ExecContext(ctx, "ALTER DATABASE "+pgx.Identifier{d.name}.Sanitize()+" ALLOW_CONNECTIONS false")
	if err == nil {
		_, err = home.ExecContext(ctx, "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = $1 AND usename = current_user", d.name)
	}
	return err
}

// CreateFrom is Create for a PostgreSQL database that starts as a copy of a template.
func (d Database) CreateFrom(ctx context.Context, template string) error {
	_, err := d.pool.Database(d.pool.engine.Home()).ExecContext(Patient(ctx),
		"CREATE DATABASE "+pgx.Identifier{d.name}.Sanitize()+" TEMPLATE "+pgx.Identifier{template}.Sanitize())
	if pgErr, ok := errors.AsType[*pgconn.PgError](err); ok {
		switch pgErr.Code {
		case duplicateDatabase:
			return ErrExists
		case unknownDatabase, inUse, notPermitted:
			return fmt.Errorf("%w: %w", ErrTemplate, err)
		}
	}
	return err
}
