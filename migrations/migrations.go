// Package migrations holds the versioned schemas of the registry and of a realm,
// and applies them with goose.
//
// NNNN_name.sql is written for PostgreSQL and serves SQLite too, with the type
// names translated. Where the engines need different statements, the version has
// two files, NNNN_name.postgres.sql and NNNN_name.sqlite.sql.
//
// A released file never changes, and a new one only adds. It may insert a row
// into schema_compat to name the oldest schema version whose binaries can still
// work beside it; without that row, older binaries refuse the database.
package migrations

import (
	"context"
	"database/sql"
	"embed"
	"errors"
	"fmt"
	"io/fs"
	"path"
	"strconv"
	"strings"

	"github.com/pressly/goose/v3"

	"realmgate/internal/dbpool"
	"realmgate/internal/problem"
)

//go:embed registry/*.sql realm/*.sql
var files embed.FS

// Schema is one line of migrations.
type Schema string

// The two schemas.
const (
	Registry Schema = "registry"
	Realm    Schema = "realm"
)

// ErrTooNew refuses a database that a later release has upgraded.
var ErrTooNew = errors.New("the database schema is newer than this binary; upgrade realmgate")

var sqliteTypes = strings.NewReplacer("TIMESTAMPTZ", "DATETIME", "BYTEA", "BLOB", ` COLLATE "C"`, "")

// Latest returns the newest version that this binary knows.
func (s Schema) Latest() int64 {
	names := s.names(dbpool.Postgres)
	return version(names[len(names)-1])
}

// Ensure brings a database up to date and returns its version. It takes the
// schema lock only if there is something to do.
func (s Schema) Ensure(ctx context.Context, db dbpool.Database) (int64, error) {
	current, err := Version(ctx, db)
	if _, outage := errors.AsType[*problem.Error](err); outage {
		return 0, err
	}
	// Another error most often means that the database is still empty. Any other
	// cause comes up again in Apply.
	if err != nil || current < s.Latest() {
		if err := s.Apply(ctx, db); err != nil {
			return 0, err
		}
		if current, err = Version(ctx, db); err != nil {
			return 0, err
		}
	}
	return current, s.CheckReadable(ctx, db, current)
}

// Apply runs the pending migrations, all in one transaction.
func (s Schema) Apply(ctx context.Context, db dbpool.Database) error {
	return s.ApplyUpTo(ctx, db, s.Latest())
}

// ApplyUpTo is Apply that stops after a version.
func (s Schema) ApplyUpTo(ctx context.Context, db dbpool.Database, last int64) error {
	dialect := goose.DialectPostgres
	if db.Dialect() == dbpool.SQLite {
		dialect = goose.DialectSQLite3
	}
	exclusive := db.Exclusive
	if last == s.Latest() {
		exclusive = db.Widen
	}
	return exclusive(ctx, func(locked *sql.DB) error {
		provider, err := goose.NewProvider(dialect, locked, nil,
			goose.WithDisableGlobalRegistry(true), goose.WithGoMigrations(s.steps(db.Dialect())...))
		if err == nil {
			_, err = provider.UpTo(dbpool.Patient(ctx), last)
		}
		if err != nil {
			return fmt.Errorf("migrate the %s schema: %w", s, err)
		}
		return nil
	})
}

// Reader is a database or a transaction.
type Reader interface {
	QueryRowContext(ctx context.Context, query string, args ...any) *sql.Row
}

// Version returns the version of a database that has been migrated before.
func Version(ctx context.Context, db Reader) (int64, error) {
	var current int64
	err := db.QueryRowContext(ctx, "SELECT MAX(version_id) FROM "+goose.DefaultTablename).Scan(&current)
	return current, err
}

// CheckReadable refuses a database whose version this binary is too old for.
func (s Schema) CheckReadable(ctx context.Context, db Reader, current int64) error {
	if current <= s.Latest() {
		return nil
	}
	var oldest int64
	err := db.QueryRowContext(ctx, "SELECT oldest_reader FROM schema_compat WHERE version = $1", current).Scan(&oldest)
	if errors.Is(err, sql.ErrNoRows) || (err == nil && oldest > s.Latest()) {
		return fmt.Errorf("%w (%s schema %d, known up to %d)", ErrTooNew, s, current, s.Latest())
	}
	return err
}

// steps sends each file as one batch, which makes a new realm in a few round
// trips instead of one per statement.
func (s Schema) steps(dialect dbpool.Dialect) []*goose.Migration {
	var steps []*goose.Migration
	for _, name := range s.names(dialect) {
		steps = append(steps, goose.NewGoMigration(version(name), &goose.GoFunc{RunTx: func(ctx context.Context, tx *sql.Tx) error {
			content, err := files.ReadFile(name)
			if err != nil {
				return err
			}
			script := string(content)
			if dialect == dbpool.SQLite {
				script = sqliteTypes.Replace(script)
			}
			_, err = tx.ExecContext(ctx, script)
			return err
		}}, nil))
	}
	return steps
}

// names lists the files that apply to an engine, in order.
func (s Schema) names(dialect dbpool.Dialect) []string {
	all, _ := fs.Glob(files, string(s)+"/*.sql")
	var names []string
	for _, name := range all {
		if only := path.Ext(strings.TrimSuffix(name, ".sql")); only == "" || only == "."+string(dialect) {
			names = append(names, name)
		}
	}
	return names
}

func version(name string) int64 {
	digits, _, _ := strings.Cut(path.Base(name), "_")
	n, _ := strconv.ParseInt(digits, 10, 64)
	return n
}
