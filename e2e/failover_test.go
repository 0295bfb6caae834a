package e2e

import (
	"bufio"
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/e2e/nodetest"
	"realmgate/internal/dbpool"
	"realmgate/internal/testenv"
	"realmgate/tenancy"
)

// changeURL returns a database URL after an edit.
func changeURL(t *testing.T, address string, edit func(*url.URL)) string {
	u, err := url.Parse(address)
	require.NoError(t, err)
	edit(u)
	return u.String()
}

// askSQL runs a statement, and returns the first column of its rows.
func askSQL(t testing.TB, address, statement string) []string {
	conn, err := pgx.Connect(t.Context(), address)
	require.NoError(t, err)
	defer conn.Close(context.Background())
	rows, _ := conn.Query(t.Context(), statement)
	defer rows.Close()
	values, err := pgx.CollectRows(rows, pgx.RowTo[string])
	require.NoError(t, err)
	return values
}

func awaitStatus(t *testing.T, client *servertest.Client, path string, status int) {
	t.Helper()
	require.Eventually(t, func() bool { return client.Get(path).Status == status }, nodePatience, nodePoll, "%s never gave %d", path, status)
}

// The standby stops while a move has the writes paused, and takes over from a primary
// that freezes after the move. Its registry says that the new database is an abandoned draft.
func TestAFailoverToAStandbyThatMissedAMove(t *testing.T) {
	t.Parallel()
	primary := testenv.NewPrimary(t)
	registry := primary.URL(t)
	standby, front := primary.Standby(), testenv.NewRelay(t, registry)
	two, three := testenv.PostgresURL(t), testenv.NewRelay(t, testenv.PostgresURL(t))
	d := nodetest.New(t, dbpool.Postgres, "DATABASE_SERVERS=two="+two+",three="+three.URL,
		"DATABASE_URL="+changeURL(t, front.URL, func(u *url.URL) { u.Host += "," + standby.Address() }))
	node := d.Start("OPS_LISTEN=127.0.0.1:0")
	operator := node.Operator()
	acme := node.NewRealm(operator, "acme")
	liftAPILimit(operator, acme.Admin)
	require.Equal(t, "three", operator.Get("/api/admin/realms/acme").String("Server"))
	d.Run("realm", "move", "--slug", "acme", "--to", "two")

	onStandby := changeURL(t, registry, func(u *url.URL) { u.Host = standby.Address() })
	mover := d.Command("realm", "move", "--slug", "acme", "--to", "three")
	mover.Env = append(mover.Env, "REALMGATE_DB_TIMEOUT=2m")
	progress, err := mover.StderrPipe()
	require.NoError(t, err)
	require.NoError(t, mover.Start())
	for lines := bufio.NewScanner(progress); lines.Scan(); {
		if strings.Contains(lines.Text(), string(tenancy.MovePausing)) {
			three.Hang("")
			require.Eventually(t, func() bool {
				return len(askSQL(t, onStandby, "SELECT id FROM provisions WHERE fenced_server = 'two'")) == 1
			}, nodePatience, nodePoll)
			standby.Stop()
			three.Resume()
		}
	}
	require.NoError(t, mover.Wait())
	acme.Admin.Post("/api/admin/users", servertest.JSON{"UserName": "after-the-move"}).Expect(201)
	only := operator.Get("/api/admin/realms/acme").String("Database.Name")

	front.Hang("")
	primary.Stop()
	standby.Start()
	standby.Promote()
	askSQL(t, onStandby, "UPDATE provisions SET lease_until = now() RETURNING id") // spares the wait for the lease
	require.Eventually(t, func() bool { return len(askSQL(t, onStandby, "SELECT id FROM provisions")) == 0 }, nodePatience, nodePoll)
	require.Contains(t, askSQL(t, two, "SELECT datname::text FROM pg_database"), only)
	// Until the node has read the standby, it serves from its last copy, which names the right database.
	awaitStatus(t, node.Client("localhost"), "/readyz?strict", 200)
	acme.Admin.Get("/api/account/me").Expect(503)
	ops := servertest.NewClient(t, loggedAddress(t, node, "ops_listen"), "http://ops")
	require.Eventually(t, func() bool { return strings.Contains(ops.Get("/metrics").Body, "realmgate_orphan_databases 1") }, nodePatience, nodePoll)
	require.Regexp(t, only+".*recover adopt", node.Logs())
	awaitStatus(t, operator, "/api/admin/realms/_orphans", 200)
	require.Equal(t, only, operator.Get("/api/admin/realms/_orphans").String("Items.0.DatabaseName"))

	require.Contains(t, d.Run("recover", "adopt"), "1 mended")
	awaitStatus(t, acme.Admin, "/api/account/me", 200)
	require.EqualValues(t, 2, acme.Admin.Get("/api/admin/users").Value("TotalCount"))
	acme.Admin.Post("/api/admin/users", servertest.JSON{"UserName": "after-the-failover"}).Expect(201)
	d.Run("audit", "verify", "--realm", "acme")
	require.Equal(t, "database.drop", operator.Get("/api/admin/audit?action=database.drop").String("Items.0.Action"))
}

func TestWhileTheRegistryIsAway(t *testing.T) {
	t.Parallel()
	var deliveries atomic.Int32
	receiver := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { deliveries.Add(1) }))
	defer receiver.Close()
	d := nodetest.New(t, dbpool.Postgres)
	node := d.Start("REGISTRY_GRACE=10m")
	acme := node.NewRealm(node.Operator(), "acme")
	app := nodeApp(t, acme, "shop")(node)
	acme.Admin.Post("/api/admin/webhooks", servertest.JSON{"Url": receiver.URL, "Actions": []string{"security.*"}}).Expect(201)
	impatient := d.Start("REGISTRY_GRACE=1s")
	var name string
	elsewhere := changeURL(t, d.Setting("DATABASE_URL"), func(u *url.URL) { name, u.Path = u.Path[1:], "/postgres" })

	askSQL(t, elsewhere, "ALTER DATABASE "+name+" ALLOW_CONNECTIONS false")
	askSQL(t, elsewhere, "SELECT pg_terminate_backend(pid)::text FROM pg_stat_activity WHERE datname = '"+name+"'")
	awaitStatus(t, node.Client("localhost"), "/readyz?strict", 503)
	node.Client("localhost").Get("/readyz").Expect(200)
	browser := node.Client(acme.Host)
	browser.SignIn("admin", servertest.Password)
	app.Refresh(app.SignIn(browser).Refresh).Expect(200)
	acme.Admin.Post("/api/admin/users", servertest.JSON{"UserName": "sam", "Email": "sam@example.com"}).Expect(201)

	awaitStatus(t, impatient.Client("localhost"), "/readyz", 503)
	browser.Via(impatient.Address).Get("/api/account/me").Expect(503)
	impatient.Client("localhost").Get("/healthz").Expect(200)

	askSQL(t, elsewhere, "ALTER DATABASE "+name+" ALLOW_CONNECTIONS true")
	d.Mail.Wait(t, "sam@example.com")
	require.Eventually(t, func() bool { return deliveries.Load() > 0 }, nodePatience, nodePoll)
	awaitStatus(t, browser.Via(impatient.Address), "/api/account/me", 200)
}

func TestAnOrdinaryUserAndAMajorUpgrade(t *testing.T) {
	t.Parallel()
	server := testenv.NewPostgres(t)
	owner := server.URL(t)
	askSQL(t, owner, "CREATE ROLE gate LOGIN PASSWORD 'secret'")
	asUser := changeURL(t, owner, func(u *url.URL) { u.User = url.UserPassword("gate", "secret") })
	d := nodetest.New(t, dbpool.Postgres, "DATABASE_URL="+asUser)
	followAdvice := func(cause, statement string) {
		t.Helper()
		require.Contains(t, d.Try("", "doctor").Stdout, statement)
		refused := d.Try("", "recover", "realm-list").Stderr
		require.Contains(t, refused, cause)
		require.Contains(t, refused, statement)
		askSQL(t, owner, statement)
	}
	followAdvice("permission denied for schema public", `GRANT CREATE ON SCHEMA "public" TO "gate"`)
	d.Settings = append(d.Settings, "DATABASE_URL="+asUser+"&search_path=identity")
	followAdvice("permission denied for database", `CREATE SCHEMA "identity" AUTHORIZATION "gate"`)
	followAdvice("permission denied to create database", `ALTER ROLE "gate" CREATEDB`)

	node := d.Start()
	operator := node.Operator()
	for i := range 7 {
		operator.Post("/api/admin/realms", servertest.JSON{
			"Slug": fmt.Sprint("realm", i), "DisplayName": "Acme", "InitialAdmin": servertest.JSON{"UserName": "admin", "Email": "admin@example.com"},
		}).Expect(201)
	}
	require.Zero(t, node.Stop())
	require.Equal(t, []string{"identity"}, askSQL(t, owner, "SELECT schemaname::text FROM pg_tables WHERE tablename = 'realms'"))
	require.Contains(t, d.Run("doctor"), "It agrees with the database of each realm (8)")
	server.Stop()
	require.NoError(t, server.CheckUpgrade())

	// The first release left its template like this.
	server.Start()
	askSQL(t, owner, "ALTER DATABASE "+askSQL(t, owner, "SELECT database_name FROM identity.templates")[0]+" ALLOW_CONNECTIONS false")
	server.Stop()
	require.ErrorContains(t, server.CheckUpgrade(), "connections")
	server.Start()
	d.Run("migrate", "--pending")
	server.Stop()
	require.NoError(t, server.CheckUpgrade())
}
