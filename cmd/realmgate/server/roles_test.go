package server_test

import (
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/rbac"
	"realmgate/rbac/routes"
)

// area says what an admin route is about, from its path alone, so that the test
// does not repeat the permission that the route declares.
func area(route routes.Route) string {
	path := strings.TrimPrefix(route.Path, "/api")
	if !strings.Contains(path, "/setup-links/") && (strings.HasSuffix(path, "/approve") || strings.HasSuffix(path, "/reject")) {
		return "review"
	}
	rest, isAdmin := strings.CutPrefix(path+"/", "/admin/")
	if !isAdmin {
		return ""
	}
	for name, prefixes := range map[string][]string{
		"directory": {"users/", "groups/", "roles/", "permissions/", "sessions/", "mail/", "import/users/", "export/users/"},
		"clients": {
			"clients/", "saml-apps/", "resources/", "registration/", "settings/", "limits/", "quotas/", "sign-in/", "domains/", "support-access/",
		},
		"apps":  {"apps/"},
		"audit": {"audit/", "webhooks/"},
		"trust": {"keys/", "saml-keys/", "providers/", "scim-tokens/", "setup-links/", "realms/", "fleet/"},
		// These open to any admin, and then show or change only what the caller may.
		"shared": {"locks/", "onboarding/", "overview/", "import/manifest/", "export/manifest/", "import/keycloak/"},
	} {
		if slices.ContainsFunc(prefixes, func(prefix string) bool { return strings.HasPrefix(rest, prefix) }) {
			return name
		}
	}
	if rest == "" || rest == "import/" {
		return "shared"
	}
	return "unknown"
}

func mayUse(role string, route routes.Route) bool {
	// A page with nothing but a form, and a preview, count as the change that they lead to.
	reads := route.Name == "audit.run_verify" || (route.Method == "GET" && !slices.ContainsFunc(
		[]string{"/new", "/_new", "/import/users", "/backups/{name}"}, func(end string) bool { return strings.HasSuffix(route.Path, end) }) &&
		!strings.Contains(route.Name, "create"))
	switch about := area(route); {
	case about == "" || role == rbac.Admin:
		return true
	case role == "" || about == "shared":
		return role != ""
	case role == rbac.Manager:
		return about == "clients" || about == "apps"
	case role == rbac.UserManager:
		return about == "directory"
	case role == rbac.ApplicationManager:
		return about == "apps" || about == "review"
	default:
		return reads && (role == rbac.Auditor || about != "audit")
	}
}

func TestEveryAdminRouteDeclaresAPermission(t *testing.T) {
	for _, route := range servertest.Shared(t, dbpool.SQLite).Router.Table() {
		about := area(route)
		assert.NotEqual(t, "unknown", about, "give %s an area", route.Path)
		if about != "" && route.Access.Permission() == "" {
			assert.Equal(t, "shared", about, "%s %s needs a permission", route.Method, route.Path)
			assert.Equal(t, routes.AnyAdmin(), route.Access, "%s %s", route.Method, route.Path)
		}
	}
}

func TestEveryRoleAgainstEveryRoute(t *testing.T) {
	eachControlPlane(t, func(t *testing.T, w *world) {
		fullSidebar := w.Admin.Open("/account").Expect(200).Find(".sidebar")
		for _, role := range []string{"", rbac.Admin, rbac.Manager, rbac.UserManager, rbac.ApplicationManager, rbac.Auditor, rbac.Viewer} {
			user, shown := w.NewUser(servertest.Unique("user"), strings.Fields(role)...), map[string]bool{}
			for _, link := range user.Open("/account").Expect(200).Find(".sidebar a").EachIter() {
				if page := link.AttrOr("href", ""); assert.Equal(t, 200, user.Get(page).Status, "%q is shown %s", role, page) {
					shown[page] = true
				}
			}
			for _, route := range w.Router.Table() {
				if !route.Access.Authenticated() {
					continue
				}
				// Pages get no CSRF token, which is looked at after the permission, so they change nothing.
				var body any
				if route.Method != "GET" {
					if body = "["; route.IsPage {
						body = url.Values{}
					}
				}
				answer := user.Do(route.Method, pathWith(route, "none"), body)
				require.Less(t, answer.Status, 500, "%s %s: %s", route.Method, route.Path, answer.Body)
				require.NotEqual(t, 401, answer.Status, "%s %s", route.Method, route.Path)
				denied := answer.Status == 403 && strings.Contains(answer.Body, "Auth.Forbidden")
				if area(route) != "shared" || role == "" || role == rbac.Admin {
					assert.Equal(t, mayUse(role, route), !denied, "%q on %s %s", role, route.Method, route.Path)
				}
				if route.IsPage && route.Method == "GET" && fullSidebar.Find(`a[href="`+route.Path+`"]`).Length() > 0 {
					assert.Equal(t, !denied, shown[route.Path], "%q and the sidebar's %s", role, route.Path)
				}
				if route.Changes && answer.Status < 400 {
					stayIn(user)
				}
			}
		}
	})
}
