package main

import (
	"net/http/httptest"
	"net/url"
	"os"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/internal/testenv"
	"realmgate/internal/testenv/browser"
	"realmgate/rbac"
)

type object = servertest.JSON

func TestMain(m *testing.M) { servertest.Main(m) }

// product is the example with its deployment, set up as the guide says.
type product struct {
	*servertest.Realm
	site      *httptest.Server
	origin    string
	blueprint string
}

func startProduct(t *testing.T, dialect dbpool.Dialect) *product {
	p := &product{Realm: servertest.New(t, dialect).System(t), site: httptest.NewUnstartedServer(nil)}
	t.Cleanup(p.site.Close)
	p.origin = "http://" + strings.Replace(p.site.Listener.Addr().String(), "127.0.0.1", "localhost", 1)
	text, err := os.ReadFile("blueprint.yaml")
	require.NoError(t, err)
	p.blueprint = strings.ReplaceAll(string(text), "http://localhost:3000", p.origin)
	p.Admin.Post("/api/admin/fleet/blueprints", object{"Name": "notes", "Manifest": p.blueprint}).Expect(201)
	token := p.Admin.Post("/api/account/tokens", object{"Name": "sign-up", "Permissions": []rbac.Permission{rbac.RealmCreate}}).Expect(201)
	p.site.Config.Handler, err = newApp(config{p.Issuer, token.String("Token"), p.origin, p.HTTPClient()})
	require.NoError(t, err)
	p.site.Start()
	return p
}

// customer is one person's browser, on the app and on their realm.
type customer struct{ app, realm *servertest.Client }

func (p *product) signUp(t *testing.T, slug string) customer {
	c := customer{app: servertest.NewClient(t, p.site.Listener.Addr().String(), p.origin)}
	email := "owner@" + slug + ".example.com"
	c.app.Open("/").Submit("Create workspace", url.Values{"slug": {slug}, "email": {email}}).Expect(200)
	c.realm = p.Deployment.Realm(t, slug).Anonymous()
	page := c.realm.Open(p.Mail.Wait(t, email).Link())
	action, fields := page.FormTo("/bootstrap")
	fields.Set("password", servertest.Password)
	fields.Set("confirm", servertest.Password)
	back := c.realm.Get(c.realm.Post(action, fields).Follow().Find(`a:contains("Not now")`).AttrOr("href", "")).Location()
	require.Equal(t, p.origin+"/w/"+slug+"/login", back.String())
	require.Contains(t, c.enter(back.String()).Text(), "Notes of "+slug)
	return c
}

func (c customer) enter(login string) *servertest.Response {
	callback := c.realm.Get(c.app.Get(login).Location().String()).Follow().Location()
	return c.app.Open(callback.String()).Expect(200)
}

func (c customer) token(slug string) string {
	address, _ := url.Parse(c.app.Origin + "/w/" + slug + "/notes")
	for _, cookie := range c.app.Jar.Cookies(address) {
		if cookie.Name == "token" {
			return cookie.Value
		}
	}
	return ""
}

func TestTwoCustomersSignUpStayApartAndGetARollout(t *testing.T) {
	testenv.Engines(t, func(t *testing.T, dialect dbpool.Dialect) {
		p := startProduct(t, dialect)
		acme, globex := p.signUp(t, "acme"), p.signUp(t, "globex")
		require.Contains(t, acme.app.Open("/w/acme/notes").Submit("Add", url.Values{"note": {"the merger"}}).Text(), "the merger")

		require.NotContains(t, globex.app.Open("/w/globex/notes").Expect(200).Text(), "the merger")
		globex.app.WithBearer(globex.token("globex")).Get("/w/globex/notes").Expect(200)
		require.NotContains(t, globex.app.WithBearer(globex.token("globex")).Get("/w/acme/notes").Expect(403).Body, "the merger")
		taken := globex.app.Open("/").Submit("Create workspace", url.Values{"slug": {"acme"}, "email": {"owner@globex.example.com"}})
		require.Contains(t, taken.Expect(400).Text(), "already exists")

		next := strings.Replace(p.blueprint, "    Name: Notes\n", "    Name: Notes Pro\n", 1)
		p.Admin.Patch("/api/admin/fleet/blueprints/notes", object{"Manifest": next}).Expect(200)
		id := p.Admin.Post("/api/admin/fleet/rollouts", object{"Blueprint": "notes"}).Expect(202).String("Id")
		rollout, err := p.Blueprints.Await(p.Context(), id)
		require.NoError(t, err)
		require.EqualValues(t, 2, rollout.Changed)
		for slug, c := range map[string]customer{"acme": acme, "globex": globex} {
			require.Equal(t, "Notes Pro", c.realm.Get("/api/admin/clients/notes-web").Expect(200).String("Name"))
			require.Contains(t, c.enter("/w/"+slug+"/login").Text(), "Notes of "+slug, "the secret is still the same")
		}
	})
}

func TestTheInviteReturnsToTheAppInABrowser(t *testing.T) {
	tab, p := browser.New(t), startProduct(t, dbpool.SQLite)
	tab.Open(p.origin)
	tab.Fill("slug", "acme")
	tab.Fill("email", "owner@acme.example.com")
	tab.Click("Create workspace")
	tab.WaitText("Your workspace is ready")
	tab.Open(p.Mail.Wait(t, "owner@acme.example.com").Link())
	tab.Fill("password", servertest.Password)
	tab.Fill("confirm", servertest.Password)
	tab.Press("\r")
	tab.WaitText("Get recovery codes")
	tab.Click("Not now")
	tab.WaitText("Notes of acme")
}
