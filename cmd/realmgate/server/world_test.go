// The tests of this package each walk the whole route table, so a new route is
// covered without anybody adding it.
package server_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"path"
	"strings"
	"sync/atomic"
	"testing"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/internal/testenv"
	"realmgate/oauth/oauthtest"
	"realmgate/rbac/routes"
	"realmgate/realms/federation/upstream/upstreamtest"
)

func TestMain(m *testing.M) { servertest.Main(m) }

type object = servertest.JSON

// world is a realm that makes whatever a route needs to act on.
type world struct {
	*servertest.Realm
	t       *testing.T
	webhook *httptest.Server
	plain   *servertest.Client
}

func newWorld(t *testing.T, r *servertest.Realm) *world {
	w := &world{Realm: r, t: t, webhook: httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))}
	t.Cleanup(w.webhook.Close)
	w.plain = servertest.NewClient(t, r.Address, r.Issuer)
	r.Hosts.Set("app.example.com", netip.MustParseAddr("93.184.216.34"))
	return w
}

// eachControlPlane runs fn in a system realm of its own, which has every route.
// It makes the test parallel.
func eachControlPlane(t *testing.T, fn func(t *testing.T, w *world)) {
	t.Parallel()
	testenv.Engines(t, func(t *testing.T, dialect dbpool.Dialect) {
		fn(t, newWorld(t, servertest.New(t, dialect, "BACKUP_URL="+t.TempDir(), "BACKUP_EVERY=8000h", ownDomains(t)).System(t)))
	})
}

// sample returns a body that the API route with this name accepts.
func (w *world) sample(name string) object {
	unique := servertest.Unique("x")
	if name == "provider.create" { // a realm takes each issuer once
		return object{"Slug": unique, "Name": unique, "Issuer": upstreamtest.New(w.t).URL, "ClientId": upstreamtest.ClientID, "ClientSecret": upstreamtest.ClientSecret}
	}
	if name == "saml_app.create" {
		return samlAppSample()
	}
	if name == "rollout.create" {
		return object{"Blueprint": w.blueprint()}
	}
	sample, ok := map[string]object{
		"blueprint.create":          {"Name": unique, "Manifest": sampleBlueprint},
		"account.request_email":     {"Email": unique + "@example.com", "CurrentPassword": servertest.Password},
		"api_token.create":          {"Name": unique},
		"audit.set_retention":       {"Days": 400},
		"app.create":                {"name": unique, "slug": unique, "url": "https://app.example.com", "roles": []object{{"name": unique + ":user"}}, "default_permissions": []object{{"identity_name": w.Admin.Name, "roles": []string{unique + ":user"}}}},
		"app.reject":                {"reason": "Not this one."},
		"app.update":                {"name": unique},
		"client.create":             {"ClientId": unique, "Name": unique, "RedirectUris": []string{oauthtest.Callback}},
		"key.schedule":              {"RotateEveryDays": 45},
		"registration.update":       {"MaxClients": 7},
		"resource.update":           {"Name": unique},
		"webhook.update":            {"Name": unique},
		"domain.create":             {"Name": unique + ".test", "Use": "host"},
		"fleet_webhook.create":      {"Name": unique, "Url": w.webhook.URL, "Actions": []string{"realm.domain_lapse"}},
		"fleet_webhook.update":      {"Name": unique},
		"realm.recover_admin":       {"Email": unique + "@example.com", "Reason": "Locked out"},
		"realm.start_support":       {"Reason": "A question"},
		"support.grant":             {"Hours": 1},
		"group.create":              {"Name": unique},
		"realm.create":              {"Slug": unique, "DisplayName": unique, "InitialAdmin": object{"UserName": "sam", "Email": "sam@example.com"}},
		"realm.stage_key":           {"Algorithm": "ES256"},
		"registration.create_token": {"Name": unique},
		"resource.create":           {"Audience": "urn:" + unique, "Name": unique, "Scopes": []string{unique + ":read"}},
		"role.create":               {"Name": unique},
		"security.password_change":  {"CurrentPassword": servertest.Password, "NewPassword": servertest.Password},
		"scim_token.create":         {"Name": unique},
		"setup_link.create":         {"Name": unique},
		"user.create":               {"UserName": unique, "Email": unique + "@example.com"},
		"webhook.create":            {"Name": unique, "Url": w.webhook.URL, "Actions": []string{"key.revoke"}},
	}[name]
	if !ok {
		return object{}
	}
	return sample
}

// make creates a thing in the collection at a path, and returns what names it there.
func (w *world) make(collection string) string {
	create := func(path, name, id string) string {
		return w.Admin.Post(path, w.sample(name)).Expect(http.StatusCreated).String(id)
	}
	switch noun := collection[strings.LastIndexByte(collection, '/')+1:]; {
	case strings.HasSuffix(collection, "/fleet/webhooks"):
		return create("/api/admin/fleet/webhooks", "fleet_webhook.create", "Id")
	case noun == "users" || noun == "members":
		return create("/api/admin/users", "user.create", "Id")
	case noun == "groups" || noun == "roles" || noun == "resources" || noun == "webhooks" || strings.HasSuffix(collection, "/admin/providers"):
		return create("/api/admin/"+noun, strings.TrimSuffix(noun, "s")+".create", "Id")
	case noun == "scim-tokens":
		id, _ := w.newDirectory()
		return id
	case noun == "setup-links":
		return create("/api/admin/setup-links", "setup_link.create", "Id")
	case noun == "saml-apps":
		return w.Admin.Post("/api/admin/saml-apps", samlAppSample()).Expect(http.StatusCreated).String("Id")
	case noun == "saml-keys":
		return w.spareSAMLKey()
	case noun == "clients":
		return create("/api/admin/clients", "client.create", "ClientId")
	case noun == "problems":
		client := path.Base(path.Dir(collection))
		w.plain.Get("/connect/authorize?client_id=" + client + "&redirect_uri=" + oauthtest.Callback + "/").Expect(http.StatusBadRequest)
		return w.Admin.Get("/api/admin/clients/" + client + "/problems").Expect(http.StatusOK).String("Items.0.Id")
	case noun == "apps":
		return create("/auth/apps", "app.create", "id")
	case noun == "blueprints":
		return w.blueprint()
	case noun == "rollouts":
		return w.rollout()
	case noun == "realms":
		return create("/api/admin/realms", "realm.create", "Realm.Slug")
	case strings.HasSuffix(collection, "/registration/tokens"):
		return create("/api/admin/registration/tokens", "registration.create_token", "Id")
	case noun == "tokens":
		return create("/api/account/tokens", "api_token.create", "Id")
	case noun == "mail":
		return w.failedMail()
	case strings.HasSuffix(noun, "permissions"):
		return "idp:user:read"
	case noun == "keys":
		return w.Admin.Get("/api" + strings.TrimPrefix(collection, "/api")).Expect(http.StatusOK).String("Items.0.Id")
	case noun == "sessions":
		return w.Admin.Get("/api/account/sessions").Expect(http.StatusOK).String("Items.0.Id")
	}
	return "1"
}

// realPath fills a route's parameters with new things.
func (w *world) realPath(route routes.Route) string {
	segments := strings.Split(strings.Replace(route.Path, "/users/{id}/tokens", "/users/"+w.Admin.ID+"/tokens", 1), "/")
	for i, segment := range segments {
		if strings.HasPrefix(segment, "{") {
			segments[i] = w.make(strings.Join(segments[:i], "/"))
		}
	}
	return strings.Join(segments, "/")
}

// pathWith puts one value in all of a route's parameters.
func pathWith(route routes.Route, value string) string {
	segments := strings.Split(route.Path, "/")
	for i, segment := range segments {
		if strings.HasPrefix(segment, "{") {
			segments[i] = value
		}
	}
	return strings.Join(segments, "/")
}

var addresses atomic.Uint32

// fromAnywhere comes from a new address each time, so that no limit changes an answer.
func fromAnywhere(c *servertest.Client) *servertest.Client {
	n := addresses.Add(1)
	return c.WithIP(fmt.Sprintf("10.%d.%d.%d", byte(n>>16), byte(n>>8), byte(n)))
}

// stayIn signs a user in again after a route has ended their session.
func stayIn(user *servertest.User) {
	if user.Get("/api/account/me").Status == http.StatusUnauthorized {
		user.SignIn(user.Name, servertest.Password)
	}
}
