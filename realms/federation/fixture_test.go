package federation_test

import (
	"maps"
	"net/url"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/realms/federation/upstream/upstreamtest"
	"realmgate/tenancy"
)

func TestMain(m *testing.M) { servertest.Main(m) }

const (
	providers = "/api/admin/providers"
	partner   = providers + "/partner"
)

type (
	body   = servertest.JSON
	fields = upstreamtest.Fields
	script = upstreamtest.Script
)

// fixture is a realm with the provider "partner".
type fixture struct {
	*servertest.Realm
	t        *testing.T
	provider *upstreamtest.Provider
}

func each(t *testing.T, changes body, test func(t *testing.T, f *fixture)) {
	t.Helper()
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		f := &fixture{Realm: r, t: t, provider: upstreamtest.New(t)}
		ctx := r.Context()
		f.provider.Now = func() time.Time { return tenancy.Now(ctx) }
		r.Admin.Post(providers, input(f.provider.URL, changes)).Expect(201)
		test(t, f)
	})
}

func input(issuer string, changes body) body {
	in := body{
		"Name": "Partner", "Issuer": issuer, "ClientId": upstreamtest.ClientID, "ClientSecret": upstreamtest.ClientSecret,
		"CreateUsers": true, "RolePreset": true,
	}
	maps.Copy(in, changes)
	return in
}

// depart goes to the provider, and returns the address that it sends the browser back to.
func (f *fixture) depart(browser *servertest.Client, query string) *url.URL {
	f.t.Helper()
	return f.provider.Approve(f.t, browser.Get("/providers/partner/login?"+query).Expect(303).Location().String())
}

// attempt has the provider answer with these claims, and returns the callback's response.
func (f *fixture) attempt(browser *servertest.Client, claims fields) *servertest.Response {
	f.t.Helper()
	f.provider.Play(script{Claims: claims})
	return browser.Get(f.depart(browser, "return_to=/account/providers").String())
}

// signIn returns a new browser with a session from the provider, and who it is.
func (f *fixture) signIn(claims fields) (*servertest.Client, *servertest.Response) {
	f.t.Helper()
	browser := f.Anonymous()
	assert.Equal(f.t, "/account/providers", f.attempt(browser, claims).Expect(303).Location().Path)
	me := browser.Get("/api/account/me").Expect(200)
	browser.CSRF = me.String("CsrfToken")
	return browser, me
}

// link ties a subject to the account of a signed-in browser, from the account page.
func (f *fixture) link(browser *servertest.Client, claims fields) *servertest.Response {
	f.t.Helper()
	f.provider.Play(script{Claims: claims})
	leaving := browser.Open("/account/providers").Submit("Link", nil).Expect(303)
	return browser.Get(f.provider.Approve(f.t, leaving.Location().String()).String()).Follow()
}

func expectFailure(t *testing.T, page *servertest.Response, status int, code string) {
	t.Helper()
	assert.Contains(t, page.Expect(status).Text(), code)
	assert.NotContains(t, page.Body, "provider internals")
}

func expectAnonymous(browser *servertest.Client) { browser.Get("/api/account/me").Expect(401) }

func (f *fixture) lastEvent(action string) servertest.Event {
	f.t.Helper()
	events := f.Events(action)
	if len(events) == 0 {
		f.t.Fatalf("no %s event", action)
	}
	return events[len(events)-1]
}
