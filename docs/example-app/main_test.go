package main

import (
	"net/http"
	"net/http/httptest"
	"path"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/internal/testenv/browser"
	"realmgate/rbac"
)

const (
	refreshToken = `JSON.parse(sessionStorage.tokens).refresh_token`
	// nearlyExpire reloads the app two seconds before its timer is to refresh the tokens.
	nearlyExpire = `sessionStorage.tokens = JSON.stringify({...JSON.parse(sessionStorage.tokens), expires: Date.now() + 62000}); ` + reload
	reload       = `document.body.textContent = ""; location.reload()`
)

func TestMain(m *testing.M) { servertest.Main(m) }

func signIn(b *browser.Tab, address, name string) {
	b.Open(address)
	b.Fill("username", name)
	b.Fill("password", servertest.Password)
	b.Press("\r")
}

func TestAnAppIsRegisteredApprovedLaunchedAndLost(t *testing.T) {
	r, b := servertest.Shared(t, dbpool.SQLite).NewRealm(t), browser.New(t)
	sam := r.AddUser("sam")
	r.AddUser("kim", rbac.ApplicationManager)
	site := httptest.NewUnstartedServer(nil)
	t.Cleanup(site.Close)
	origin := "http://" + strings.Replace(site.Listener.Addr().String(), "127.0.0.1", "localhost", 1)

	signIn(b, r.Issuer+"/apps", "sam")
	b.WaitText("No apps yet")
	b.Click("Register an app")
	b.Fill("name", "Invoices")
	b.Fill("slug", "invoices")
	b.Fill("icon", "🧾")
	b.Fill("description", "Send and track invoices.")
	b.Fill("url", "https://10.0.0.7")
	b.Click("Submit for review")
	b.WaitText("is on a private network")
	b.Inspect("app-form")
	b.Fill("url", origin+"/?team=a%2Bb")
	b.Click("Submit for review")
	b.WaitText("is submitted for review")
	appID := path.Base(path.Dir(b.URL()))
	var err error
	site.Config.Handler, err = newApp(r.Issuer, appID)
	require.NoError(t, err)
	site.Start()

	signIn(b, r.Issuer+"/login?prompt=login&return_to=/admin/apps", "kim")
	b.WaitText("Waiting for review")
	b.Inspect("app-queue")
	b.Click("Invoices")
	b.Click("Approve")
	b.WaitText("Invoices is approved")
	// The app goes on as it was approved while this waits.
	r.Admin.Patch("/auth/apps/"+appID, servertest.JSON{"url": "https://invoices.example.com"}).Expect(http.StatusOK)
	b.Open(b.URL())
	b.WaitText("Host changed")
	b.Inspect("app-review")

	signIn(b, r.Issuer+"/login?prompt=login&return_to=/apps", "sam")
	b.WaitText("Send and track invoices.")
	b.Inspect("app-tiles")
	b.Click("Invoices")
	signedIn := "Signed in as " + sam.ID + " with invoices:user"
	app := b.Frame()
	app.WaitText(signedIn)
	require.Equal(t, origin+"/?team=a%2Bb", app.URL())
	b.Click("Switch app")
	b.WaitText("All apps")
	b.Inspect("app-frame")
	b.Click("Not loading?")
	b.WaitText("frame-ancestors " + r.Issuer)
	b.Inspect("app-help")

	tab := b.NewTab()
	tab.Open(b.Eval(`document.querySelector("a[target=_blank]").href`))
	tab.WaitText(signedIn)

	first := app.Eval(refreshToken)
	app.Eval(reload)
	app.WaitText(signedIn)
	require.Equal(t, first, app.Eval(refreshToken), "a reload keeps the tokens")

	app.Eval(nearlyExpire)
	app.WaitText(signedIn)
	app.Eval(`new Promise(done => setInterval(() => ` + refreshToken + ` != "` + first + `" && done(), 20))`)

	r.Admin.Patch("/api/admin/users/"+sam.ID, servertest.JSON{"Roles": []string{}}).Expect(http.StatusOK)
	app.Eval(nearlyExpire)
	app.WaitText("Signed out")
	require.Len(t, r.Events("security.app_login"), 2)

	b.Open(r.Issuer + "/apps/submissions")
	b.WaitText("Invoices")
	b.Inspect("app-submissions")
	b.Click("Invoices")
	b.Click("Delete app")
	b.WaitText("Delete Invoices?")
	b.Inspect("app-delete")
	b.Click("Delete app")
	b.WaitText("You haven't registered an app")
	r.Admin.Get("/auth/apps/" + appID).Expect(http.StatusNotFound)
}
