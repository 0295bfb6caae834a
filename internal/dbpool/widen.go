package dbpool

import (
	"context"
	"database/sql"
	"fmt"
	"time"

	"github.com/jackc/pgx/v5"
)

// A node of release 1.0 prepares SELECT * once for each connection, and PostgreSQL
// fails such a statement when its table has gained a column. So a migration leaves, for
// the sessions that were open before it, a view of each widened table in its former shape.
// The views lie in the schema named after the user, which the default search path tries
// before public. Later sessions, and all of ours, search only public.
const (
	defaultPath = `'"$user", public'`
	// formerShapes is the comment that marks that schema as ours.
	formerShapes = `'The tables as nodes of an earlier Realmgate release know them.'`
	userSchema   = `SELECT FROM pg_namespace WHERE nspname = current_user`
	isFormer     = `obj_description(oid, 'pg_namespace') IS NOT DISTINCT FROM ` + formerShapes

	// lockWait is below PostgreSQL's deadlock_timeout, so it is the migration that gives way.
	lockWait      = "400ms"
	queryCanceled = "57014"
	deadlocked    = "40P01"
)

// shape is a table's name and its columns, quoted.
type shape struct{ table, columns string }

// Widen is Exclusive for an fn that may add columns to tables that other nodes are using.
func (d Database) Widen(ctx context.Context, fn func(*sql.DB) error) error {
	return d.Exclusive(ctx, func(db *sql.DB) error {
		if d.Dialect() != Postgres {
			return fn(db)
		}
		ctx := Patient(ctx)
		before, err := shapes(ctx, db)
		if err == nil {
			err = lockAll(ctx, db, before)
		}
		if err == nil {
			err = fn(db)
		}
		if err != nil || len(before) == 0 || d.Pooled() {
			return err
		}
		return keepShapes(ctx, db, before)
	})
}

// Pooled reports whether the database is reached through a connection pooler. It is
// known once a connection has been made.
func (d Database) Pooled() bool {
	engine, ok := d.pool.engine.(*PostgresEngine)
	if !ok {
		return false
	}
	pooled := engine.pooled.Load()
	return pooled != nil && *pooled
}

// HasFormerShapes reports whether Widen has left views behind.
func (d Database) HasFormerShapes(ctx context.Context) (has bool, err error) {
	if d.Dialect() == Postgres {
		err = d.QueryRowContext(ctx, "SELECT EXISTS ("+userSchema+" AND "+isFormer+")").Scan(&has)
	}
	return has, err
}

// DropFormerShapes undoes what Widen did for older sessions.
func (d Database) DropFormerShapes(ctx context.Context) error {
	return d.Exclusive(ctx, func(db *sql.DB) error {
		_, err := db.ExecContext(ctx, `DO $$ BEGIN IF EXISTS (`+userSchema+` AND `+isFormer+`) THEN
			EXECUTE format('DROP SCHEMA %I CASCADE', current_user);
			EXECUTE format('ALTER ROLE CURRENT_USER IN DATABASE %I RESET search_path', current_database());
		END IF; END $$`)
		return err
	})
}

func shapes(ctx context.Context, db *sql.DB) (found []shape, err error) {
	rows, err := db.QueryContext(ctx, `SELECT quote_ident(c.relname), string_agg(quote_ident(a.attname), ', ' ORDER BY a.attnum)
		FROM pg_class c JOIN pg_attribute a ON a.attrelid = c.oid AND a.attnum > 0 AND NOT a.attisdropped
		WHERE c.relkind = 'r' AND c.relnamespace = (SELECT oid FROM pg_namespace WHERE nspname = current_schema())
			AND pg_has_role(c.relowner, 'USAGE')
		GROUP BY c.relname ORDER BY c.relname`)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	for rows.Next() {
		var s shape
		if err := rows.Scan(&s.table, &s.columns); err != nil {
			return nil, err
		}
		found = append(found, s)
	}
	return found, rows.Err()
}

// lockAll takes every table at once, or none. Taking them one by one as the migration
// goes would deadlock with a request that takes them in another order.
func lockAll(ctx context.Context, db *sql.DB, tables []shape) error {
	if len(tables) == 0 {
		return nil
	}
	names := tables[0].table
	for _, s := range tables[1:] {
		names += ", " + s.table
	}
	for {
		if _, err := db.ExecContext(ctx, "SAVEPOINT locking; SET LOCAL statement_timeout = '"+lockWait+"'"); err != nil {
			return err
		}
		_, err := db.ExecContext(ctx, "LOCK TABLE "+names+"; SET LOCAL statement_timeout TO DEFAULT")
		if !hasCode(err, queryCanceled) && !hasCode(err, deadlocked) {
			return err
		}
		if _, err := db.ExecContext(ctx, "ROLLBACK TO locking"); err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			return fmt.Errorf("wait for the database's tables: %w", ctx.Err())
		case <-time.After(100 * time.Millisecond):
		}
	}
}

// keepShapes makes the views, if there is another session and its search path would find them.
func keepShapes(ctx context.Context, db *sql.DB, before []shape) error {
	var user, database string
	var wanted bool
	err := db.QueryRowContext(ctx, `SELECT current_user, current_database(),
		current_schema() = 'public' AND NOT EXISTS (`+userSchema+`) AND has_database_privilege(current_database(), 'CREATE')
		AND NOT EXISTS (SELECT FROM pg_db_role_setting s, unnest(s.setconfig) setting WHERE setting LIKE 'search_path=%'
			AND s.setdatabase IN (0, d.oid) AND s.setrole IN (0, (SELECT oid FROM pg_roles WHERE rolname = current_user)))
		AND EXISTS (SELECT FROM pg_stat_activity WHERE datid = d.oid AND usename = current_user AND pid <> pg_backend_pid())
		FROM pg_database d WHERE datname = current_database()`).Scan(&user, &database, &wanted)
	if err != nil || !wanted {
		return err
	}
	after, err := shapes(ctx, db)
	if err != nil {
		return err
	}
	now, schema, views := map[string]string{}, pgx.Identifier{user}.Sanitize(), ""
	for _, s := range after {
		now[s.table] = s.columns
	}
	for _, s := range before {
		if now[s.table] != s.columns {
			views += fmt.Sprintf("CREATE VIEW %s.%s AS SELECT %s FROM public.%[2]s;", schema, s.table, s.columns)
		}
	}
	if views == "" {
		return nil
	}
	_, err = db.ExecContext(ctx, fmt.Sprintf("CREATE SCHEMA %[1]s; COMMENT ON SCHEMA %[1]s IS %s; %s"+
		"ALTER ROLE CURRENT_USER IN DATABASE %s SET search_path = public", schema, formerShapes, views, pgx.Identifier{database}.Sanitize()))
	return err
}
