package routes_test

import (
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/rbac"
)

func TestHosts(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		for _, host := range []string{"10.1.2.3:8080", "nobody.localhost", "bad_host"} {
			client := r.Anonymous().WithHeader("Host", host)
			client.Get("/healthz").Expect(200)
			client.Get("/readyz").Expect(200)
			client.Get("/login").ExpectProblem(404, "Route.NotFound")
		}
	})
}

func TestForwardedHostCountsOnlyFromATrustedProxy(t *testing.T) {
	trusting, strict := servertest.Shared(t, dbpool.SQLite).NewRealm(t), servertest.New(t, dbpool.SQLite, "TRUSTED_PROXIES=").NewRealm(t)
	realmSeen := func(r *servertest.Realm) string {
		return r.Anonymous().WithHeader("X-Forwarded-Host", "localhost").Get("/api/app-info").String("Realm")
	}
	require.Equal(t, "system", realmSeen(trusting))
	require.Equal(t, strict.Slug, realmSeen(strict))
}

func TestCookieChangesNeedTokenAndOrigin(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		const logout = "/api/account/logout"
		other := r.NewUser("other")
		r.Admin.WithHeader("X-CSRF-Token", "").Post(logout, nil).ExpectProblem(403, "Request.CsrfToken")
		r.Admin.WithHeader("X-CSRF-Token", other.CSRF).Post(logout, nil).ExpectProblem(403, "Request.CsrfToken")
		r.Admin.Post("/logout", url.Values{"csrf_token": {other.CSRF}}).Expect(403)

		credentials := servertest.JSON{"UserName": "admin", "Password": servertest.Password}
		sibling := strings.Replace(r.Issuer, r.Slug, "sibling", 1)
		for _, header := range [][2]string{{"Origin", sibling}, {"Origin", "null"}, {"Origin", r.Issuer + "0"}, {"Sec-Fetch-Site", "same-site"}} {
			r.Admin.WithHeader(header[0], header[1]).Post(logout, nil).ExpectProblem(403, "Request.CrossSite")
			stranger := r.Anonymous().WithHeader(header[0], header[1])
			stranger.Post("/api/account/login", credentials).ExpectProblem(403, "Request.CrossSite")
			stranger.Post("/login", url.Values{"username": {"admin"}, "password": {servertest.Password}}).Expect(403)
		}
		r.Admin.WithHeader("Authorization", "Bearer nonsense").Get("/api/account/me").ExpectProblem(401, "Auth.InvalidToken")
		r.Admin.WithHeader("Origin", r.Issuer).Post(logout, nil).Expect(204)
		require.Equal(t, "Bearer", r.Admin.Get("/api/account/me").ExpectProblem(401, "Auth.Required").Header.Get("WWW-Authenticate"))
	})
}

func TestGuardedPagesLeadToLoginAndBack(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		login := r.Anonymous().Open("/admin?q=a%2Bb").Expect(200)
		for header, want := range map[string]string{"Cache-Control": "no-store", "Content-Security-Policy": "frame-ancestors 'none'"} {
			require.Contains(t, login.Header.Get(header), want)
		}
		page := login.Submit("Sign in", url.Values{"username": {"admin"}, "password": {servertest.Password}}).Expect(200)
		require.Equal(t, "/admin?q=a%2Bb", page.URL.RequestURI())
	})
}

func TestRefusalsAreAudited(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		system := r.System(t)
		viewer := system.NewUser(servertest.Unique("viewer"), rbac.Viewer)
		viewer.Delete("/api/admin/realms/"+r.Slug).ExpectProblem(403, "Auth.Forbidden")
		system.Admin.Delete("/api/admin/realms/system").Expect(400)
		system.Anonymous().Delete("/api/admin/realms/system").Expect(401)

		events := system.Events("realm.deactivate")
		denied, rejected := events[len(events)-2], events[len(events)-1]
		require.Equal(t, []string{"denied", "Auth.Forbidden", viewer.ID, r.Slug}, []string{denied.Outcome, denied.Reason, denied.ActorID, denied.TargetID})
		require.Equal(t, []string{"failure", "Realm.SystemProtected"}, []string{rejected.Outcome, rejected.Reason})
	})
}

func TestBadJSONNamesItsCause(t *testing.T) {
	r := servertest.Shared(t, dbpool.SQLite).NewRealm(t)
	for body, cause := range map[string]string{
		``:                                       "body is required",
		`{"UserName": "hunter2"`:                 "unexpected end",
		`["hunter2"]`:                            "expected object",
		`{"UserName": "hunter2"}`:                "Password is not valid: it is required",
		`{"UserName": 7, "Password": "hunter2"}`: "UserName is not valid: expected string",
		`{"UserName": "a", "Password": "hunter2", "Pasword": 1}`: "Pasword",
		`{"UserName": "a\u0000", "Password": "hunter2"}`:         "NUL",
		"{\"UserName\": \"\xff\", \"Password\": \"hunter2\"}":    "UTF-8",
	} {
		answer := r.Anonymous().Post("/api/account/login", body).ExpectProblem(400, "Request.Invalid")
		require.Equal(t, "application/problem+json", answer.Header.Get("Content-Type"))
		require.Contains(t, answer.String("detail"), cause)
		require.Equal(t, answer.Header.Get("X-Request-Id"), answer.String("requestId"))
		require.NotContains(t, answer.Body+r.Logs(), "hunter2")
	}
	r.Anonymous().Post("/api/account/login", `{"UserName":"`+strings.Repeat("a", 1<<20)+`"}`).ExpectProblem(413, "Request.TooLarge")
	r.Anonymous().WithHeader("Content-Type", "text/xml").Post("/api/account/login", `<a/>`).ExpectProblem(415, "Request.MediaType")
	r.Anonymous().WithHeader("Content-Type", "application/x-www-form-urlencoded").
		Post("/api/account/login", `{"username": "admin", "PASSWORD": "`+servertest.Password+`"}`).Expect(200)
}
