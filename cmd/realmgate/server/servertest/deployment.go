// Package servertest runs the whole product inside a test, on both engines, with
// a real listener and a real SMTP server.
//
//	func TestMain(m *testing.M) { servertest.Main(m) }
//
//	func TestThing(t *testing.T) {
//		servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
//			r.Admin.Get("/api/account/me").Expect(200)
//		})
//	}
//
// The tests of a package share one deployment for each engine, and each test
// gets realms of its own. Use the package from external test packages (x_test).
package servertest

import (
	"bytes"
	"context"
	"log/slog"
	"net"
	"net/netip"
	"os"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server"
	"realmgate/configs"
	"realmgate/internal/dbpool"
	"realmgate/internal/password"
	"realmgate/internal/testenv"
	"realmgate/internal/testenv/smtptest"
	"realmgate/tenancy"
)

// Deployment is one running node.
type Deployment struct {
	*server.Server
	Dialect dbpool.Dialect
	Mail    *smtptest.Server
	// Address is the listener's host and port.
	Address string
	// Env holds the settings, with which another node or a command can join.
	Env []string
	// Hosts stands in for DNS.
	Hosts Hosts

	logs    logBuffer
	offsets sync.Map // slug → time.Duration
	stop    func()

	hashOnce sync.Once
	hash     string
}

var shared = struct {
	sync.Mutex
	byDialect map[dbpool.Dialect]*Deployment
}{byDialect: map[dbpool.Dialect]*Deployment{}}

// Main is the body of TestMain.
func Main(m *testing.M) {
	testenv.Main(m, func() {
		for _, d := range shared.byDialect {
			d.stop()
		}
	})
}

// Each runs fn on each engine with a new realm.
func Each(t *testing.T, fn func(t *testing.T, r *Realm)) {
	t.Helper()
	testenv.Engines(t, func(t *testing.T, dialect dbpool.Dialect) { fn(t, Shared(t, dialect).NewRealm(t)) })
}

// Shared returns the package's deployment on an engine.
func Shared(t testing.TB, dialect dbpool.Dialect) *Deployment {
	t.Helper()
	shared.Lock()
	defer shared.Unlock()
	if shared.byDialect[dialect] == nil {
		shared.byDialect[dialect] = start(t, dialect, password.NewCheapHasher, nil)
	}
	return shared.byDialect[dialect]
}

// New starts a deployment for this test alone. Each setting is NAME=value,
// without the REALMGATE_ prefix.
func New(t testing.TB, dialect dbpool.Dialect, settings ...string) *Deployment {
	t.Helper()
	d := start(t, dialect, password.NewCheapHasher, settings)
	t.Cleanup(d.stop)
	return d
}

// NewWithRealHashes is New for a test or benchmark of what a password costs. The
// other deployments hash with Argon2id at a small fraction of the work.
func NewWithRealHashes(t testing.TB, dialect dbpool.Dialect, settings ...string) *Deployment {
	t.Helper()
	d := start(t, dialect, password.NewHasher, settings)
	t.Cleanup(d.stop)
	return d
}

func start(t testing.TB, dialect dbpool.Dialect, newHasher func() *password.Hasher, settings []string) *Deployment {
	t.Helper()
	if dialect == dbpool.Postgres {
		settings = append([]string{"DATABASE_URL=" + registryWithTemplate(t), "DB_PREFIX=" + testenv.DBPrefix(), "DB_MAX_CONNS=20"}, settings...)
	}
	dir, err := os.MkdirTemp(testenv.Scratch(), "realmgate-test-")
	require.NoError(t, err)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	d := &Deployment{Dialect: dialect, Address: listener.Addr().String()}
	d.Mail, err = smtptest.Start()
	require.NoError(t, err)
	for _, setting := range append([]string{"DATA_DIR=" + dir, "LISTEN=" + d.Address, "SMTP_URL=" + d.Mail.URL(), "TRUSTED_PROXIES=127.0.0.1/32"}, settings...) {
		d.Env = append(d.Env, "REALMGATE_"+setting)
	}
	deployment, err := configs.Load("", d.Env)
	require.NoError(t, err)
	require.NoError(t, deployment.EnsureMasterKey())
	d.Server, err = server.Open(context.Background(), server.Config{
		Deployment: deployment, Log: slog.New(slog.NewTextHandler(&d.logs, nil)), Version: "test", Clock: d.now, Resolver: &d.Hosts,
		NewRSAKey: stockKey, NewHasher: newHasher,
	})
	require.NoError(t, err)

	ctx, cancel := context.WithCancel(context.Background())
	var serving sync.WaitGroup
	serving.Go(func() { _ = d.Serve(ctx, listener) })
	d.stop = func() {
		cancel()
		serving.Wait()
		d.Close()
		d.Mail.Close()
		_ = os.RemoveAll(dir)
	}
	return d
}

// Logs returns all that the node has logged.
func (d *Deployment) Logs() string {
	d.logs.Lock()
	defer d.logs.Unlock()
	return d.logs.text.String()
}

func (d *Deployment) now(realm *tenancy.Realm) time.Time {
	stored, _ := d.offsets.Load(realm.Slug)
	offset, _ := stored.(time.Duration)
	return time.Now().Add(offset)
}

// Hosts resolves only the names that a test has set.
type Hosts struct{ known sync.Map }

// Set gives a name its addresses.
func (h *Hosts) Set(name string, addresses ...netip.Addr) { h.known.Store(name, addresses) }

// LookupNetIP implements server.Resolver.
func (h *Hosts) LookupNetIP(_ context.Context, _, name string) ([]netip.Addr, error) {
	if addresses, ok := h.known.Load(name); ok {
		return addresses.([]netip.Addr), nil
	}
	return nil, &net.DNSError{Err: "no such host", Name: name, IsNotFound: true}
}

type logBuffer struct {
	sync.Mutex
	text bytes.Buffer
}

func (b *logBuffer) Write(p []byte) (int, error) {
	b.Lock()
	defer b.Unlock()
	return b.text.Write(p)
}
