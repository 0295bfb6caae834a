package clients_test

import (
	"fmt"
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/internal/testenv"
	"realmgate/tenancy"
)

// trial is a real product, set up with just what the console shows for its preset.
type trial struct {
	*testenv.Program
	t *testing.T
	// r is the system realm, as the only one whose host every program can resolve.
	r *servertest.Realm
	// recipe is the text of each part, by its title.
	recipe map[string]string

	id, resource, site, group string
	user                      *servertest.User
}

// newTrial gives the product access tokens of a few seconds, so that it soon has to refresh.
func newTrial(t *testing.T, preset, group string, accessSeconds int) *trial {
	t.Parallel()
	r := servertest.Shared(t, dbpool.SQLite).System(t)
	tr := &trial{Program: testenv.NewProgram(t), t: t, r: r, id: servertest.Unique(preset), group: group,
		user: r.AddUser(servertest.Unique("sam"))}
	tr.site = "http://" + tr.Address
	r.Admin.Post("/api/admin/groups", servertest.JSON{"Name": group})
	r.Admin.Patch("/api/admin/users/"+tr.user.ID, servertest.JSON{"Groups": list(group)}).Expect(http.StatusOK)
	tr.read(r.Admin.Open("/admin/clients/new").Submit("Add client",
		url.Values{"Product": {preset}, "Name": {preset}, "ClientId": {tr.id}, "AppUrl": {tr.site}}))
	tr.resource = r.Admin.Post("/api/admin/resources", servertest.JSON{"Audience": "urn:" + tr.id, "Name": tr.id}).
		Expect(http.StatusCreated).String("Id")
	// The API allows no life this short. The client's own would also shorten the ID token, which could expire on its way.
	require.NoError(t, tenancy.DB(r.Context()).Exec("UPDATE resources SET access_token_seconds = ? WHERE id = ?", accessSeconds,
		tr.resource).Error)
	tr.change(servertest.JSON{"Audiences": list("urn:" + tr.id)})
	return tr
}

func (tr *trial) change(options servertest.JSON) {
	tr.r.Admin.Patch("/api/admin/clients/"+tr.id, options).Expect(http.StatusOK)
}

func (tr *trial) read(page *servertest.Response) {
	tr.recipe = map[string]string{}
	for _, part := range page.Expect(http.StatusOK).Find(".field:has(.code)").EachIter() {
		tr.recipe[part.Find(".label").Text()] = part.Find("code").Text()
	}
}

// browser returns the user's, for one of the two servers.
func (tr *trial) browser(host string) *servertest.Client {
	address := tr.Address
	if host != address {
		require.Equal(tr.t, tr.r.Issuer, "http://"+host, "a redirect leads elsewhere")
		address = tr.r.Address
	}
	browser := servertest.NewClient(tr.t, address, "http://"+host).WithHeader("Accept", "text/html")
	browser.Jar = tr.user.Jar
	return browser
}

func (tr *trial) follow(answer *servertest.Response) *servertest.Response {
	for hops := 0; answer.Status/100 == 3; hops++ {
		require.Less(tr.t, hops, 20)
		answer = tr.browser(answer.Location().Host).Get(answer.Location().String())
	}
	return answer
}

func (tr *trial) open(target string) *servertest.Response {
	return tr.follow(tr.browser(tr.Address).Get(target))
}

func (tr *trial) signIn(page *servertest.Response) *servertest.Response {
	require.Equal(tr.t, "/login", page.Expect(http.StatusOK).URL.Path)
	return tr.follow(page.Submit("Sign in", url.Values{"username": {tr.user.Name}, "password": {servertest.Password}}))
}

// requireKnown asks a page of the product, without following any redirect, for the user's group.
func (tr *trial) requireKnown(answer *servertest.Response) {
	require.Contains(tr.t, answer.Expect(http.StatusOK).Body+answer.Header.Get("X-Groups"), tr.group)
}

// heldJar sends the same cookies with each request, as a browser does with those that leave together.
type heldJar struct {
	http.CookieJar
	held []*http.Cookie
}

func (j heldJar) Cookies(*url.URL) []*http.Cookie { return j.held }

// refresh sends six requests at once, until the product has refreshed on them. Its clock can't be moved.
func (tr *trial) refresh(path string) {
	tr.r.Admin.Patch("/api/admin/resources/"+tr.resource, servertest.JSON{"AccessTokenSeconds": 0}).Expect(http.StatusOK)
	generation := func() (n int64) {
		require.NoError(tr.t, tenancy.DB(tr.r.Context()).Raw("SELECT generation FROM grants WHERE client_id = ? AND NOT revoked",
			tr.id).Scan(&n).Error)
		return n
	}
	before, browser := generation(), tr.browser(tr.Address)
	for deadline := time.Now().Add(time.Minute); generation() == before; time.Sleep(300 * time.Millisecond) {
		require.True(tr.t, time.Now().Before(deadline), "the product does not refresh")
		var answers [6]*servertest.Response
		together := *browser
		together.Jar = heldJar{browser.Jar, browser.Jar.Cookies(&url.URL{Scheme: "http", Host: tr.Address, Path: path})}
		var requests sync.WaitGroup
		for i := range answers {
			requests.Go(func() { answers[i] = together.Get(path) })
		}
		requests.Wait()
		for _, answer := range answers {
			tr.requireKnown(answer)
		}
	}
	require.Greater(tr.t, generation(), before)
	tr.requireKnown(browser.Get(path))
}

// signOut requires that both sessions end, and that the product has had no request refused.
func (tr *trial) signOut(page *servertest.Response, path string) {
	if strings.Contains(page.Text(), "Sign out of") {
		tr.follow(page.Submit("Sign out", nil))
	}
	tr.user.Get("/api/account/me").Expect(http.StatusUnauthorized)
	after := tr.browser(tr.Address).Get(path)
	require.NotContains(tr.t, after.Body+after.Header.Get("X-Groups"), tr.group)
	tr.requireNoProblems()
}

func (tr *trial) requireNoProblems() {
	require.Empty(tr.t, tr.r.Admin.Get("/api/admin/clients/"+tr.id+"/problems").Expect(http.StatusOK).Value("Items"))
}

func TestProductApache(t *testing.T) {
	const modules = "/usr/lib/apache2/modules/"
	apache := testenv.Need(t, "apache2", "libapache2-mod-auth-openidc")
	tr := newTrial(t, "mod_auth_openidc", "apache-users", 50)
	tr.Unprivileged()
	var config strings.Builder
	for _, module := range list("mpm_event", "authn_core", "authz_core", "authz_user", "dir", "headers", "auth_openidc") {
		fmt.Fprintf(&config, "LoadModule %s_module %smod_%s.so\n", module, modules, module)
	}
	fmt.Fprintf(&config, `ServerName %s
		Listen %[1]s
		PidFile pid
		DefaultRuntimeDir .
		ErrorLog "|/bin/cat"
		DocumentRoot .
		StartServers 1
		Header set X-Groups "%%{OIDC_CLAIM_groups}e" env=OIDC_CLAIM_groups
		%s
	`, tr.Address, tr.recipe["In the app's virtual host"])
	tr.Write("index.html", "Welcome")
	tr.Serve(apache, "-d", tr.Dir, "-f", tr.Write("httpd.conf", config.String()), "-DFOREGROUND")

	tr.requireKnown(tr.signIn(tr.open("/index.html")))
	tr.refresh("/index.html")
	tr.signOut(tr.open(tr.recipe["Sign-out link"]), "/index.html")

	// With no refresh due, only the back channel can tell Apache of a sign-out here.
	tr.requireKnown(tr.signIn(tr.open("/index.html")))
	tr.user.Open("/connect/logout").Submit("Sign out", nil)
	tr.r.RunJobs()
	require.Eventually(t, func() bool { return tr.browser(tr.Address).Get("/index.html").Status != http.StatusOK }, time.Minute,
		100*time.Millisecond)
}

func TestProductOAuth2Proxy(t *testing.T) {
	proxy := testenv.NeedFromConda(t, "oauth2-proxy")
	tr := newTrial(t, "oauth2-proxy", "proxy-users", 0)
	// Its recipe refreshes by the client's lifetime, so it is shown while that is short.
	tr.change(servertest.JSON{"AccessTokenSeconds": 2})
	tr.read(tr.r.Admin.Open("/admin/clients/"+tr.id+"/credentials").Submit("Generate a new secret", nil))
	tr.change(servertest.JSON{"AccessTokenSeconds": 0})
	tr.Serve(proxy, "--config", tr.Write("oauth2-proxy.cfg", tr.recipe["oauth2-proxy.cfg"]), "--http-address", tr.Address,
		"--upstream", "static://200")

	tr.signIn(tr.open("/")).Expect(http.StatusOK)
	tr.refresh("/oauth2/userinfo")
	tr.signOut(tr.open(tr.recipe["Sign-out link"]), "/oauth2/userinfo")

	// A user whom an admin adds gets in only with the tick that the form and the recipe name.
	for tick, status := range map[string]int{"": http.StatusInternalServerError, "true": http.StatusOK} {
		tr.user = &servertest.User{Client: tr.r.Anonymous(), Name: servertest.Unique("kim")}
		tr.r.Admin.Open("/admin/users/_new").Submit("Create user", url.Values{
			"UserName": {tr.user.Name}, "Email": {tr.user.Name + "@example.com"}, "Password": {servertest.Password}, "EmailVerified": {tick},
		}).Expect(http.StatusOK)
		tr.signIn(tr.open("/")).Expect(status)
	}
}

func TestProductGitea(t *testing.T) {
	gitea := testenv.NeedFromConda(t, "gitea")
	testenv.Need(t, "git", "git")
	tr := newTrial(t, "gitea", "gitea-admins", 0)
	tr.Unprivileged()
	// Gitea's user may be unable to read where it is installed.
	binary, err := os.ReadFile(gitea)
	require.NoError(t, err)
	gitea = filepath.Join(t.TempDir(), "gitea")
	require.NoError(t, os.WriteFile(gitea, binary, 0o755))
	require.NoError(t, os.Chmod(filepath.Dir(filepath.Dir(gitea)), 0o755))
	tr.Env = []string{"HOME=" + tr.Dir, "GITEA_WORK_DIR=" + tr.Dir, "GITEA_CUSTOM=" + tr.Dir, "PATH=" + filepath.Dir(gitea) + ":/usr/bin:/bin"}
	tr.Run("/bin/mkdir", "conf")
	_, port, _ := strings.Cut(tr.Address, ":")
	tr.Write("conf/app.ini", fmt.Sprintf(`[server]
		HTTP_ADDR = 127.0.0.1
		HTTP_PORT = %s
		ROOT_URL = %s/
		DISABLE_SSH = true
		OFFLINE_MODE = true
		[database]
		DB_TYPE = sqlite3
		[security]
		INSTALL_LOCK = true
		[cron.update_checker]
		ENABLED = false
		[picture]
		DISABLE_GRAVATAR = true
		[oauth2]
		ENABLED = false
		JWT_SIGNING_ALGORITHM = HS256
		[indexer]
		ISSUE_INDEXER_TYPE = db
		[log]
		LEVEL = Warn
		%s
	`, port, tr.site, tr.recipe["app.ini"]))
	tr.Run(gitea, "migrate")
	tr.Run("/bin/sh", "-c", tr.recipe["Run as Gitea's user, then restart Gitea"])
	tr.Serve(gitea, "web")

	require.Contains(t, tr.signIn(tr.open("/user/oauth2/realmgate")).Expect(http.StatusOK).Text(), tr.user.Name)
	tr.browser(tr.Address).Get("/-/admin").Expect(http.StatusOK)
	tr.user = tr.r.AddUser(servertest.Unique("kim"))
	tr.signIn(tr.open("/user/oauth2/realmgate")).Expect(http.StatusOK)
	tr.browser(tr.Address).Get("/-/admin").Expect(http.StatusForbidden)
	tr.requireNoProblems()
}

// serveNode runs an app of testdata around the recipe's module.
func (tr *trial) serveNode(node, modules, app, module string) {
	source, err := os.ReadFile(filepath.Join("testdata", app))
	require.NoError(tr.t, err)
	require.NoError(tr.t, os.Symlink(modules, filepath.Join(tr.Dir, "node_modules")))
	tr.Write(module, tr.recipe[module])
	tr.Env = append(tr.Env, strings.Fields(tr.recipe["Environment"])...)
	tr.Serve(node, tr.Write("app.mjs", string(source)), tr.site)
}

func TestProductExpress(t *testing.T) {
	node, modules := testenv.Need(t, "node", "nodejs"), testenv.NodeModules(t)
	t.Parallel()
	for _, preset := range list("passport", "express-openid-connect") {
		t.Run(preset, func(t *testing.T) {
			tr := newTrial(t, preset, preset+"-users", 1)
			tr.serveNode(node, modules, "express.mjs", "auth.mjs")
			tr.requireKnown(tr.signIn(tr.open("/")))
			tr.refresh("/")
			tr.signOut(tr.open("/logout"), "/")
		})
	}
}

func TestProductAuthJS(t *testing.T) {
	node, modules := testenv.Need(t, "node", "nodejs"), testenv.NodeModules(t)
	tr := newTrial(t, "authjs", "authjs-users", 1)
	tr.serveNode(node, modules, "authjs.mjs", "auth.config.mjs")
	tr.signIn(tr.follow(tr.open("/api/auth/signin").Submit("Sign in with Realmgate", nil)))
	tr.refresh("/api/auth/session")
	form := url.Values{"csrfToken": {tr.open("/api/auth/csrf").String("csrfToken")}, "callbackUrl": {tr.open("/").Body}}
	tr.signOut(tr.follow(tr.browser(tr.Address).Post("/api/auth/signout", form)), "/api/auth/session")
}
