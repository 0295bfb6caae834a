package quotas_test

import (
	"context"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/internal/ratelimit"
	"realmgate/internal/testenv/smtptest"
	"realmgate/internal/turns"
	"realmgate/oauth/oauthtest"
	"realmgate/tenancy"
)

const eventually, often = 30 * time.Second, 5 * time.Millisecond

func idOf(r *servertest.Realm) string { return tenancy.Current(r.Context()).ID }

func TestHangingMailServersHoldUpOnlyTheirRealms(t *testing.T) {
	d, hanging := servertest.Shared(t, dbpool.SQLite), smtptest.New(t)
	hanging.Set(smtptest.Stall)
	address, err := url.Parse(hanging.URL())
	require.NoError(t, err)
	for range turns.Workers + 2 {
		r := d.NewRealm(t)
		r.Admin.Patch("/api/admin/settings", `{"Smtp": {"Host": "127.0.0.1", "Port": `+address.Port()+
			`, "Security": "none", "FromAddress": "id@example.com"}}`).Expect(http.StatusOK)
		require.NoError(t, d.Outbox.Notify(r.Context(), r.Admin.Email, "Hello", "Stuck."))
		hanging.WaitAttempts(t, r.Admin.Email, 1)
	}
	require.Eventually(t, func() bool { return d.Store.Turns().Jobs.Stats().Held == 0 }, 10*time.Second, often, "they hold no worker")
	quiet := d.NewRealm(t)
	require.NoError(t, d.Outbox.Notify(quiet.Context(), quiet.Admin.Email, "Hello", "On time."))
	d.Mail.Wait(t, quiet.Admin.Email)
}

func TestHangingWebhooksHoldUpOnlyTheirRealms(t *testing.T) {
	d, called, release := servertest.Shared(t, dbpool.SQLite), make(chan string, 64), make(chan struct{})
	receiver := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		if called <- r.URL.Path; r.URL.Path == "/hangs" {
			<-release
		}
	}))
	defer receiver.Close()
	defer close(release)
	for _, path := range append(slices.Repeat([]string{"/hangs"}, turns.Workers+1), "/answers") {
		r := d.NewRealm(t)
		hook := r.Admin.Post("/api/admin/webhooks", JSON{"Url": receiver.URL + path, "Actions": []string{"group.*"}}).Expect(http.StatusCreated)
		defer r.Admin.Delete("/api/admin/webhooks/" + hook.String("Id"))
		r.Admin.Post("/api/admin/groups", JSON{"Name": "staff"}).Expect(http.StatusCreated)
		require.Equal(t, path, <-called)
		require.Eventually(t, func() bool { return d.Store.Turns().Jobs.Stats().Held == 0 }, 5*time.Second, often, "it holds no worker")
	}
}

func TestTooManyExportsWaitAndAreRefusedOnlyInTheirRealm(t *testing.T) {
	d := servertest.Shared(t, dbpool.SQLite)
	busy, quiet, transfers := d.NewRealm(t), d.NewRealm(t), d.Store.Turns().Transfers
	running, err := transfers.EnterWith(t.Context(), idOf(busy), turns.Load{Units: 4})
	require.NoError(t, err)
	var exporting sync.WaitGroup
	for range 32 {
		exporting.Go(func() { assert.Equal(t, http.StatusOK, busy.Admin.Get("/api/admin/audit/export").Status) })
	}
	require.Eventually(t, func() bool { return transfers.Stats().Waiting == 32 }, eventually, often)
	refused := busy.Admin.Get("/api/admin/export/users").ExpectProblem(http.StatusTooManyRequests, turns.BusyCode)
	require.Equal(t, "1", refused.Header.Get("Retry-After"))
	busy.Admin.Get("/api/admin/users").Expect(http.StatusOK)
	quiet.Admin.Get("/api/admin/audit/export").Expect(http.StatusOK)
	running.Leave()
	exporting.Wait()

	var busiest struct {
		Realms []struct {
			Slug              string
			Requests, Refused int
		}
	}
	d.System(t).Admin.Get("/api/admin/fleet/busiest").Expect(http.StatusOK).Decode(&busiest)
	places := map[string]int{}
	for i, realm := range busiest.Realms {
		places[realm.Slug] = len(busiest.Realms) - i
	}
	require.Greater(t, places[busy.Slug], places[quiet.Slug])
	listed := busiest.Realms[len(busiest.Realms)-places[busy.Slug]]
	require.Greater(t, listed.Requests, 32)
	require.Equal(t, 1, listed.Refused)
}

func TestATokenWaitsForItsRealmsTurnToSign(t *testing.T) {
	d := servertest.Shared(t, dbpool.SQLite)
	r, signing := d.NewRealm(t), d.Store.Turns().Signing
	app := oauthtest.Register(t, r, JSON{"GrantTypes": []string{"client_credentials"}, "RedirectUris": []string{}})
	allCores, err := signing.EnterWith(t.Context(), "another", turns.Load{Units: 1 << 20})
	require.NoError(t, err)
	status := make(chan int)
	go func() { status <- app.OwnToken().Status }()
	require.Eventually(t, func() bool { return signing.Stats().Waiting == 1 }, eventually, often)
	allCores.Leave()
	require.Equal(t, http.StatusOK, <-status)
}

func TestMailThatCanBeTriggeredIsBounded(t *testing.T) {
	r := servertest.Shared(t, dbpool.SQLite).NewRealm(t)
	for range 20 {
		r.Admin.Post("/api/admin/settings/test-mail", JSON{}).Expect(http.StatusOK)
	}
	r.Admin.Post("/api/admin/settings/test-mail", JSON{}).ExpectProblem(http.StatusTooManyRequests, ratelimit.Code)

	to := servertest.Unique("sam") + "@example.com"
	require.NoError(t, tenancy.Tx(r.Context(), func(ctx context.Context) (err error) {
		for i := 0; i < 70 && err == nil; i++ {
			err = r.Outbox.Notify(ctx, to, "Again", "Something changed.")
		}
		return err
	}))
	require.Equal(t, "60", r.Admin.Get("/api/admin/mail?to="+to).String("TotalCount"))
}

func TestPushedRequestsAreBoundedByTheirSize(t *testing.T) {
	r := servertest.Shared(t, dbpool.SQLite).NewRealm(t)
	app, other := oauthtest.Register(t, r, nil), oauthtest.Register(t, r, nil)
	push := func(a *oauthtest.App) *servertest.Response {
		var pairs []string
		for name, values := range a.Request("padding", strings.Repeat("x", 30<<10)) {
			pairs = append(pairs, name, values[0])
		}
		return a.Call("par", pairs...)
	}
	pushed := 0
	for ; pushed < 300 && push(app).Status == http.StatusCreated; pushed++ {
		continue
	}
	require.InDelta(t, 4<<20/(30<<10), pushed, 5)
	oauthtest.ExpectError(t, push(app), http.StatusTooManyRequests, "temporarily_unavailable")
	push(other).Expect(http.StatusCreated)

	r.Advance(2 * time.Minute)
	push(app).Expect(http.StatusCreated)
	var stored int64
	require.NoError(t, tenancy.DB(r.Context()).Table("pushed_requests").Count(&stored).Error)
	require.EqualValues(t, 1, stored, "what has expired is not left for the sweep")
}

func TestSubmittedAppsAreBoundedInStorageAndInLists(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		r.Hosts.Set("app.example.com", netip.MustParseAddr("93.184.216.34"))
		large := func(slug string) JSON {
			var names []string
			var roles, groups []JSON
			for i := range 80 {
				names = append(names, fmt.Sprintf("%s:%090d", slug, i))
				roles = append(roles, JSON{"name": names[i]})
			}
			for i := range 100 {
				groups = append(groups, JSON{"name": fmt.Sprint(slug, "-", i), "roles": names})
			}
			return JSON{"name": slug, "slug": slug, "url": "https://app.example.com", "roles": roles, "groups": groups}
		}
		sam := r.NewUser("sam")
		sam.Post("/auth/apps", large("a")).Expect(http.StatusCreated)
		sam.Post("/auth/apps", large("b")).Expect(http.StatusCreated)
		sam.Post("/auth/apps", large("c")).ExpectProblem(http.StatusTooManyRequests, "App.TooMany")
		small := sam.Post("/auth/apps", JSON{"name": "c", "slug": "c", "url": "https://app.example.com"}).Expect(http.StatusCreated)
		sam.Patch("/auth/apps/"+small.String("id"), large("c")).ExpectProblem(http.StatusTooManyRequests, "App.TooMany")

		r.Admin.Post("/auth/apps", large("d")).Expect(http.StatusCreated)
		first := r.Admin.Get("/auth/apps").Expect(http.StatusOK)
		require.Len(t, first.Value("items"), 3)
		require.Equal(t, "4", first.String("total_count"))
		require.Equal(t, "d", r.Admin.Get("/auth/apps?cursor="+first.String("next_cursor")).String("items.0.slug"))
	})
}

func TestSearchOfALongLogSaysWhereItStopped(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		for _, name := range []string{"needle-old", "needle-middle", "needle-new"} {
			require.NoError(t, tenancy.DB(r.Context()).Exec("UPDATE audit_head SET seq = seq + 300000").Error)
			r.Advance(3 * time.Hour)
			r.Admin.SignIn(r.Admin.Name, servertest.Password)
			r.Admin.Post("/api/admin/groups", JSON{"Name": name}).Expect(http.StatusCreated)
		}
		type page struct {
			Items          []struct{ Target struct{ Name string } }
			NextCursor     string
			CountIsPartial bool
			StoppedAt      *time.Time
		}
		var names []string
		for cursor, more := "", true; more; more = cursor != "" {
			var found page
			r.Admin.Get("/api/admin/audit?q=needle&cursor=" + cursor).Expect(http.StatusOK).Decode(&found)
			require.True(t, found.CountIsPartial)
			require.Equal(t, found.NextCursor != "", found.StoppedAt != nil)
			require.LessOrEqual(t, len(found.Items), 1)
			for _, item := range found.Items {
				names = append(names, item.Target.Name)
			}
			cursor = found.NextCursor
		}
		require.Equal(t, []string{"needle-new", "needle-middle", "needle-old"}, names)
		require.Equal(t, 3, strings.Count(r.Admin.Get("/api/admin/audit/export?q=needle-").Body, "group.create"))

		until := url.QueryEscape(tenancy.Now(r.Context()).Add(-5 * time.Hour).Format(time.RFC3339))
		require.NoError(t, tenancy.DB(r.Context()).Exec("UPDATE audit_head SET seq = seq + 30000000").Error)
		skipped := r.Admin.Get("/api/admin/audit?action=group.create&to=" + until)
		require.Equal(t, "needle-old", skipped.String("Items.0.Target.Name"), "a period goes straight there")

		r.Admin.SignIn(r.Admin.Name, servertest.Password)
		stopped := r.Admin.Open("/admin/audit?target=nowhere").Expect(http.StatusOK)
		require.Contains(t, stopped.Text(), "The search stopped early")
		require.NotContains(t, stopped.Text(), "No event matches")
	})
}

func TestBudgetIsSizedFromTheServer(t *testing.T) {
	d := servertest.New(t, dbpool.Postgres, "DB_MAX_CONNS=auto", "OPS_LISTEN=127.0.0.1:0")
	var most int
	require.NoError(t, d.Store.Registry(t.Context()).Raw("SELECT current_setting('max_connections')::int").Scan(&most).Error)
	size := d.Store.Stats().Servers[tenancy.DefaultServer].Size
	require.Contains(t, d.Logs(), "sized the connection budget")
	require.Less(t, size, most*8/10)
	d.NewRealm(t).Admin.Get("/api/admin/users").Expect(http.StatusOK)
}

func TestABudgetThatIsTooSmallIsReported(t *testing.T) {
	t.Parallel()
	d := servertest.New(t, dbpool.Postgres, "DB_MAX_CONNS=4")
	realms := []*servertest.Realm{d.System(t), d.NewRealm(t), d.NewRealm(t)}
	for range 60 {
		for _, r := range realms {
			require.NoError(t, tenancy.DB(r.Context()).Exec("SELECT 1").Error)
		}
	}
	require.Eventually(t, func() bool { return strings.Contains(d.Logs(), "than the connection budget holds") }, eventually, 100*time.Millisecond)
}
