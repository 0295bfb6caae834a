package routes_test

import (
	"context"
	"fmt"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/realms/login/logintest"
	"realmgate/realms/login/policy"
)

func stepsOf(page *servertest.Response) (hrefs []string) {
	for _, link := range page.Find("main a.button").EachIter() {
		hrefs = append(hrefs, link.AttrOr("href", ""))
	}
	return hrefs
}

func TestSignOutWorksFromAStaleTab(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		tab := r.Admin.Open("/admin")
		r.Admin.SignIn("admin", servertest.Password)
		form := filledIn(t, tab, "/logout")
		r.Admin.Post("/logout", form).Expect(403) // no browser vouches for it
		r.Admin.WithHeader("Origin", "https://elsewhere.example").Post("/logout", form).Expect(403)
		r.Admin.Get("/api/account/me").Expect(200)

		require.Contains(t, tab.Submit("Sign out", nil).Expect(200).Text(), "You are signed out.")
		r.Admin.Get("/api/account/me").Expect(401)
	})
}

func TestAFormFromAnEarlierSessionKeepsItsInput(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		form, button := r.Admin.Open("/account"), r.Admin.Open("/account/recovery-codes")
		r.Admin.SignIn("admin", servertest.Password)
		again := form.Submit("Save", url.Values{"Firstname": {"Ada"}}).Expect(403)
		require.Contains(t, again.Text(), "You signed in again after this page was opened")
		require.Empty(t, r.Admin.Get("/api/account/profile").Value("Firstname"))
		again.Submit("Save", nil).Expect(200)
		require.Equal(t, "Ada", r.Admin.Get("/api/account/profile").String("Firstname"))

		refused := button.Submit("Show my codes", nil).Expect(403)
		require.NotContains(t, refused.Find("[role=alert]").Text(), "CSRF")
		refused.Submit("Show my codes", nil).Expect(200)
	})
}

func TestEveryDeadLinkOffersAWayOnAndBackToTheApp(t *testing.T) {
	r := servertest.Shared(t, dbpool.SQLite).NewRealm(t)
	logintest.SetPolicy(t, r, policy.Change{MailedLinks: new(true), SelfRegistration: new(true)})
	const app = "/connect/authorize?client_id=wiki"
	fields, walked := url.Values{"token": {"used-or-expired"}, "return_to": {app}}, 0
	for _, route := range r.Router.Table() {
		if !route.HasSecretURL() || strings.Contains(route.Path, "{") { // a provider's callback is no mailed link
			continue
		}
		walked++
		visitor := r.Anonymous().WithIP(fmt.Sprint("10.0.0.", walked))
		page := visitor.Open(route.Path + "?" + fields.Encode())
		if route.Method == "POST" {
			page = visitor.Post(route.Path, fields)
		}
		assert.Equal(t, 4, page.Status/100, route.Path)
		assert.Contains(t, strings.ToLower(page.Find("h1").Text()), "link", route.Path)
		assert.NotContains(t, page.Body, "used-or-expired", route.Path)
		assert.Contains(t, page.Body, url.QueryEscape(app), route.Path)
		for _, href := range stepsOf(page) {
			assert.True(t, href == app || r.Anonymous().Open(href).Status == 200, "%s offers %s", route.Path, href)
		}
	}
	require.GreaterOrEqual(t, walked, 10)
	logintest.SetPolicy(t, r, policy.Change{MailedLinks: new(false)})
	require.Equal(t, []string{"/login"}, stepsOf(r.Anonymous().Open("/login/link/use?token=x")))
	foreign := r.Anonymous().Open("/register/finish?token=x&return_to=" + url.QueryEscape("//elsewhere.example"))
	require.NotContains(t, foreign.Body, "elsewhere.example")
}

func TestABrowserNeverGetsJSONForARefusal(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		for _, refusal := range []struct {
			page   *servertest.Response
			status int
			step   string
		}{
			{r.Anonymous().Open("/api/admin/audit/export"), 401, "/login?return_to=%2Fapi%2Fadmin%2Faudit%2Fexport"},
			{r.NewUser("sam").Open("/admin/users"), 403, "/login?prompt=login&return_to=%2Fadmin%2Fusers"},
			{r.Admin.Open("/admin/clients/gone"), 404, "/admin/clients"},
			{r.Admin.Open("/admin/clients/wiki/rotate-secret"), 405, "/admin/clients/wiki"},
		} {
			require.Equal(t, []string{refusal.step}, stepsOf(refusal.page.Expect(refusal.status)))
		}
		java := r.Anonymous().WithHeader("User-Agent", "Java/21").WithHeader("Accept", "text/html, image/gif, image/jpeg, */*; q=0.2")
		java.Get("/api/account/me").ExpectProblem(401, "Auth.Required")

		r.System(t).Admin.Delete("/api/admin/realms/" + r.Slug).Expect(204)
		browser := servertest.NewClient(t, r.Address, r.Issuer)
		off, never := browser.Open("/login").Expect(404), browser.WithHeader("Host", "nobody.localhost").Open("/login")
		require.Contains(t, off.Text(), "Sign-in isn't available at this address")
		_, _, offBody := shape(off)
		_, _, neverBody := shape(never)
		require.Equal(t, neverBody, offBody)
		browser.Get("/login").ExpectProblem(404, "Route.NotFound")
	})
}

func TestAWrongMethodIsNamed(t *testing.T) {
	r := servertest.Shared(t, dbpool.SQLite).NewRealm(t)
	for path, allowed := range map[string]string{"/api/app-info": "GET, HEAD", "/login": "GET, HEAD, POST", "/api/admin/users/7": "DELETE, GET, HEAD, PATCH"} {
		require.Equal(t, allowed, r.Anonymous().Do("PUT", path, nil).ExpectProblem(405, "Route.MethodNotAllowed").Header.Get("Allow"))
	}
	r.Anonymous().Do("PUT", "/api/admin/realms", nil).Expect(404)
	r.System(t).Anonymous().Do("PUT", "/api/admin/realms", nil).Expect(405)
}

func TestACancelledRequestIsNotLoggedAsAFault(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		ctx, hangUp := context.WithCancel(t.Context())
		hangUp()
		request, answer := httptest.NewRequestWithContext(ctx, "GET", r.Issuer+"/admin/users", nil), httptest.NewRecorder()
		for _, cookie := range r.Admin.Jar.Cookies(request.URL) {
			request.AddCookie(cookie)
		}
		r.Router.ServeHTTP(answer, request)
		require.Regexp(t, `level=INFO msg=request request_id=`+answer.Header().Get("X-Request-Id")+` .* status=499 .*code=Request.Cancelled`, r.Logs())
	})
}
