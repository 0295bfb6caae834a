package server_test

import (
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/rbac/routes"
	"realmgate/tenancy"
)

// needsCeremony lists the API routes whose success takes a browser, an
// authenticator or a restored realm. Here they are refused; the tests of their own
// packages succeed with them, and servertest checks the record on every request.
var needsCeremony = []string{
	"security.factor_add", "security.factor_remove", "security.identity_unlink", "provider.unlink", "consent.revoke",
	"realm.purge_replaced", "security.email_verify_request",
}

// prepare returns the path and body with which an API route succeeds.
func (w *world) prepare(route routes.Route) (client *servertest.Client, path string, body any) {
	client, path, body = w.Admin.Client, w.realPath(route), w.sample(route.Name)
	parent := path[:strings.LastIndexByte(path, '/')]
	newRealm := "/api/admin/realms/" + servertest.Unique("x") + path[len(parent):]
	switch route.Name {
	case "app.launch":
		w.Admin.Post(parent+"/approve", object{}).Expect(200)
	case "client.revoke_secret":
		w.Admin.Post(parent+"/rotate-secret", object{"OverlapSeconds": 60}).Expect(200)
	case "group.remove_member":
		w.Admin.Do("PUT", path, nil).Expect(204)
	case "realm.purge":
		w.Admin.Delete(parent).Expect(204)
		body = object{"Confirm": strings.TrimPrefix(parent, "/api/admin/realms/")}
	case "user.import":
		client, body = client.WithHeader("Content-Type", "text/csv"), "username\nkim\n"
	case "keycloak.import":
		body = `{"realm": "old", "enabled": true, "clients": [], "roles": {}, "users": [{"username": "lee"}]}`
	case "realm.create_from_keycloak":
		path, body = newRealm, `{"realm": "old", "enabled": true, "clients": [], "roles": {}}`
	case "manifest.apply":
		body = `{"version": 1, "roles": [{"name": "editor"}]}`
	case "realm.create_from_manifest":
		path, body = newRealm, `{"version": 1}`
	}
	return client, path, body
}

func TestEveryChangingRouteLeavesAnEvent(t *testing.T) {
	eachControlPlane(t, func(t *testing.T, w *world) {
		for _, route := range w.Router.Table() {
			if !route.Changes || !route.Access.Authenticated() {
				continue
			}
			stayIn(w.Admin)
			var answer *servertest.Response
			if route.IsPage {
				answer = w.Admin.Post(w.realPath(route), url.Values{"csrf_token": {w.Admin.CSRF}})
			} else if client, path, body := w.prepare(route); slices.Contains(needsCeremony, route.Name) {
				answer = client.Do(route.Method, path, body)
			} else {
				answer = client.Do(route.Method, path, body)
				assert.Less(t, answer.Status, 300, "%s %s needs a sample that works: %s", route.Method, route.Path, answer.Body)
			}
			var outcomes []string
			require.NoError(t, tenancy.DB(w.Context()).Table("audit_events").Where("request_id = ?", answer.Header.Get("X-Request-Id")).Pluck("outcome", &outcomes).Error)
			assert.NotEmpty(t, outcomes, "%s %s answered %d and left no event", route.Method, route.Path, answer.Status)
		}
		stayIn(w.Admin)
		require.Equal(t, true, w.Admin.Get("/api/admin/audit/verify").Expect(200).Value("Intact"))
	})
}

func TestNoChangeWithoutItsRecord(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		db := tenancy.DB(r.Context())
		require.NoError(t, db.Exec("ALTER TABLE audit_events RENAME TO elsewhere").Error)
		refused := r.Admin.Post("/api/admin/roles", object{"Name": "editor"})
		signIn := r.Anonymous().Post("/api/account/login", object{"UserName": "admin", "Password": servertest.Password})
		require.NoError(t, db.Exec("ALTER TABLE elsewhere RENAME TO audit_events").Error)

		require.GreaterOrEqual(t, min(refused.Status, signIn.Status), 500)
		require.Empty(t, signIn.Header.Get("Set-Cookie"))
		require.NotContains(t, r.Admin.Get("/api/admin/roles").Expect(200).Body, "editor")
	})
}
