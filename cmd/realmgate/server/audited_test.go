package server_test

import (
	"cmp"
	"encoding/json"
	"fmt"
	"maps"
	"net/url"
	"path"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/rbac/routes"
	"realmgate/tenancy"
)

// unrecorded are the only POST routes that need leave no event, each with the reason.
var unrecorded = map[string]string{
	"oauth.introspect": "only reads",
	"oauth.userinfo":   "only reads",
	"oauth.push":       "parks a request, which is recorded when a person approves it",
	"oauth.device":     "parks a request, which is recorded when a person approves it",
	"oauth.token":      "issues tokens for what was recorded when it was granted",
	"launcher.refresh": "issues tokens for what was recorded when it was granted",
}

// attempt is a request with which a route succeeds.
type attempt struct {
	by   *servertest.Client
	path string
	// fields go as JSON to the API, and are typed into the form of a page.
	fields object
	// typed are further fields that only the page has.
	typed object
	// raw replaces the fields of a route that takes something else than a JSON object.
	raw any
	// page holds the form, if it is not near the path.
	page *servertest.Response
	// in is the realm whose audit log gets the event, if that is not the walk's.
	in *servertest.Realm
	// undo takes back a setting that would be in the way of other routes.
	undo func()
}

func (a attempt) send(route routes.Route) *servertest.Response {
	if a.undo != nil {
		defer a.undo()
	}
	switch by := fromAnywhere(a.by); {
	case a.raw != nil:
		return by.Do(route.Method, a.path, a.raw)
	case !route.IsPage:
		return by.Do(route.Method, a.path, a.fields)
	default:
		action, values := a.form()
		values.Set("csrf_token", by.CSRF)
		typeInto(values, "", a.fields)
		typeInto(values, "", a.typed)
		return by.Post(action, values)
	}
}

// form finds the form that posts to the path, for the fields that it brings along.
func (a attempt) form() (action string, values url.Values) {
	if a.page != nil {
		return a.page.FormTo(a.path)
	}
	for _, near := range []string{a.path, path.Dir(a.path)} {
		if action, values = a.by.Get(near).FormTo(a.path); action != "" {
			return action, values
		}
	}
	return a.path, values
}

func typeInto(values url.Values, prefix string, fields object) {
	for name, value := range fields {
		switch value := value.(type) {
		case object:
			typeInto(values, prefix+name+".", value)
		case []string:
			values[prefix+name] = value
		case json.RawMessage:
			values.Set(prefix+name, string(value))
		case string, int:
			values.Set(prefix+name, fmt.Sprint(value))
		}
	}
}

func TestEveryChangingRouteLeavesAnEvent(t *testing.T) {
	eachControlPlane(t, func(t *testing.T, w *world) {
		walk, unused := newWalk(w), maps.Clone(unrecorded)
		for _, route := range w.Router.Table() {
			if !route.Changes {
				continue
			}
			if delete(unused, route.Name); unrecorded[route.Name] != "" {
				continue
			}
			stayIn(w.Admin)
			a := walk.prepare(route)
			answer := a.send(route)
			if !assert.Less(t, answer.Status, 400, "%s %s needs an attempt that works: %s", route.Method, route.Path, complaint(answer)) {
				continue
			}
			var outcomes []string
			require.NoError(t, tenancy.DB(cmp.Or(a.in, w.Realm).Context()).Table("audit_events").Where("request_id = ?", answer.Header.Get("X-Request-Id")).Pluck("outcome", &outcomes).Error)
			assert.Contains(t, outcomes, "success", "%s %s answered %d %s and left no event", route.Method, route.Path, answer.Status, answer.Header.Get("Location"))
		}
		assert.Empty(t, unused, "these exceptions are no longer needed")
		stayIn(w.Admin)
		require.Equal(t, true, w.Admin.Get("/api/admin/audit/verify").Expect(200).Value("Intact"))
	})
}

func complaint(answer *servertest.Response) string {
	if strings.HasPrefix(answer.Header.Get("Content-Type"), "text/html") {
		return answer.Find("[role=alert], .sheet").Text()
	}
	return answer.Body
}

func TestEveryConsoleActionHasAnAPIRoute(t *testing.T) {
	table := servertest.Shared(t, dbpool.SQLite).Router.Table()
	for _, page := range table {
		if !page.IsPage || !page.Changes || !strings.HasPrefix(page.Path, "/admin/") {
			continue
		}
		name := strings.Replace(page.Name, "realm.reactivate", "realm.update", 1) // PATCH IsActive
		assert.True(t, slices.ContainsFunc(table, func(api routes.Route) bool {
			return !api.IsPage && api.Name == name && api.Summary != "" && api.Access == page.Access
		}), "POST %s has no documented API route %s under the same rule", page.Path, name)
	}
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
