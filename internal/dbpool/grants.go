package dbpool

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
)

// Server is what a PostgreSQL server says of itself and of the URL's user.
type Server struct {
	// Instance is the same for two pools that lead to one running server.
	Instance string
	Version  int
	User     string
	// CreatesDatabases is false for a user without CREATEDB.
	CreatesDatabases bool
	Standby          bool
	// Connections is max_connections, less those kept for superusers.
	Connections int
	// Listeners counts the nodes that wait for notices in the URL's database. Those behind a pooler don't.
	Listeners int
	// ClockOffset is how far the server's clock is ahead of this machine's.
	ClockOffset time.Duration
}

// Server asks a PostgreSQL server about itself.
func (p *Pool) Server(ctx context.Context) (s Server, err error) {
	home := p.Database(p.engine.Home())
	err = home.QueryRowContext(ctx, `SELECT `+instance+`, current_setting('server_version_num')::int / 10000, current_user,
		rolcreatedb OR rolsuper, pg_is_in_recovery(),
		current_setting('max_connections')::int - current_setting('superuser_reserved_connections')::int,
		(SELECT COUNT(*) FROM pg_stat_activity WHERE datname = current_database() AND query LIKE 'LISTEN %')
		FROM pg_roles WHERE rolname = current_user`).
		Scan(&s.Instance, &s.Version, &s.User, &s.CreatesDatabases, &s.Standby, &s.Connections, &s.Listeners)
	if err != nil {
		return s, err
	}
	var there time.Time
	sent := time.Now()
	err = home.QueryRowContext(ctx, "SELECT clock_timestamp()").Scan(&there)
	// The server read its clock at some time during the round trip.
	s.ClockOffset = max(time.Until(there), 0) + min(there.Sub(sent), 0)
	return s, err
}

// GrantCreateDB is the statement that lets a user create databases.
func GrantCreateDB(user string) string {
	return "ALTER ROLE " + pgx.Identifier{user}.Sanitize() + " CREATEDB"
}

// MissingGrant returns the statement that lets the user make tables in the database, or ""
// if they can already.
func (d Database) MissingGrant(ctx context.Context) (string, error) {
	if d.Dialect() != Postgres {
		return "", nil
	}
	var user, path string
	var schema sql.NullString
	var inSchema sql.NullBool
	var inDatabase bool
	err := d.QueryRowContext(ctx, `SELECT current_user, current_setting('search_path'), current_schema(),
		has_schema_privilege(current_schema(), 'CREATE'), has_database_privilege(current_database(), 'CREATE')`).
		Scan(&user, &path, &schema, &inSchema, &inDatabase)
	if err != nil || inSchema.Bool {
		return "", err
	}
	to := pgx.Identifier{user}.Sanitize()
	if schema.Valid {
		return fmt.Sprintf("GRANT CREATE ON SCHEMA %s TO %s", pgx.Identifier{schema.String}.Sanitize(), to), nil
	}
	var exists bool
	if err := d.QueryRowContext(ctx, "SELECT to_regnamespace($1) IS NOT NULL", firstSchema(path)).Scan(&exists); err != nil {
		return "", err
	}
	switch {
	case exists:
		return fmt.Sprintf("GRANT USAGE, CREATE ON SCHEMA %s TO %s", firstSchema(path), to), nil
	case !inDatabase:
		return fmt.Sprintf("CREATE SCHEMA %s AUTHORIZATION %s", firstSchema(path), to), nil
	}
	return "", nil
}

// firstSchema returns the first schema that a search_path names, as an SQL identifier.
func firstSchema(path string) string {
	for name := range strings.SplitSeq(path, ",") {
		bare, quoted := strings.CutPrefix(strings.TrimSpace(name), `"`)
		if bare = strings.TrimSuffix(bare, `"`); !quoted {
			bare = strings.ToLower(bare)
		}
		if bare != "" && bare != "$user" {
			return pgx.Identifier{bare}.Sanitize()
		}
	}
	return "public"
}

// ensureSchema creates the schema that the search_path names, if it has none to put tables in.
func ensureSchema(ctx context.Context, db *sql.DB) error {
	var path string
	var found bool
	if err := db.QueryRowContext(ctx, "SELECT current_setting('search_path'), current_schema() IS NOT NULL").
		Scan(&path, &found); err != nil || found {
		return err
	}
	_, err := db.ExecContext(ctx, "CREATE SCHEMA "+firstSchema(path))
	return err
}

// withGrant adds to a failure the statement that would mend it, if there is one.
func (d Database) withGrant(ctx context.Context, failure error) error {
	if !hasCode(failure, notPermitted) && !hasCode(failure, duplicateSchema) {
		return failure
	}
	if grant, err := d.MissingGrant(ctx); err == nil && grant != "" {
		return fmt.Errorf("%w; have the owner of the database %s run this in it: %s", failure, d.name, grant)
	}
	return failure
}

func (e *PostgresEngine) withCreateDB(failure error) error {
	if !hasCode(failure, notPermitted) {
		return failure
	}
	return errors.Join(failure, errors.New("have a superuser run: "+GrantCreateDB(e.config.User)))
}
