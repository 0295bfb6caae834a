package realms_test

import (
	"fmt"
	"net/url"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/internal/paging"
	"realmgate/internal/testenv"
	"realmgate/migrations"
	"realmgate/oauth/oauthtest"
	"realmgate/realms"
	"realmgate/realms/login/logintest"
	"realmgate/templates"
	"realmgate/tenancy"
)

func TestDatabaseStateAndPurge(t *testing.T) {
	eachSystem(t, func(t *testing.T, system *servertest.Realm) {
		a, b := system.NewRealm(t), system.NewRealm(t)
		one := "/api/admin/realms/" + a.Slug

		listed := system.Admin.Get("/api/admin/realms?q=" + a.Slug).Expect(200)
		require.Equal(t, "default", listed.String("Items.0.Server"))
		require.Equal(t, "healthy", listed.String("Items.0.Database.Health"))
		require.Equal(t, strconv.FormatInt(migrations.Realm.Latest(), 10), listed.String("Items.0.Database.SchemaVersion"))
		require.Greater(t, listed.Value("Items.0.Database.SizeBytes"), 10000.0)
		require.Regexp(t, `default \d+ [\d.]+ [KM]iB Healthy`, system.Admin.Open("/admin/realms?q="+a.Slug).Text())
		misplaced := newRealm(servertest.Unique("lost"))
		misplaced["Server"] = "nowhere"
		system.Admin.Post("/api/admin/realms", misplaced).ExpectProblem(400, "Realm.ServerUnknown")

		system.Admin.Post(one+"/purge", object{"Confirm": a.Slug}).ExpectProblem(409, "Realm.StillActive")
		system.Admin.Post("/api/admin/realms/system/purge", object{"Confirm": "system"}).ExpectProblem(409, "Realm.StillActive")
		system.Admin.Delete(one).Expect(204)
		system.Admin.Post(one+"/purge", object{"Confirm": b.Slug}).ExpectProblem(400, "Realm.NotConfirmed")
		system.NewUser(servertest.Unique("viewer"), "global:read").Post(one+"/purge", object{"Confirm": a.Slug}).Expect(403)
		b.Admin.Post(one+"/purge", object{"Confirm": a.Slug}).Expect(404)

		inRealm := a.Context()
		page := system.Admin.Open("/admin/realms/" + a.Slug)
		purge := func(typed string) *servertest.Response {
			form := page.Find("form[action$='/purge']")
			return system.Admin.Post(form.AttrOr("action", ""), url.Values{"confirm": {typed}, templates.CSRFField: {system.Admin.CSRF}}).Follow()
		}
		require.Contains(t, purge("").Expect(400).Text(), "can't be undone")
		require.Contains(t, purge(a.Slug).Expect(200).Text(), "is purged")
		system.Admin.Get(one).Expect(404)
		require.Error(t, tenancy.DB(inRealm).Exec("SELECT 1 FROM users").Error)
		purges := system.Events("realm.purge")
		require.Equal(t, tenancy.Current(inRealm).ID, purges[len(purges)-1].TargetID)
		b.Admin.Get("/api/account/me").Expect(200)
		system.Admin.Post("/api/admin/realms", newRealm(a.Slug)).Expect(201)
	})
}

// The realms have rows but no databases, so opening one would note a fault.
func TestAThousandRealmsAreListedFromTheRegistry(t *testing.T) {
	testenv.Engines(t, func(t *testing.T, dialect dbpool.Dialect) {
		system := servertest.New(t, dialect).System(t)
		app := oauthtest.Register(t, system, nil)
		before := app.SignIn(system.Admin.Client)
		rows := make([]tenancy.Realm, 1000)
		for i := range rows {
			name := fmt.Sprintf("many-%04d", i)
			rows[i] = tenancy.Realm{ID: name, Slug: name, Active: true, Server: tenancy.DefaultServer, DatabaseName: name, WrappedKey: []byte{0}}
		}
		require.NoError(t, system.Store.Registry(t.Context()).CreateInBatches(rows, 20).Error)

		var seen []realms.Realm
		for cursor := ""; cursor != "" || seen == nil; {
			var page paging.List[realms.Realm]
			system.Admin.Get("/api/admin/realms?q=many&limit=400&cursor=" + cursor).Expect(200).Decode(&page)
			require.EqualValues(t, len(rows), page.TotalCount)
			seen, cursor = append(seen, page.Items...), page.NextCursor
		}
		require.Len(t, seen, len(rows))
		require.Equal(t, "many-0999", seen[999].Slug)
		require.Equal(t, tenancy.Missing, seen[999].Database.Health)
		var opened int64
		require.NoError(t, system.Store.Registry(t.Context()).Table("realms").Where("fault <> ''").Count(&opened).Error)
		require.Zero(t, opened)
		after := app.SignIn(system.Admin.Client)
		require.Len(t, after.Access+after.ID, len(before.Access+before.ID))
	})
}

func TestWhatWorksWhileARealmIsMoved(t *testing.T) {
	d := servertest.New(t, dbpool.Postgres, "DATABASE_SERVERS=eu2="+testenv.PostgresURL(t))
	r := d.NewRealm(t)
	app := oauthtest.Register(t, r, object{"GrantTypes": []string{"authorization_code", "refresh_token", "client_credentials"}})
	tokens := app.SignIn(r.Admin.Client)
	script := r.Anonymous().WithBearer(r.Admin.Post("/api/account/tokens", object{"Name": "script"}).Expect(201).String("Token"))
	r.Advance(10 * time.Minute) // so that each use would be noted

	_, err := d.Realms.Move(d.Realm(t, tenancy.SystemSlug).Context(), r.Slug, tenancy.DefaultServer, func(step tenancy.MoveStep) {
		if step != tenancy.MoveCopying {
			return
		}
		r.Admin.Open("/admin").Expect(200)
		script.Get("/api/admin/users").Expect(200)
		app.Userinfo(tokens.Access).Expect(200)
		require.True(t, app.Active(app.Tokens(app.OwnToken()).Access))
		r.Anonymous().Get("/.well-known/jwks.json").Expect(200)
		for _, paused := range []*servertest.Response{
			r.Admin.Post("/api/admin/users", object{"UserName": "sam"}),
			r.Admin.Post("/api/account/logout", nil),
			app.Refresh(tokens.Refresh),
			app.Call("revoke", "token", tokens.Access),
			// A guess that can't be counted gets no verdict.
			logintest.Try(r.Anonymous(), "admin", servertest.Password),
			logintest.Try(r.Anonymous(), "admin", "wrong"),
			r.Anonymous().Open("/login").Submit("Sign in", url.Values{"username": {"admin"}, "password": {"wrong"}}),
		} {
			require.NotEmpty(t, paused.Expect(503).Header.Get("Retry-After"))
		}
	})
	require.NoError(t, err)
	app.Refresh(tokens.Refresh).Expect(200)
	r.Admin.Post("/api/admin/users", object{"UserName": "sam"}).Expect(201)
}
