package server_test

import (
	"maps"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
)

func TestEveryItemHasAnETagAndCanBeSentBack(t *testing.T) {
	eachControlPlane(t, func(t *testing.T, w *world) {
		for _, route := range w.Router.Table() {
			if route.Method != http.MethodPatch || route.Access.IsProtocol() { // SCIM has a PATCH of its own
				continue
			}
			path := w.realPath(route)
			t.Run(route.Path, func(t *testing.T) {
				admin := w.Admin.In(t)
				item := admin.Get(path).Expect(200)
				require.NotEmpty(t, item.Header.Get("ETag"))
				admin.WithHeader("If-Match", `"old"`).Patch(path, object{}).ExpectProblem(412, "Request.OutOfDate")
				saved := admin.WithHeader("If-Match", item.Header.Get("ETag")).Patch(path, item.Body).Expect(200)
				again := admin.Get(path)
				require.Equal(t, again.Header.Get("ETag"), saved.Header.Get("ETag"), "PATCH gave %s, and GET %s", saved.Body, again.Body)
			})
		}
	})
}

func TestEveryAPIChangeHeedsIfMatchAndIdempotencyKey(t *testing.T) {
	w := newWorld(t, servertest.New(t, dbpool.SQLite, "BACKUP_URL="+t.TempDir(), "BACKUP_EVERY=8000h", ownDomains(t)).System(t))
	walk := newWalk(w)
	for _, route := range w.Router.Table() {
		if route.IsPage || !route.Changes || route.Access.IsProtocol() {
			continue
		}
		if route.Method != http.MethodPost {
			given := w.Admin.WithHeader("If-Match", `"old"`)
			assert.Contains(t, []int{404, 412}, given.Do(route.Method, pathWith(route, "1"), object{}).Status, "%s %s", route.Method, route.Path)
			continue
		}
		stayIn(w.Admin)
		a := walk.prepare(route)
		deaf := *fromAnywhere(a.by).WithHeader("Idempotency-Key", servertest.Unique("idempotency"))
		deaf.Jar = deafJar{a.by.Jar}
		body := a.raw
		if body == nil {
			body = a.fields
		}
		first, repeat := deaf.Post(a.path, body), deaf.Post(a.path, body)
		if a.undo != nil {
			a.undo()
		}
		assert.Less(t, first.Status, 400, "%s: %s", route.Path, first.Body)
		// A caller who has ended their own session is no longer the one whose key it was.
		if route.Access.Authenticated() && a.by.Get("/api/account/me").Status == http.StatusUnauthorized {
			continue
		}
		assert.Equal(t, []any{first.Status, first.Body, "true"}, []any{repeat.Status, repeat.Body, repeat.Header.Get("Idempotent-Replayed")}, route.Path)
	}
}

func TestOpenAPINamesValuesAndRequiredFields(t *testing.T) {
	d := parseDocument(t, servedDocument(t))
	client := d.Components.Schemas["Client"]
	require.ElementsMatch(t, []any{"public", "confidential"}, client.Properties["Type"].Enum)
	require.Contains(t, client.Properties["GrantTypes"].Items.Enum, "client_credentials")
	require.Subset(t, client.Required, []string{"ClientId", "CreatedAt"})
	require.Empty(t, d.bodyOf("PATCH", "/api/admin/clients/{id}").Required)

	w := newWorld(t, servertest.Shared(t, dbpool.SQLite).System(t))
	for _, route := range w.Router.Table() {
		if route.IsPage || route.Method != http.MethodPost || !strings.HasSuffix(route.Name, ".create") || d.bodyOf("POST", route.Path) == nil {
			continue
		}
		own := d.Paths[route.Path]["post"].RequestBody.Content["application/json"].Schema
		for _, field := range slices.Concat(own.Required, d.resolve(own).Required) {
			body := maps.Clone(w.sample(route.Name))
			delete(body, field)
			assert.Equal(t, 400, w.Admin.Post(w.realPath(route), body).Status, "%s is said to require %s", route.Path, field)
		}
		// What a client needs depends on its grants, and what a SAML app needs on its metadata and preset.
		if len(own.Required)+len(d.resolve(own).Required) == 0 && route.Name != "client.create" && route.Name != "saml_app.create" {
			assert.Less(t, w.Admin.Post(w.realPath(route), object{}).Status, 400, "%s is said to require nothing", route.Path)
		}
	}
}
