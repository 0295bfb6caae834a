package e2e

import (
	"cmp"
	"math/rand/v2"
	"net/http"
	"os"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/e2e/nodetest"
	"realmgate/internal/dbpool"
	"realmgate/internal/testenv"
	"realmgate/internal/testenv/smtptest"
	"realmgate/realms/federation/upstream/upstreamtest"
)

func TestKillUnderWrites(t *testing.T) {
	t.Parallel()
	kills, err := strconv.Atoi(cmp.Or(os.Getenv("REALMGATE_TEST_KILLS"), "4"))
	require.NoError(t, err, "REALMGATE_TEST_KILLS")
	nodetest.Each(t, func(t *testing.T, d *nodetest.Deployment) {
		node := d.Start()
		load := newFaultLoad(t, node)
		if kills >= 10 {
			load.writers = append(load.writers, newRolloutWriter(load))
		}
		load.start()
		for i := range kills {
			// Every other kill comes early, while the node may still be recovering.
			if i%2 == 0 {
				load.awaitProgress()
			}
			time.Sleep(rand.N(300 * time.Millisecond))
			node.Kill()
			node.Restart()
		}
		load.finish()
	})
}

func TestPostgresRestartsUnderWrites(t *testing.T) {
	t.Parallel()
	postgres := testenv.NewPostgres(t)
	node := nodetest.New(t, dbpool.SQLite, "DATABASE_URL="+postgres.URL(t), "DB_MAX_CONNS=20").Start()
	load := newFaultLoad(t, node)
	load.start()
	for range 2 {
		load.awaitProgress()
		postgres.Stop()
		load.awaitRefusals()
		node.Client("localhost").Get("/healthz").Expect(200)
		postgres.Start()
	}
	load.finish()
}

func TestDiskFillsUnderSQLite(t *testing.T) {
	t.Parallel()
	d := nodetest.New(t, dbpool.SQLite)
	disk, node := testenv.NewSmallDisk(t, d.Dir), d.Start()
	load := newFaultLoad(t, node)
	require.Zero(t, node.Stop())
	node.RestartUnder(disk.Wrapper...)
	load.start()
	load.awaitProgress()
	node.Client(load.home.Host).Get("/.well-known/jwks.json").Expect(200) // its first reading stores the next key
	free := disk.Fill(node.Process.Process.Pid)
	load.awaitRefusals()
	load.home.Admin.Get("/api/account/me").Expect(200)
	node.Client(load.home.Host).Get("/.well-known/jwks.json").Expect(200)
	free()
	load.finish()
}

func TestStalledSMTPDelaysOnlyTheMail(t *testing.T) {
	t.Parallel()
	const to = "admin@globex.example.com"
	d := nodetest.New(t, dbpool.SQLite)
	node := d.Start()
	operator := node.Operator()
	d.Mail.Set(smtptest.Stall)
	inviteFirstAdmin(operator, "globex", to)
	acme := node.NewRealm(operator, "acme")
	d.Mail.WaitAttempts(t, to, 1)
	d.Mail.WaitAttempts(t, "admin@acme.example.com", 1)
	node.Client(acme.Host).SignIn("admin", servertest.Password)
	require.Empty(t, d.Mail.Received(to))

	require.Eventually(t, func() bool { return d.Mail.Attempts(to) > 1 }, faultPatience, 100*time.Millisecond, "the stalled delivery was never tried again")
	d.Mail.Set(smtptest.Accept)
	require.Contains(t, d.Mail.Wait(t, to).Link(), "/bootstrap?token=")
}

func TestStalledProviderFailsClosedAndHeals(t *testing.T) {
	t.Parallel()
	node, provider := nodetest.New(t, dbpool.SQLite).Start(), upstreamtest.New(t)
	acme := node.NewRealm(node.Operator(), "acme")
	acme.Admin.Post("/api/admin/providers", servertest.JSON{
		"Name": "Partner", "Issuer": provider.URL, "ClientId": upstreamtest.ClientID, "ClientSecret": upstreamtest.ClientSecret, "CreateUsers": true,
	}).Expect(201)
	browser := node.Client(acme.Host)
	signIn := func() *servertest.Response {
		return browser.Get(provider.Approve(t, browser.Get("/providers/partner/login").Location().String()).String())
	}
	exchange := func() *servertest.Response {
		return node.Client(acme.Host).Post("/auth/exchange", servertest.JSON{"id_token": provider.IDToken()})
	}

	provider.Play(upstreamtest.Script{Handlers: map[string]http.HandlerFunc{upstreamtest.Token: upstreamtest.Stall, upstreamtest.Keys: upstreamtest.Stall}})
	for _, refused := range []*servertest.Response{signIn(), exchange()} {
		require.Contains(t, refused.Expect(503).Body, "Upstream.Timeout")
		require.NotEmpty(t, refused.Header.Get("Retry-After"))
	}
	browser.Get("/api/account/me").Expect(401)
	require.Equal(t, "failing", acme.Admin.Get("/api/admin/providers/partner/health").String("Status"))
	node.Client(acme.Host).SignIn("admin", servertest.Password)

	provider.Play(upstreamtest.Script{})
	signIn().Expect(303)
	browser.Get("/api/account/me").Expect(200)
	exchange().Expect(200)
}
