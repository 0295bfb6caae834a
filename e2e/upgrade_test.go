package e2e

import (
	"fmt"
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/e2e/nodetest"
	"realmgate/internal/dbpool"
	"realmgate/internal/testenv"
	"realmgate/oauth/oauthtest"
	"realmgate/rbac"
	"realmgate/realms/federation/upstream/upstreamtest"
)

// upgradeTraffic is one person's use of a realm, which goes to whichever nodes there are, in turn.
type upgradeTraffic struct {
	realm   nodetest.Realm
	app     *oauthtest.App
	nodes   atomic.Pointer[[]*nodetest.Node]
	rounds  atomic.Int64
	created sync.Map // the IDs of acknowledged users
	stop    atomic.Bool
}

func (u *upgradeTraffic) run(t *testing.T, name string) {
	turn := 0
	next := func(c *servertest.Client) *servertest.Client {
		nodes := *u.nodes.Load()
		turn++
		return c.In(t).Via(nodes[turn%len(nodes)].Address)
	}
	stranger := func() *servertest.Client { return (*u.nodes.Load())[0].Client(u.realm.Host) }
	app := func() *oauthtest.App { return oauthtest.Existing(t, next(stranger()), u.app.ID, u.app.Secret) }
	for n := 0; !u.stop.Load(); n++ {
		userName := fmt.Sprint(name, n)
		id := next(u.realm.Admin).Post("/api/admin/users", servertest.JSON{"UserName": userName, "Password": servertest.Password}).
			Expect(http.StatusCreated).String("Id")
		u.created.Store(id, true)
		next(u.realm.Admin).Patch("/api/admin/users/"+id, servertest.JSON{"Firstname": "Kim"}).Expect(http.StatusOK)
		require.Equal(t, "Kim", next(u.realm.Admin).Get("/api/admin/users/"+id).Expect(http.StatusOK).String("Firstname"))
		browser := next(stranger().WithIP(fmt.Sprintf("198.51.%d.%d", name[0], n%250)))
		browser.SignIn(userName, servertest.Password)
		next(browser).Get("/api/account/me").Expect(http.StatusOK)
		tokens := app().Tokens(app().Redeem(app().Code(next(browser))))
		for range 3 {
			tokens = app().Tokens(app().Refresh(tokens.Refresh))
			require.True(t, app().Active(tokens.Access))
			app().Userinfo(tokens.Access).Expect(http.StatusOK)
		}
		for _, list := range []string{"users?q=kim", "clients", "sessions", "providers", "audit"} {
			next(u.realm.Admin).Get("/api/admin/" + list).Expect(http.StatusOK)
		}
		u.rounds.Add(1)
	}
}

func (u *upgradeTraffic) await(t *testing.T, rounds int64) {
	t.Helper()
	goal := u.rounds.Load() + rounds
	require.Eventually(t, func() bool { return u.rounds.Load() >= goal || t.Failed() }, 3*time.Minute, 10*time.Millisecond)
}

// rollOver adds a node of this release to one of the last, under traffic, and checks that nothing failed or was lost.
func rollOver(t *testing.T, d *nodetest.Deployment) (old, next *nodetest.Node, acme nodetest.Realm) {
	d.Program = nodetest.Previous(t)
	old = d.Start()
	operator := old.Operator()
	acme = old.NewRealm(operator, "acme")
	acme.Admin.Patch("/api/admin/settings/limits", servertest.JSON{"ApiPerSession": servertest.JSON{"Max": 1_000_000}}).Expect(http.StatusOK)
	traffic := &upgradeTraffic{realm: acme, app: oauthtest.RegisterAs(t, acme.Admin, old.Client(acme.Host), nil)}
	traffic.nodes.Store(&[]*nodetest.Node{old})
	var people sync.WaitGroup
	finish := func() { traffic.stop.Store(true); people.Wait() }
	defer finish()
	for _, name := range []string{"ann", "bo", "cy"} {
		people.Go(func() { t.Run(name, func(t *testing.T) { traffic.run(t, name) }) })
	}
	traffic.await(t, 6)

	d.Program = ""
	next = d.Start()
	traffic.nodes.Store(&[]*nodetest.Node{old, next})
	traffic.await(t, 6)
	byOld, byNext := old.NewRealm(operator, "by-old"), next.NewRealm(operator.Via(next.Address), "by-next")
	byOld.Admin.Via(next.Address).Get("/api/account/me").Expect(http.StatusOK)
	byNext.Admin.Via(old.Address).Get("/api/account/me").Expect(http.StatusOK)
	d.Run("migrate")
	traffic.await(t, 3)
	finish()

	admin := acme.Admin.Via(next.Address)
	created := 1
	for id := range traffic.created.Range {
		admin.Get(fmt.Sprint("/api/admin/users/", id)).Expect(http.StatusOK)
		created++
	}
	assert.EqualValues(t, created-1, admin.Get("/api/admin/users?q=kim").Expect(http.StatusOK).Value("TotalCount"), "whoever wrote them")
	expectSoundChain(t, admin)
	assert.NotContains(t, old.Logs()+next.Logs(), "level=ERROR")
	return old, next, acme
}

func TestUpgradeWithoutAPause(t *testing.T) {
	testenv.Engines(t, func(t *testing.T, dialect dbpool.Dialect) {
		if dialect != dbpool.Postgres {
			return // SQLite serves one node
		}
		d := nodetest.New(t, dialect)
		old, next, acme := rollOver(t, d)
		admin := acme.Admin.Via(next.Address)

		provider := servertest.JSON{
			"Slug": "partner", "Name": "Partner", "Issuer": upstreamtest.New(t).URL, "ClientId": upstreamtest.ClientID,
			"ClientSecret": upstreamtest.ClientSecret, "Oidc": servertest.JSON{"FormPost": true},
		}
		admin.Post("/api/admin/providers", provider).ExpectProblem(http.StatusConflict, "Upgrade.Unfinished")
		expectPromotionHeld(t, admin, old.Client(acme.Host), next.Client(acme.Host))
		assert.Contains(t, d.Try("", "migrate", "--finish").Stderr, "still connected")

		// More sessions than one batch of the sweep takes, so that the mark alone would leave some.
		copySessions(t, d, 3000)
		admin.Delete("/api/admin/sessions")
		acme.Admin.Get("/api/account/me").Expect(http.StatusUnauthorized)
		assert.Zero(t, countSessions(t, d))

		// The way back is open until a new feature is turned on.
		require.Zero(t, next.Stop())
		require.Zero(t, old.Stop())
		old.Restart()
		acme.Admin.SignIn("admin", servertest.Password)
		require.Zero(t, old.Stop())
		next.Restart()
		admin = acme.Admin.Via(next.Address)
		admin.Post("/api/admin/providers", provider).Expect(http.StatusCreated)
		d.Run("migrate")
		assert.Zero(t, inAcme[int](t, d, "SELECT COUNT(*) FROM pg_views WHERE schemaname = current_user"))
		d.Program = nodetest.Previous(t)
		assert.Contains(t, d.Try("", "serve").Stderr, "newer than this binary")
	})
}

func TestUpgradeBehindAPooler(t *testing.T) {
	testenv.Engines(t, func(t *testing.T, dialect dbpool.Dialect) {
		if dialect != dbpool.Postgres {
			return
		}
		d := nodetest.New(t, dialect)
		d.Settings = append(d.Settings, "DATABASE_URL="+testenv.PgBouncer(t, d.Setting("DATABASE_URL"))+"&default_query_exec_mode=exec")
		old, next, acme := rollOver(t, d)
		require.Zero(t, old.Stop())

		admin, directory := acme.Admin.Via(next.Address), servertest.JSON{"Name": "Entra"}
		admin.Post("/api/admin/scim-tokens", directory).ExpectProblem(http.StatusConflict, "Upgrade.Unfinished")
		d.Run("migrate", "--finish")
		admin.Post("/api/admin/scim-tokens", directory).Expect(http.StatusCreated)
	})
}

// expectPromotionHeld has a manager set a password, which the older node would let use whatever the account gains.
func expectPromotionHeld(t *testing.T, admin, atOld, manager *servertest.Client) {
	const users = "/api/admin/users"
	admin.Post(users, servertest.JSON{"UserName": "manager", "Password": servertest.Password, "Roles": []string{rbac.UserManager}}).
		Expect(http.StatusCreated)
	manager.SignIn("manager", servertest.Password)
	id := manager.Post(users, servertest.JSON{"UserName": "pat", "Password": servertest.Password}).Expect(http.StatusCreated).String("Id")
	admin.Patch(users+"/"+id, servertest.JSON{"Roles": []string{rbac.Admin}}).ExpectProblem(http.StatusConflict, "Upgrade.Unfinished")
	atOld.SignIn("pat", servertest.Password)
	assert.Empty(t, atOld.Get("/api/account/me").Expect(http.StatusOK).Value("Permissions"))
}

func copySessions(t *testing.T, d *nodetest.Deployment, copies int) {
	assert.Equal(t, copies, inAcme[int](t, d, fmt.Sprintf(`WITH made AS (INSERT INTO sessions
		SELECT (jsonb_populate_record(s, jsonb_build_object('id', 'copy-' || n, 'token_hash', md5(n::text)))).*
		FROM sessions s, generate_series(1, %d) n WHERE s.id = (SELECT MIN(id) FROM sessions) RETURNING 1)
		SELECT COUNT(*) FROM made`, copies)))
}

func countSessions(t *testing.T, d *nodetest.Deployment) int {
	return inAcme[int](t, d, "SELECT COUNT(*) FROM sessions")
}

// inAcme runs a query with one result in the database of the realm acme.
func inAcme[T any](t *testing.T, d *nodetest.Deployment, query string) (result T) {
	engine, err := dbpool.NewPostgres(d.Setting("DATABASE_URL"))
	require.NoError(t, err)
	pool := dbpool.New(engine, 1, 1)
	defer pool.Close()
	var name string
	require.NoError(t, pool.Database(engine.Home()).QueryRowContext(t.Context(), "SELECT database_name FROM realms WHERE slug = 'acme'").Scan(&name))
	require.NoError(t, pool.Database(name).QueryRowContext(t.Context(), query).Scan(&result))
	return result
}
