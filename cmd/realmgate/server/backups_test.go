package server_test

import (
	"path"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/rbac/routes"
)

func (w walk) restoring(route routes.Route) attempt {
	if route.Name != "realm.restore" && route.Name != "realm.restore_copy" {
		return attempt{}
	}
	slug := w.make("/api/admin/realms")
	all := "/admin/realms/" + slug + "/backups"
	name := w.Admin.Post("/api"+all, nil).Expect(200).String("Name")
	a := attempt{by: w.Admin.Client, path: path.Join(all, name, path.Base(route.Path)), fields: object{"Confirm": slug}}
	if route.Name == "realm.restore_copy" {
		a.fields = object{"Slug": servertest.Unique("copy")}
	}
	if a.typed = (object{"Revocations": "keep"}); !route.IsPage {
		a.path = "/api" + a.path
	}
	return a
}
