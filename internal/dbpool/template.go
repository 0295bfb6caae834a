package dbpool

import (
	"context"
	"errors"
	"fmt"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// ErrTemplate is returned by CreateFrom when the template is gone or in use, and by CreateFromImage.
var ErrTemplate = errors.New("the template can't be copied")

// MakeTemplate keeps all but superusers out of a PostgreSQL database, since one that
// anybody is connected to can't be copied. A pooler would otherwise stay connected.
// It does not forbid connections altogether, which pg_upgrade would refuse.
func (d Database) MakeTemplate(ctx context.Context) error {
	d.Release()
	if err := d.limitConnections(ctx, "0"); err != nil {
		return err
	}
	_, err := d.home().ExecContext(ctx,
		"SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = $1 AND usename = current_user", d.name)
	return err
}

// ReopenTemplate undoes MakeTemplate, if the database exists.
func (d Database) ReopenTemplate(ctx context.Context) error { return d.limitConnections(ctx, "-1") }

// MendTemplate is MakeTemplate for a template that forbids connections, as the first release's do.
func (d Database) MendTemplate(ctx context.Context) error {
	var shut bool
	err := d.home().QueryRowContext(ctx,
		"SELECT EXISTS (SELECT 1 FROM pg_database WHERE datname = $1 AND NOT datallowconn)", d.name).Scan(&shut)
	if err != nil || !shut {
		return err
	}
	return d.MakeTemplate(ctx)
}

func (d Database) limitConnections(ctx context.Context, limit string) error {
	_, err := d.home().ExecContext(ctx, "ALTER DATABASE "+pgx.Identifier{d.name}.Sanitize()+" ALLOW_CONNECTIONS true CONNECTION LIMIT "+limit)
	if hasCode(err, unknownDatabase) {
		return nil
	}
	return err
}

func (d Database) home() Database { return d.pool.Database(d.pool.engine.Home()) }

// CreateFrom is Create for a PostgreSQL database that starts as a copy of a template.
func (d Database) CreateFrom(ctx context.Context, template string) error {
	_, err := d.home().ExecContext(Patient(ctx),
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
