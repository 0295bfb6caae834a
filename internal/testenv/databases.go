package testenv

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"net/url"
	"os"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/jackc/pgx/v5"
)

// shared is the one server of this test process.
var shared = sharedServer{stem: "rgt" + strings.ToLower(rand.Text()[:8]) + "_"}

type sharedServer struct {
	// stem starts the name of every database of this process, and of no other.
	stem  string
	count atomic.Int64

	once    sync.Once
	url     string
	cluster *cluster // nil for an outside server
	err     error
}

// PostgresURL returns the URL of a new, empty database that lasts until Main
// ends. It is on the server of REALMGATE_TEST_DATABASE_URL, or else on a
// throwaway server that the first call starts.
func PostgresURL(t testing.TB) string {
	t.Helper()
	if outside := os.Getenv(urlVariable); outside != "" {
		shared.once.Do(func() { shared.url = outside })
	} else {
		binaries := postgresBinaries(t)
		shared.once.Do(func() {
			if shared.cluster, shared.err = startCluster(binaries, (*cluster).initializeShared); shared.err == nil {
				shared.url = shared.cluster.url()
			}
		})
	}
	if shared.err != nil {
		t.Fatal(shared.err)
	}
	return newDatabase(t, shared.url)
}

// LocalPostgresURL is PostgresURL for a test that does not care how the server is reached.
// It names the throwaway server's Unix socket, which costs less for each statement than TCP.
func LocalPostgresURL(t testing.TB) string {
	t.Helper()
	address := PostgresURL(t)
	if c := shared.cluster; c != nil && c.hasRoomForSocket() {
		return address + "&host=" + url.QueryEscape(c.dir)
	}
	return address
}

// initializeShared adds a socket in the cluster's folder, which other users can't enter.
func (c *cluster) initializeShared() error {
	if c.hasRoomForSocket() {
		c.options = []string{"--unix_socket_directories=" + c.dir}
	}
	return c.initializeFromStock()
}

// hasRoomForSocket goes by the limit of about 100 bytes on a socket's path.
func (c *cluster) hasRoomForSocket() bool { return len(c.dir) <= 80 && !strings.Contains(c.dir, ",") }

// DBPrefix returns a fresh value for DB_PREFIX. Main removes the databases
// whose names start with it.
func DBPrefix() string {
	return shared.stem + strconv.FormatInt(shared.count.Add(1), 36) + "_"
}

func newDatabase(t testing.TB, serverURL string) string {
	t.Helper()
	u, err := url.Parse(serverURL)
	if err != nil || !strings.HasPrefix(u.Scheme, "postgres") {
		t.Fatalf("%s must be a URL like postgres://user:password@host:5432/postgres", urlVariable)
	}
	name := DBPrefix() + "registry"
	err = onServer(serverURL, func(ctx context.Context, conn *pgx.Conn) error {
		_, err := conn.Exec(ctx, "CREATE DATABASE "+name+" TEMPLATE template0 ENCODING 'UTF8' LC_COLLATE 'C' LC_CTYPE 'C'")
		return err
	})
	if err != nil {
		t.Fatalf("creating a test database: %v", err)
	}
	query := u.Query()
	query.Del("dbname")
	u.Path, u.RawQuery = "/"+name, query.Encode()
	return u.String()
}

func (s *sharedServer) close() error {
	switch {
	case s.cluster != nil:
		return s.cluster.close()
	case s.url != "":
		return dropDatabases(s.url, s.stem)
	}
	return nil
}

func dropDatabases(serverURL, stem string) error {
	return onServer(serverURL, func(ctx context.Context, conn *pgx.Conn) error {
		rows, _ := conn.Query(ctx, "SELECT datname FROM pg_database WHERE starts_with(datname, $1)", stem)
		defer rows.Close()
		names, err := pgx.CollectRows(rows, pgx.RowTo[string])
		for _, name := range names {
			_, dropErr := conn.Exec(ctx, "DROP DATABASE IF EXISTS "+pgx.Identifier{name}.Sanitize()+" WITH (FORCE)")
			err = errors.Join(err, dropErr)
		}
		return err
	})
}

func onServer(serverURL string, fn func(context.Context, *pgx.Conn) error) error {
	ctx := context.Background()
	dialCtx, cancel := context.WithTimeout(ctx, startTimeout)
	defer cancel()
	conn, err := pgx.Connect(dialCtx, serverURL)
	if err != nil {
		return fmt.Errorf("connecting to the test server: %w", err)
	}
	return errors.Join(fn(ctx, conn), conn.Close(ctx))
}

// Postgres is a server that one test has to itself.
type Postgres struct {
	t       testing.TB
	cluster *cluster
}

// NewPostgres starts a private server from the installed binaries. It is
// removed when the test ends.
func NewPostgres(t testing.TB) *Postgres {
	t.Helper()
	c, err := newCluster(postgresBinaries(t))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := c.close(); err != nil {
			t.Error(err)
		}
	})
	return &Postgres{t: t, cluster: c}
}

// URL returns the URL of a new, empty database on this server.
func (p *Postgres) URL(t testing.TB) string {
	t.Helper()
	return newDatabase(t, p.cluster.url())
}

// Stop drops every connection and returns when the server is down.
func (p *Postgres) Stop() { p.cluster.stop(fastShutdown) }

// Start brings a stopped server back, with its data and on its port.
func (p *Postgres) Start() {
	p.t.Helper()
	if err := p.cluster.start(); err != nil {
		p.t.Fatal(err)
	}
}
