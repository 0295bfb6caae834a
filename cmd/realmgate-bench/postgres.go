package main

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/url"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"

	"realmgate/internal/testenv"
)

// postgres is the server of a run. Every database made on it starts with prefix.
type postgres struct {
	url, registryURL, prefix string
	conn                     *pgx.Conn
	// remove is set for a throwaway server.
	remove func() error
}

func openPostgres(ctx context.Context, serverURL string, options ...string) (_ *postgres, err error) {
	db := &postgres{url: serverURL, prefix: "rgb" + strings.ToLower(rand.Text()[:8]) + "_"}
	if serverURL == "" {
		if db.url, db.remove, err = testenv.DurablePostgres(options...); err != nil {
			return nil, err
		}
	}
	registry, err := url.Parse(db.url)
	if err != nil || !strings.HasPrefix(registry.Scheme, "postgres") {
		return nil, errors.New("--database-url must be like postgres://user:password@host:5432/postgres")
	}
	registry.Path = "/" + db.prefix + "registry"
	db.registryURL = registry.String()
	if db.conn, err = pgx.Connect(ctx, db.url); err == nil {
		_, err = db.create(ctx, "registry")
	}
	if err != nil && db.remove != nil {
		err = errors.Join(err, db.remove())
	}
	return db, err
}

func (db *postgres) create(ctx context.Context, name string) (time.Duration, error) {
	start := time.Now()
	_, err := db.conn.Exec(context.WithoutCancel(ctx), "CREATE DATABASE "+db.prefix+name)
	return time.Since(start), err
}

// connections counts the product's sessions as the server sees them.
func (db *postgres) connections() (count int, err error) {
	err = db.conn.QueryRow(context.Background(),
		"SELECT COUNT(*) FROM pg_stat_activity WHERE backend_type = 'client backend' AND starts_with(datname, $1)", db.prefix).Scan(&count)
	return count, err
}

// sessions counts the connections that were ever opened to the run's databases.
func (db *postgres) sessions(ctx context.Context) (count int64, err error) {
	err = db.conn.QueryRow(ctx, "SELECT SUM(sessions)::bigint FROM pg_stat_database WHERE starts_with(datname, $1)", db.prefix).Scan(&count)
	return count, err
}

func (db *postgres) maxConnections(ctx context.Context) (most int, err error) {
	err = db.conn.QueryRow(ctx, "SELECT current_setting('max_connections')::int").Scan(&most)
	return most, err
}

// fillAuditLog repeats a realm's last event. The copies can be exported, and would not pass a check of the chain.
func (db *postgres) fillAuditLog(ctx context.Context, slug string, events int) error {
	config, err := pgx.ParseConfig(db.registryURL)
	if err != nil {
		return err
	}
	in := func(work func(*pgx.Conn) error) error {
		conn, err := pgx.ConnectConfig(ctx, config)
		if err != nil {
			return err
		}
		return errors.Join(work(conn), conn.Close(ctx))
	}
	err = in(func(registry *pgx.Conn) error {
		return registry.QueryRow(ctx, "SELECT database_name FROM realms WHERE slug = $1", slug).Scan(&config.Database)
	})
	if err != nil {
		return err
	}
	return in(func(realm *pgx.Conn) error {
		_, err := realm.Exec(ctx, `WITH head AS (UPDATE audit_head SET seq = seq + $1::int RETURNING seq - $1::int AS last)
			INSERT INTO audit_events SELECT copy.* FROM audit_events AS event JOIN head ON seq = last,
				generate_series(1, $1::int) AS i, jsonb_populate_record(event, jsonb_build_object('seq', last + i)) AS copy`, events)
		return err
	})
}

func (db *postgres) close(ctx context.Context, say func(string, ...any)) error {
	ctx = context.WithoutCancel(ctx)
	if db.remove != nil {
		return errors.Join(db.conn.Close(ctx), db.remove())
	}
	defer db.conn.Close(ctx)
	rows, _ := db.conn.Query(ctx, "SELECT datname FROM pg_database WHERE starts_with(datname, $1)", db.prefix)
	defer rows.Close()
	names, err := pgx.CollectRows(rows, pgx.RowTo[string])
	say("dropping %d databases", len(names))
	for _, name := range names {
		if _, dropErr := db.conn.Exec(ctx, "DROP DATABASE "+pgx.Identifier{name}.Sanitize()+" WITH (FORCE)"); dropErr != nil {
			err = errors.Join(err, fmt.Errorf("drop %s: %w", name, dropErr))
		}
	}
	return err
}
