package dbpool

import (
	"context"
	"database/sql"
	"errors"
	"strings"

	"github.com/jackc/pgx/v5"
)

// Fence makes every write to a PostgreSQL database fail with ErrFenced, in any
// process, until Unfence is called with the same label. When it returns, each
// write that got through has committed or never will. One table is spared.
//
// It puts a trigger on each table, which waits for that table's writers. Each
// gets a transaction of its own, so as not to deadlock with them.
func (d Database) Fence(ctx context.Context, label, spared string) error {
	name := fenceName(label)
	_, err := d.ExecContext(ctx, "CREATE FUNCTION "+name+"() RETURNS trigger LANGUAGE plpgsql AS "+
		"$$BEGIN RAISE EXCEPTION 'no writes while this database is copied' USING ERRCODE = '"+fenced+"'; END$$")
	if err != nil {
		return err
	}
	return d.onEachTable(ctx, spared, func(table string) string {
		return "CREATE TRIGGER " + name + " BEFORE INSERT OR UPDATE OR DELETE OR TRUNCATE ON " + table + " EXECUTE FUNCTION " + name + "()"
	})
}

// Unfence removes whatever there is of one fence.
func (d Database) Unfence(ctx context.Context, label string) error {
	name := fenceName(label)
	// Dropping a trigger waits for readers such as a long backup, so first make them harmless.
	_, err := d.ExecContext(ctx, "CREATE OR REPLACE FUNCTION "+name+"() RETURNS trigger LANGUAGE plpgsql AS $$BEGIN RETURN NULL; END$$")
	if err == nil {
		err = d.onEachTable(ctx, "", func(table string) string {
			return "SET LOCAL lock_timeout = 200; DROP TRIGGER IF EXISTS " + name + " ON " + table
		})
	}
	if err == nil {
		_, err = d.ExecContext(ctx, "DROP FUNCTION IF EXISTS "+name)
	}
	return err
}

func fenceName(label string) string { return pgx.Identifier{"fence_" + label}.Sanitize() }

func (d Database) onEachTable(ctx context.Context, except string, statement func(table string) string) error {
	var tables sql.NullString
	err := d.QueryRowContext(ctx, `SELECT string_agg(quote_ident(tablename), E'\n') FROM pg_tables
		WHERE schemaname = current_schema() AND tablename <> $1`, except).Scan(&tables)
	if err != nil || !tables.Valid {
		return err
	}
	for table := range strings.SplitSeq(tables.String, "\n") {
		// Outside a transaction, a statement that waits could still commit after its process died.
		tx, err := d.Begin(ctx)
		if err != nil {
			return err
		}
		if _, err := tx.ExecContext(Patient(ctx), statement(table)); err != nil {
			return errors.Join(err, tx.Rollback())
		}
		if err := tx.Commit(); err != nil {
			return err
		}
	}
	return nil
}
