package oauth_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/internal/testenv/browser"
	"realmgate/oauth/oauthtest"
)

// TestInChromium covers what only a browser enforces: the content security
// policy, SameSite cookies and CORS.
func TestInChromium(t *testing.T) {
	tab := browser.New(t)
	r := servertest.Shared(t, dbpool.SQLite).NewRealm(t)
	addResources(r)
	site := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		w.Header().Set("Content-Type", "text/html")
		_, _ = fmt.Fprintf(w, "<p>%s %s <output>%s</output>", req.Method, req.URL.Path, url.QueryEscape(req.FormValue("code")))
	}))
	defer site.Close()
	callback := site.URL + "/callback"
	app := oauthtest.Register(t, r, JSON{
		"Type": "public", "RequireConsent": true, "RedirectUris": list(callback), "PostLogoutRedirectUris": list(site.URL + "/bye"), "Audiences": list(jobs),
	})
	authorize := func(pairs ...string) {
		tab.Open(r.Issuer + "/connect/authorize?" + app.Request(append(pairs, "redirect_uri", callback)...).Encode())
	}

	authorize("scope", "openid profile email offline_access")
	tab.Fill("username", "admin")
	tab.Fill("password", servertest.Password)
	tab.Click("Sign in")
	tab.Inspect("consent")
	tab.Click("Allow")
	tab.WaitText("GET /callback")

	form := oauthtest.Params(nil, "grant_type", "authorization_code", "client_id", app.ID, "code", tab.Value("output"),
		"redirect_uri", callback, "code_verifier", oauthtest.Verifier)
	require.Equal(t, r.Admin.Email+" 401", tab.Eval(fmt.Sprintf(`(async () => {
		const tokens = await (await fetch("%[1]s/connect/token", {method: "POST", body: new URLSearchParams("%[2]s")})).json();
		const userinfo = (token) => fetch("%[1]s/connect/userinfo", {headers: {Authorization: "Bearer " + token}});
		return (await (await userinfo(tokens.access_token)).json()).email + " " + (await userinfo("wrong")).status;
	})()`, r.Issuer, form.Encode())))

	// A post from the app's site, answered by a post to it, with no page to click through.
	tab.Eval(fmt.Sprintf(`{
		const form = Object.assign(document.body.appendChild(document.createElement("form")), {method: "post", action: "%s/connect/authorize"});
		for (const [name, value] of new URLSearchParams("%s")) Object.assign(form.appendChild(document.createElement("input")), {name, value});
		setTimeout(() => form.submit());
	}`, r.Issuer, app.Request("redirect_uri", callback, "response_mode", "form_post", "prompt", "none").Encode()))
	tab.WaitText("POST /callback")
	app.Redeem(tab.Value("output"), "redirect_uri", callback).Expect(http.StatusOK)

	authorize("prompt", "select_account")
	tab.Inspect("select-account")
	tab.Click("Use another account")
	tab.Fill("password", servertest.Password)
	tab.Click("Sign in")
	tab.WaitText("GET /callback")

	tab.Open(r.Issuer + "/admin/clients/new")
	tab.Inspect("client-new")
	tab.Fill("Name", "Scheduler")
	tab.Fill("ClientId", "scheduler")
	tab.Check("Kind", "service")
	tab.Click("Add client")
	tab.WaitText("Scheduler is ready")
	tab.Inspect("client-ready")
	for _, path := range list("clients", "clients/scheduler", "clients/scheduler/access", "clients/scheduler/tokens", "clients/scheduler/credentials") {
		tab.Open(r.Issuer + "/admin/" + path)
		require.Equal(t, http.StatusOK, tab.Status())
		tab.Inspect(strings.ReplaceAll(path, "/", "-"))
	}
	tab.Open(r.Issuer + "/admin/clients/new")
	tab.Fill("Name", "Wiki")
	tab.Fill("ClientId", "wiki")
	tab.Select("Product", "oauth2-proxy")
	tab.Fill("AppUrl", "https://wiki.example.com")
	tab.Click("Add client")
	tab.WaitText("Wiki is ready")
	tab.Inspect("client-recipe")
	for _, uri := range list("https://wiki.example.com/oauth2/callback/", "https://other.example.com/callback") {
		app.Authorize(r.Anonymous(), "client_id", "wiki", "redirect_uri", uri)
	}
	for _, path := range list("", "/connect", "/problems", "/preview?user=admin") {
		tab.Open(r.Issuer + "/admin/clients/wiki" + path)
		tab.Inspect("client-wiki" + strings.NewReplacer("/", "-", "?user=admin", "").Replace(path))
	}
	tab.Open(r.Issuer + "/account/consents")
	tab.Inspect("consents")

	tab.Open(r.Issuer + logoutPath("client_id", app.ID, "post_logout_redirect_uri", site.URL+"/bye"))
	tab.Inspect("logout")
	tab.Click("Sign out")
	tab.WaitText("GET /bye")
	tab.Open(r.Issuer + logoutPath())
	tab.WaitText("You are signed out")
	tab.Inspect("signed-out")

	// Nobody has vetted where this client leads, so its error waits behind a link.
	r.Admin.Patch("/api/admin/registration", JSON{"Mode": "open"}).Expect(http.StatusOK)
	const elsewhere = "https://tools.example.com/callback"
	stranger := r.Anonymous().Post("/connect/register", JSON{"redirect_uris": list(elsewhere)}).Expect(http.StatusCreated).String("client_id")
	tab.Open(r.Issuer + "/connect/authorize?" + app.Request("client_id", stranger, "redirect_uri", elsewhere, "prompt", "none").Encode())
	tab.WaitText("Go on to tools.example.com")
	require.Contains(t, tab.Eval(`document.querySelector("a.button").href`), elsewhere+"?error=login_required")
	tab.Inspect("leave")
}
