package server_test

import (
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/internal/paging"
	"realmgate/internal/ratelimit"
	"realmgate/oauth/oauthtest"
	"realmgate/realms/limits"
	"realmgate/tenancy/audit"
)

// untilRefused repeats a request until it gets 429, and returns how many got something else.
func untilRefused(t *testing.T, send func() *servertest.Response) (passed int) {
	t.Helper()
	for ; passed < 2000; passed++ {
		if answer := send(); answer.Status == http.StatusTooManyRequests {
			require.NotEmpty(t, answer.Header.Get("Retry-After"))
			return passed
		}
	}
	require.FailNow(t, "it has no bound")
	return 0
}

// The bounds are counted in memory, so one engine is enough.
func TestEveryRouteIsBounded(t *testing.T) {
	t.Parallel()
	r := servertest.New(t, dbpool.SQLite, "BACKUP_URL="+t.TempDir(), "BACKUP_EVERY=8000h").System(t)
	sam, elsewhere, admin := r.NewUser("sam"), r.Anonymous(), r.Admin.Client
	elsewhere.SignIn("sam", servertest.Password)
	plain := func(c *servertest.Client) *servertest.Client {
		return servertest.NewClient(t, r.Address, r.Issuer).WithHeader("Cookie", cookieOf(t, c)).WithHeader("X-CSRF-Token", c.CSRF)
	}
	user, admin := plain(sam.Client), plain(admin)

	padded := `{"Firstname": "Sam"}` + strings.Repeat(" ", 9<<14) // counts as ten changes
	require.Equal(t, 60, untilRefused(t, func() *servertest.Response { return user.Patch("/api/account/profile", padded) }))
	require.Equal(t, 1000, untilRefused(t, func() *servertest.Response { return user.Get("/admin/users") }))
	_, _, err := r.Limits.Section(r.Context()).Update(r.Context(), func(l *limits.Settings) error {
		l.APIPerSession = ratelimit.Rule{Max: 1, WindowSeconds: 3600}
		return nil
	})
	require.NoError(t, err)
	untilRefused(t, func() *servertest.Response { return admin.Get("/api/admin/users") })
	untilRefused(t, func() *servertest.Response { return admin.Patch("/api/account/profile", object{"Firstname": "Ann"}) })

	before, err := audit.Latest(r.Context())
	require.NoError(t, err)
	for _, route := range r.Router.Table() {
		if !route.Access.Authenticated() || route.SignsOut() {
			continue
		}
		var body any
		if route.Method != http.MethodGet {
			if body = "{}"; route.IsPage {
				body = url.Values{}
			}
		}
		path := pathWith(route, "none")
		answer := user.Do(route.Method, path, body)
		if route.Changes || route.Access.Permission() != "" {
			assert.Equal(t, http.StatusTooManyRequests, answer.Status, "a user on %s %s", route.Method, route.Path)
		}
		if route.Changes {
			assert.Equal(t, http.StatusTooManyRequests, admin.Do(route.Method, path, body).Status, "an admin on %s %s", route.Method, route.Path)
		}
		// A list that a user may read has pages, and they have a largest size.
		if !route.IsPage && answer.Status == http.StatusOK && strings.Contains(answer.Body, `"NextCursor"`) {
			assert.Equal(t, http.StatusBadRequest, user.Get(path+"?limit=501").Status, "%s has more than %d a page", route.Path, paging.MaxLimit)
		}
	}
	after, err := audit.Latest(r.Context())
	require.NoError(t, err)
	require.Equal(t, before, after, "nothing more was stored")

	elsewhere.Delete("/api/account/sessions").Expect(http.StatusNoContent) // the owner can still end a stolen session
	user.Get("/api/account/me").Expect(http.StatusUnauthorized)
	elsewhere.SignIn("sam", servertest.Password)
	user = plain(elsewhere)
	untilRefused(t, func() *servertest.Response { return user.Patch("/api/account/profile", padded) })
	for _, spent := range []*servertest.Client{user, admin} {
		spent.Post("/api/account/logout", nil).Expect(http.StatusNoContent)
	}
	r.Advance(time.Hour)
	elsewhere.SignIn("sam", servertest.Password)
	elsewhere.Get("/api/admin/users").Expect(http.StatusForbidden)
}

func cookieOf(t *testing.T, c *servertest.Client) string {
	origin, err := url.Parse(c.Origin)
	require.NoError(t, err)
	var pairs []string
	for _, cookie := range c.Jar.Cookies(origin) {
		pairs = append(pairs, cookie.String())
	}
	return strings.Join(pairs, "; ")
}

func TestSigningInToAppsIsBounded(t *testing.T) {
	t.Parallel()
	r := servertest.Shared(t, dbpool.SQLite).NewRealm(t)
	app, sam := oauthtest.Register(t, r, nil), r.NewUser("sam")
	codes, start := 0, time.Now()
	for codes < 1000 && strings.Contains(app.Authorize(sam.Client).Header.Get("Location"), "code=") {
		codes++
		r.Advance(-time.Since(start)) // the minute must not pass on a slow machine
		start = time.Now()
	}
	require.Equal(t, 600, codes)
	app.Code(r.Admin.Client)
	r.Advance(time.Minute)
	app.Code(sam.Client)
}
