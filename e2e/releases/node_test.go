package releases

import (
	"bytes"
	"io"
	"log/slog"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server"
	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/configs"
	"realmgate/e2e/tourtest"
	"realmgate/internal/dbpool"
	"realmgate/internal/testenv"
	"realmgate/internal/testenv/smtptest"
	"realmgate/tenancy"
)

// place is where a deployment keeps its data.
type place struct {
	dir string
	// registryURL is empty on SQLite.
	registryURL string
}

func newPlace(t *testing.T, dialect dbpool.Dialect) place {
	p := place{dir: t.TempDir()}
	if dialect == dbpool.Postgres {
		p.registryURL = testenv.PostgresURL(t)
	}
	return p
}

// node is a server whose clock stands at madeAt. It does background work only
// when told to, so that nothing changes between opening a realm and reading it.
type node struct {
	*servertest.Deployment
	tourtest.Stage
	// notices and updates count the receiver's logout notices, and its calls that tell of a changed webhook.
	notices, updates atomic.Int64
	// later moves the clock on.
	later atomic.Int64
	stop  func()
}

func start(t *testing.T, p place, settings ...string) *node {
	mail := smtptest.New(t)
	var env []string
	for _, setting := range append(settings, "DATA_DIR="+p.dir, "DATABASE_URL="+p.registryURL, "DB_PREFIX="+testenv.DBPrefix(), "PUBLIC_PORT=8080", "SMTP_URL="+mail.URL()) {
		env = append(env, "REALMGATE_"+setting)
	}
	deployment, err := configs.Load("", env)
	require.NoError(t, err)
	require.NoError(t, deployment.EnsureMasterKey())
	n := &node{}
	now := func() time.Time { return madeAt.Add(time.Duration(n.later.Load())) }
	product, err := server.Open(t.Context(), server.Config{
		Deployment: deployment, Version: "test", Clock: func(*tenancy.Realm) time.Time { return now() },
		Log: slog.New(slog.NewTextHandler(t.Output(), &slog.HandlerOptions{Level: slog.LevelWarn})),
	})
	require.NoError(t, err)
	listener := httptest.NewServer(product.Router)
	n.Deployment = &servertest.Deployment{Server: product, Address: listener.Listener.Addr().String()}
	n.stop = func() {
		listener.Close()
		product.Close()
	}
	t.Cleanup(n.stop)
	receiver := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		switch body, _ := io.ReadAll(r.Body); {
		case bytes.HasPrefix(body, []byte("logout_token=")):
			n.notices.Add(1)
		case bytes.Contains(body, []byte(`"webhook.update"`)):
			n.updates.Add(1)
		}
	}))
	t.Cleanup(receiver.Close)
	n.Stage = tourtest.Stage{
		T: t, Product: product, Receiver: receiver.URL, Now: now,
		Browser: func() *servertest.Client { return n.client(slug + ".localhost") },
		Link: func(to string) string {
			n.Realm(t, slug).RunJobs()
			return mail.Wait(t, to).Link()
		},
	}
	return n
}

func (n *node) client(host string) *servertest.Client {
	return servertest.NewClient(n.T, n.Address, "http://"+host+":8080")
}

// rows counts the rows of each of the realm's tables.
func (n *node) rows() map[string]int {
	counts := map[string]int{}
	require.NoError(n.T, n.Store.Snapshot(n.T.Context(), tenancy.Current(n.Realm(n.T, slug).Context()), func(from tenancy.Snapshot) error {
		for _, table := range from.Tables {
			counts[table.Name] = 0
			for _, err := range from.Rows(table) {
				require.NoError(n.T, err)
				counts[table.Name]++
			}
		}
		return nil
	}))
	return counts
}
