package login_test

import (
	"io"
	"net/url"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/internal/web"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/realms/limits"
	"realmgate/realms/login/logintest"
	"realmgate/tenancy"
)

func guess(r *servertest.Realm, n int, address, name func(i int) string) map[int]int {
	return logintest.Together(n, func(i int) *servertest.Response {
		return logintest.Try(r.Anonymous().WithIP(address(i)), name(i), "wrong")
	})
}

func always(value string) func(int) string { return func(int) string { return value } }

func numbered(prefix string) func(int) string {
	return func(i int) string { return prefix + strconv.Itoa(i+1) }
}

func TestFailuresPerAddressAndName(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		r.AddUser("sam")
		from := func(address, name string) *servertest.Response {
			return logintest.Try(r.Anonymous().WithIP(address), name, servertest.Password)
		}
		require.Equal(t, map[int]int{401: 5, 429: 3}, guess(r, 8, numbered("2001:db8:0:1::"), always("sam")))
		refused := from("2001:db8:0:1::99", " SAM").ExpectProblem(429, "RateLimit.Exceeded")
		wait, err := strconv.Atoi(refused.Header.Get("Retry-After"))
		require.NoError(t, err)
		require.True(t, wait > 0 && wait <= 300, wait)

		from("2001:db8:0:1::1", "admin").Expect(200)
		from("2001:db8:0:2::1", "sam").Expect(200)
		logintest.Try(r.NewRealm(t).Anonymous().WithIP("2001:db8:0:1::1"), "sam", "wrong").Expect(401)
		r.Advance(5 * time.Minute)
		from("2001:db8:0:1::1", "sam").Expect(200)
		require.Equal(t, map[int]int{401: 5, 429: 1}, guess(r, 6, always("192.0.2.1"), always("nobody")), "an unknown name is limited alike")
	})
}

func TestFailuresPerAddress(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		logintest.SetLimits(t, r, func(l *limits.Settings) { l.LoginPerAddress.Max, l.LoginPerName.Max = 3, 2 })
		office := func(int) *servertest.Response {
			return logintest.Try(r.Anonymous().WithIP("192.0.2.1"), "admin", servertest.Password)
		}
		require.Equal(t, map[int]int{200: 5}, logintest.Together(5, office), "successes don't count")
		require.Equal(t, map[int]int{401: 3, 429: 1}, guess(r, 4, always("192.0.2.1"), numbered("name")))
		office(0).Expect(429)

		system := r.Realm(t, tenancy.SystemSlug)
		system.Advance(5 * time.Minute) // past the failures of an earlier run
		require.Equal(t, map[int]int{401: 5, 429: 1}, guess(system, 6, always("192.0.2.1"), numbered("name")))
	})
}

func TestLockout(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		sam := r.AddUser("sam")
		right := func() *servertest.Response {
			return logintest.Try(r.Anonymous().WithIP("192.0.2.1"), "sam", servertest.Password)
		}
		status := func() any {
			return r.Admin.Get("/api/admin/users/" + sam.ID + "/factors").Expect(200).Value("LockedUntil")
		}

		require.Equal(t, map[int]int{401: 9}, guess(r, 9, numbered("192.0.2."), always("sam")))
		right().Expect(200)
		require.Equal(t, map[int]int{401: 9}, guess(r, 9, numbered("192.0.2."), always("sam")))
		require.Nil(t, status(), "the success has reset the count")
		guess(r, 1, always("192.0.2.1"), always(sam.Email))
		right().ExpectProblem(401, "Login.InvalidCredentials")
		require.NotNil(t, status())
		require.Len(t, r.Events("security.lockout"), 1)

		r.Advance(14 * time.Minute)
		guess(r, 1, always("192.0.2.2"), always("sam"))
		right().Expect(401)
		r.Advance(time.Minute)
		right().Expect(200)

		logintest.SetLimits(t, r, func(l *limits.Settings) { l.Lockout.Max, l.LoginPerName.Max = 2, 2 })
		guess(r, 2, always("192.0.2.1"), always("sam"))
		right().Expect(429)
		r.NewUser("viewer", rbac.Viewer).Post("/api/admin/users/"+sam.ID+"/unlock", nil).Expect(403)
		r.NewRealm(t).Admin.Post("/api/admin/users/"+sam.ID+"/unlock", nil).Expect(404)
		r.Admin.Post("/api/admin/users/"+sam.ID+"/unlock", nil).Expect(204)
		right().Expect(200)
		require.Contains(t, logintest.Reasons(r, "security.unlock", sam.ID), "")
	})
}

func TestUnlockKeepsFailuresAgainstOthers(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		sam := r.AddUser("sam")
		logintest.SetLimits(t, r, func(l *limits.Settings) { l.LoginPerAddress.Max = 3 })
		mixed, own := r.Anonymous().WithIP("192.0.2.1"), r.Anonymous().WithIP("192.0.2.2")
		for _, name := range []string{"admin", "sam", "sam"} {
			logintest.Try(mixed, name, "wrong").Expect(401)
			logintest.Try(own, "sam", "wrong").Expect(401)
		}
		r.Admin.Post("/api/admin/users/"+sam.ID+"/unlock", nil).Expect(204)
		logintest.Try(mixed, "sam", servertest.Password).Expect(429)
		logintest.Try(own, "sam", servertest.Password).Expect(200)
	})
}

func TestWhatAVisitorMaySend(t *testing.T) {
	r := servertest.Shared(t, dbpool.SQLite).NewRealm(t)
	visitor, large := r.Anonymous(), strings.Repeat("x", web.SmallBodyBytes)
	for _, route := range r.Router.Table() {
		if route.Method == "POST" && route.Access == routes.Anyone() {
			visitor.Post(route.Path, url.Values{"password": {large}}).Expect(413)
		}
	}
	logintest.Try(visitor, "admin", strings.Repeat("x", web.MaxBodyBytes-100)).ExpectProblem(413, "Request.TooLarge")
	visitor.Post("/login", url.Values{"username": {"admin"}, "password": {servertest.Password}, "more": make([]string, 100)}).Expect(413)

	// A reader of unknown length is sent in chunks.
	chunked, err := r.HTTPClient().Post(r.Issuer+"/api/account/login", "application/json", io.MultiReader(strings.NewReader(`{"Password":"`+large+`"}`)))
	require.NoError(t, err)
	require.NoError(t, chunked.Body.Close())
	require.Equal(t, 413, chunked.StatusCode)

	longest := strings.Repeat("\U0001F511", 1024)
	visitor.Post("/login", url.Values{"username": {"admin"}, "password": {longest}, "return_to": {"/" + strings.Repeat("%2F", 8000)}}).Expect(401)
}
