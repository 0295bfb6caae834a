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

func openPostgres(ctx context.Context, serverURL string) (_ *postgres, err error) {
	db := &postgres{url: serverURL, prefix: "rgb" + strings.ToLower(rand.Text()[:8]) + "_"}
	if serverURL == "" {
		if db.url, db.remove, err = testenv.DurablePostgres(); err != nil {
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
