package server_test

import (
	"net/http"
	"strings"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/rbac/routes"
)

// newDirectory returns the ID and the token of a new SCIM directory. It deletes the oldest, since a realm has few.
func (w *world) newDirectory() (id, token string) {
	const all = "/api/admin/scim-tokens"
	if list := w.Admin.Get(all).Expect(http.StatusOK); list.Value("Items.9") != nil {
		w.Admin.Delete(all + "/" + list.String("Items.0.Id")).Expect(http.StatusNoContent)
	}
	issued := w.Admin.Post(all, object{"Name": servertest.Unique("x")}).Expect(http.StatusCreated)
	return issued.String("Id"), issued.String("Token")
}

// provisioning covers SCIM.
func (w walk) provisioning(route routes.Route) attempt {
	if !strings.HasPrefix(route.Path, "/scim/") {
		return attempt{}
	}
	_, token := w.newDirectory()
	named := func() object {
		return object{"userName": servertest.Unique("x"), "displayName": servertest.Unique("x")}
	}
	a := attempt{by: w.Anonymous().WithBearer(token), fields: named()}
	if collection, one := strings.CutSuffix(route.Path, "/{id}"); one {
		a.path = pathWith(route, a.by.Post(collection, named()).Expect(http.StatusCreated).String("id"))
	}
	if route.Method == http.MethodPatch {
		a.fields = object{"Operations": []object{{"op": "replace", "value": named()}}}
	}
	return a
}
