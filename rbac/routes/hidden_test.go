package routes_test

import (
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/gin-gonic/gin"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/internal/testenv"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/tenancy"
)

func TestMain(m *testing.M) { servertest.Main(m) }

var parameter = regexp.MustCompile(`\{\w+\}`)

func controlPlaneRoutes(t *testing.T, r *servertest.Realm) (found []routes.Route) {
	for _, route := range r.Router.Table() {
		if tenancy.ControlPlanePath(route.Path) {
			route.Path = parameter.ReplaceAllString(route.Path, "system")
			found = append(found, route)
		}
	}
	require.NotEmpty(t, found)
	return found
}

func TestEachLayerHoldsAlone(t *testing.T) {
	testenv.Engines(t, func(t *testing.T, dialect dbpool.Dialect) {
		tenant := servertest.New(t, dialect).NewRealm(t)
		for layer, status := range map[string]int{"gate": 404, "group": 404, "permission": 403} {
			restore := tenant.Router.KeepOnly(layer)
			for _, route := range controlPlaneRoutes(t, tenant) {
				tenant.Admin.Do(route.Method, route.Path, nil).Expect(status)
			}
			if layer != "permission" {
				tenant.Anonymous().WithHeader("Host", "nobody.localhost").Get("/api/admin/realms").Expect(404)
			}
			restore()
		}
		// With all three out the list leaks, so it was each layer that held it.
		defer tenant.Router.KeepOnly("none")()
		tenant.Admin.Get("/api/admin/realms").Expect(200)
	})
}

func TestForgedPermissionsGrantNothing(t *testing.T) {
	testenv.Engines(t, func(t *testing.T, dialect dbpool.Dialect) {
		tenant := servertest.New(t, dialect).NewRealm(t)
		ctx := tenant.Context()
		require.NoError(t, tenancy.DB(ctx).Exec(`INSERT INTO roles (id, name, name_key, description, permissions, owner)
			VALUES ('forged', 'forged', 'forged', '', '["control-plane:realm:read", "*", "idp:*:*"]', '')`).Error)
		tenancy.Changed(ctx)
		forger := tenant.NewUser("forger", "forged")
		defer tenant.Router.KeepOnly("permission")()
		forger.Get("/api/admin/realms").Expect(403)
		require.Empty(t, forger.Get("/api/account/me").Value("Permissions"))
	})
}

// shape is a response without the parts that differ between any two.
func shape(r *servertest.Response) (int, http.Header, string) {
	body := strings.ReplaceAll(r.Body, r.Header.Get("X-Request-Id"), "")
	r.Header.Del("X-Request-Id")
	r.Header.Del("Date")
	return r.Status, r.Header, body
}

func TestHiddenRoutesLookLikeUnknownOnes(t *testing.T) {
	servertest.Each(t, func(t *testing.T, tenant *servertest.Realm) {
		paths := []string{"/api/admin/realms/", "/admin/realms/", "/api/admin/%72ealms", "/api/admin/%66leet/blueprints", "/admin/fleet",
			"/api/admin/realms?limit=%zz"}
		for _, route := range controlPlaneRoutes(t, tenant) {
			paths = append(paths, route.Path)
		}
		anonymous := tenant.Anonymous()
		for _, client := range []*servertest.Client{
			anonymous, tenant.Admin.Client, tenant.Admin.WithHeader("Accept", "text/html"),
			anonymous.WithBearer("nonsense"), tenant.Admin.WithHeader("Origin", "https://elsewhere.example"),
		} {
			for _, method := range []string{"GET", "HEAD", "POST", "PUT", "PATCH", "DELETE", "OPTIONS", "TRACE"} {
				wantStatus, wantHeader, wantBody := shape(client.Do(method, "/api/admin/never", nil).Expect(404))
				for _, path := range paths {
					status, header, body := shape(client.Do(method, path, nil))
					require.Equal(t, []any{wantStatus, wantHeader, wantBody}, []any{status, header, body}, "%s %s", method, path)
				}
			}
		}
		require.Empty(t, tenant.Events("realm.list"))
	})
}

func TestTenantsAreNotToldOfTheControlPlane(t *testing.T) {
	servertest.Each(t, func(t *testing.T, tenant *servertest.Realm) {
		system := tenant.System(t)
		for _, path := range []string{"/api/openapi.json", "/admin"} {
			require.Contains(t, system.Admin.Open(path).Expect(200).Body, "/admin/realms")
			require.NotRegexp(t, `(?i)admin/realms|admin/fleet|control.plane|InitialAdmin|system realm|break.glass`, tenant.Admin.Open(path).Expect(200).Body)
		}
		require.NotContains(t, tenant.Admin.Get("/api/account/me").Body, "control-plane")
	})
}

func TestUnguardedRoutesCannotBeAdded(t *testing.T) {
	r := servertest.New(t, dbpool.SQLite).Router
	handle := func(*gin.Context) error { return nil }
	require.Panics(t, func() { r.Raw(routes.Route{Method: "GET", Path: "/api/admin/new", Name: "new.read"}, handle) })
	require.Panics(t, func() { r.Raw(routes.Get("/api/admin/new", "new.read", routes.Needs("")), handle) })
	require.Panics(t, func() { r.Raw(routes.Get("/api/admin/realms-new", "new.read", routes.Needs(rbac.RealmRead)), handle) })
	require.Panics(t, func() { r.Raw(routes.Get("/api/admin/fleet/new", "new.read", routes.Needs(rbac.UsageRead)), handle) })
	require.Panics(t, func() {
		r.ControlPlane().Raw(routes.Get("/admin/fleet/new", "new.read", routes.Needs(rbac.UsageRead).Or(rbac.UserRead)), handle)
	})
	require.Panics(t, func() {
		r.ControlPlane().Raw(routes.Get("/api/admin/realms-new", "new.read", routes.Needs(rbac.UserRead)), handle)
	})
}
