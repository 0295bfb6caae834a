package e2e

import (
	"context"
	"fmt"
	"net/url"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/e2e/nodetest"
	"realmgate/internal/dbpool"
	"realmgate/internal/testenv"
	"realmgate/oauth/oauthtest"
)

const nodePatience, nodePoll = time.Minute, 50 * time.Millisecond

// nodeApp registers a client, and returns it as it calls through any node.
func nodeApp(t *testing.T, realm nodetest.Realm, id string) func(*nodetest.Node) *oauthtest.App {
	secret := realm.Admin.In(t).Post("/api/admin/clients", servertest.JSON{
		"ClientId": id, "RedirectUris": []string{oauthtest.Callback}, "GrantTypes": []string{"authorization_code", "refresh_token", "client_credentials"},
	}).Expect(201).String("ClientSecret")
	return func(n *nodetest.Node) *oauthtest.App { return oauthtest.Existing(t, n.Client(realm.Host), id, secret) }
}

// liftAPILimit lets admins call as often as a loop does.
func liftAPILimit(admins ...*servertest.Client) {
	for _, admin := range admins {
		admin.Patch("/api/admin/settings/limits", servertest.JSON{"ApiPerSession": servertest.JSON{"Max": 5000, "WindowSeconds": 1}}).Expect(200)
	}
}

// nodeSQL runs a statement on the registry, and returns how many rows it gave or changed.
func nodeSQL(t *testing.T, d *nodetest.Deployment, statement string) int64 {
	conn, err := pgx.Connect(t.Context(), d.Setting("DATABASE_URL"))
	require.NoError(t, err)
	defer conn.Close(context.Background())
	result, err := conn.Exec(t.Context(), statement)
	require.NoError(t, err)
	return result.RowsAffected()
}

func TestTwoNodes(t *testing.T) {
	t.Parallel()
	d := nodetest.New(t, dbpool.Postgres)
	a, b := d.Start(), d.Start()
	operator := a.Operator()
	acme, spare := a.NewRealm(operator, "acme"), a.NewRealm(operator, "spare")
	app := nodeApp(t, acme, "shop")
	time.Sleep(time.Second)

	t.Run("a login that starts on one ends on the other", func(t *testing.T) {
		browser := a.Client(acme.Host).In(t)
		form := app(a).Authorize(browser).Expect(200).Find("form:has([name=password])")
		fields := url.Values{"username": {"admin"}, "password": {servertest.Password}}
		for _, hidden := range form.Find("input[type=hidden]").EachIter() {
			fields.Set(hidden.AttrOr("name", ""), hidden.AttrOr("value", ""))
		}
		code := app(b).CodeIn(browser.Via(b.Address).Post(form.AttrOr("action", ""), fields).Follow())
		first := app(a).Tokens(app(a).Redeem(code))
		app(b).Userinfo(first.Access).Expect(200)
		second := app(b).Tokens(app(b).Refresh(first.Refresh))
		oauthtest.ExpectError(t, app(a).Refresh(first.Refresh), 400, "invalid_grant")
		oauthtest.ExpectError(t, app(b).Refresh(second.Refresh), 400, "invalid_grant")
	})

	role := acme.Admin.Post("/api/admin/roles", servertest.JSON{"Name": "helper"}).Expect(201).String("Id")
	acme.Admin.Post("/api/admin/users", servertest.JSON{"UserName": "sam", "Password": servertest.Password, "Roles": []string{"helper"}}).Expect(201)
	sam := b.Client(acme.Host)
	sam.SignIn("sam", servertest.Password)
	for round, name := range []string{"changes show on the other within a second", "also when the notices are cut off"} {
		t.Run(name, func(t *testing.T) {
			on, domain := round == 1, fmt.Sprintf("login%d.example.com", round)
			either := func(off, whenOn int) int { return map[bool]int{false: off, true: whenOn}[on] }
			other := nodeApp(t, acme, fmt.Sprint("other", round))
			time.Sleep(time.Second)
			// Asking first fills the other node's caches with what is about to change.
			oldKey := oauthtest.Header(t, other(b).Tokens(other(b).OwnToken()).Access)["kid"]
			b.Client(spare.Host).In(t).Get("/api/app-info").Expect(either(200, 404))
			sam.In(t).Get("/api/admin/users").Expect(either(403, 200))
			if on {
				require.EqualValues(t, 2, nodeSQL(t, d, "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = current_database() AND query LIKE 'LISTEN%'"))
			}
			operator.In(t).Patch("/api/admin/realms/acme", servertest.JSON{"Domains": []string{acme.Host, domain}}).Expect(200)
			operator.In(t).Patch("/api/admin/realms/spare", servertest.JSON{"IsActive": on}).Expect(200)
			acme.Admin.In(t).Patch("/api/admin/roles/"+role, servertest.JSON{"Permissions": []string{"idp:user:read"}[either(0, 1):]}).Expect(200)
			acme.Admin.In(t).Delete(fmt.Sprint("/api/admin/clients/other", round)).Expect(204)
			acme.Admin.In(t).Post("/api/admin/keys/rotate", servertest.JSON{}).Expect(200)
			time.Sleep(time.Second)

			require.Equal(t, "acme", b.Client(domain).In(t).Get("/api/app-info").Expect(200).String("Realm"))
			b.Client(spare.Host).In(t).Get("/api/app-info").Expect(either(404, 200))
			sam.In(t).Get("/api/admin/users").Expect(either(200, 403))
			other(b).OwnToken().Expect(401)
			require.NotEqual(t, oldKey, oauthtest.Header(t, app(b).Tokens(app(b).OwnToken()).Access)["kid"])
		})
	}

	t.Run("a limit that is used up on one holds on the other", func(t *testing.T) {
		logIn := func(n *nodetest.Node, ip, password string) *servertest.Response {
			return n.Client("localhost").In(t).WithIP(ip).Post("/api/account/login", servertest.JSON{"UserName": "nobody", "Password": password})
		}
		for tries := 0; logIn(a, "192.0.2.7", "wrong").Status != 429; tries++ {
			require.Less(t, tries, 20)
		}
		logIn(b, "192.0.2.7", "wrong").Expect(429)
	})

	t.Run("each mail is sent by one", func(t *testing.T) {
		const mails, to = 8, "kim@example.com"
		operator.In(t).Post("/api/admin/realms", servertest.JSON{"Slug": "mailed", "DisplayName": "Mailed", "InitialAdmin": servertest.JSON{"UserName": "kim", "Email": to}}).Expect(201)
		var sending sync.WaitGroup
		for i := range mails - 1 {
			sending.Go(func() {
				assert.Equal(t, 200, operator.Via([]string{a.Address, b.Address}[i%2]).Post("/api/admin/realms/mailed/resend-bootstrap-invite", nil).Status)
			})
		}
		sending.Wait()
		require.Eventually(t, func() bool { return len(d.Mail.Received(to)) >= mails }, nodePatience, nodePoll)
		require.Zero(t, a.Stop()+b.Stop())
		links := map[string]bool{}
		for _, mail := range d.Mail.Received(to) {
			links[mail.Link()] = true
		}
		require.Len(t, d.Mail.Received(to), len(links))
	})
}

func TestDatabasesThatHang(t *testing.T) {
	t.Parallel()
	home, away := testenv.NewRelay(t, testenv.PostgresURL(t)), testenv.NewRelay(t, testenv.PostgresURL(t))
	d := nodetest.New(t, dbpool.Postgres, "DATABASE_URL="+home.URL, "DATABASE_SERVERS=second="+away.URL)
	first := d.Start()
	operator := first.Operator()
	far, near := first.NewRealm(operator, "far"), first.NewRealm(operator, "near")
	require.Equal(t, "second", operator.Get("/api/admin/realms/far").String("Server"))
	liftAPILimit(operator, far.Admin, near.Admin)
	first.Stop()
	node := d.Start("DB_TIMEOUT=1s")
	me := func(r nodetest.Realm) *servertest.Response { return r.Admin.Via(node.Address).Get("/api/account/me") }
	works := func(r nodetest.Realm) func() bool { return func() bool { return me(r).Status == 200 } }
	requireCutOff := func(sick, well nodetest.Realm) {
		t.Helper()
		require.NotEmpty(t, me(sick).Expect(503).Header.Get("Retry-After"))
		require.Eventually(t, func() bool {
			return me(sick).Status == 503 && works(well)() &&
				operator.Via(node.Address).Get("/api/admin/realms?q="+sick.Slug).Value("Items.0.Database.Health") == "unreachable"
		}, nodePatience, nodePoll)
	}
	require.Eventually(t, works(far), nodePatience, nodePoll)

	away.Hang("")
	requireCutOff(far, near)
	away.Resume()
	require.Eventually(t, works(far), nodePatience, nodePoll)

	home.Hang(d.Setting("DB_PREFIX") + "near")
	requireCutOff(near, far)
	home.Resume()
	require.Eventually(t, works(near), nodePatience, nodePoll)

	home.Hang("") // the registry with it
	require.Eventually(t, func() bool { return node.Client("localhost").Get("/readyz?strict").Status == 503 && works(far)() }, nodePatience, nodePoll)
	node.Client("localhost").Get("/readyz").Expect(200)
	home.Resume()
	require.Eventually(t, func() bool { return node.Client("localhost").Get("/readyz?strict").Status == 200 }, nodePatience, nodePoll)
}

// With a budget of 3, the realms share a single connection.
func TestBehindPgBouncerAndOnTheSmallestBudget(t *testing.T) {
	t.Parallel()
	for name, settings := range map[string]func(*testing.T) string{
		"PgBouncer":      func(t *testing.T) string { return "DATABASE_URL=" + testenv.PgBouncer(t, testenv.PostgresURL(t)) },
		"one connection": func(*testing.T) string { return "DB_MAX_CONNS=3" },
	} {
		t.Run(name, func(t *testing.T) {
			d := nodetest.New(t, dbpool.Postgres, settings(t), "DB_TIMEOUT=30s")
			node := d.Start()
			operator := node.Operator()
			acme := node.NewRealm(operator, "acme")
			app := nodeApp(t, acme, "shop")(node)
			var busy sync.WaitGroup
			for range 6 {
				busy.Go(func() {
					tokens := app.SignIn(acme.Admin)
					for range 3 {
						tokens = app.Tokens(app.Refresh(tokens.Refresh))
						app.Userinfo(tokens.Access).Expect(200)
						operator.Get("/api/admin/realms").Expect(200)
					}
				})
			}
			busy.Wait()
			d.Run("realm", "backup", "--slug", "acme", "--out", "acme.archive")
			d.Run("realm", "restore", "--file", "acme.archive")
			app.SignIn(acme.Admin)
			operator.Delete("/api/admin/realms/acme").Expect(204)
			operator.Post("/api/admin/realms/acme/purge", servertest.JSON{"Confirm": "acme"}).Expect(204)
			require.Zero(t, nodeSQL(t, d, "SELECT 1 FROM pg_database WHERE starts_with(datname, '"+d.Setting("DB_PREFIX")+"acme')"))
			require.NotContains(t, node.Logs(), "level=ERROR")
		})
	}
}
