package server_test

import (
	"strings"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/rbac/routes"
)

const sampleBlueprint = "Clients: [{ClientId: product, Locked: true, GrantTypes: [client_credentials]}]\n"

func (w *world) blueprint() string {
	return w.Admin.Post("/api/admin/fleet/blueprints", w.sample("blueprint.create")).Expect(201).String("Name")
}

func (w *world) follower(blueprint, slug string) string {
	body := object{"Slug": slug, "DisplayName": slug, "InviteLater": true, "Blueprint": blueprint}
	return w.Admin.Post("/api/admin/realms", body).Expect(201).String("Realm.Slug")
}

// rollout returns one that is paused after a canary which failed.
func (w *world) rollout() string {
	name := w.blueprint()
	w.follower(name, servertest.Unique("a"))
	last := w.follower(name, servertest.Unique("b"))
	w.Admin.Patch("/api/admin/fleet/blueprints/"+name, object{"Manifest": "Roles: [{Name: '${realm.metadata.missing}'}]"}).Expect(200)
	id := w.Admin.Post("/api/admin/fleet/rollouts", object{"Blueprint": name, "Canary": 1}).Expect(202).String("Id")
	_, err := w.Blueprints.Await(w.Context(), id)
	require.NoError(w.t, err)
	// The lease keeps the last realm pending, so that the rollout never ends by itself.
	held := w.Store.Registry(w.Context()).Exec("UPDATE rollout_realms SET lease_until = '2999-01-01' WHERE slug = ?", last)
	require.NoError(w.t, held.Error)
	return id
}

// rollingOut covers blueprints, rollouts and metadata.
func (w walk) rollingOut(route routes.Route) attempt {
	a := attempt{by: w.Admin.Client}
	switch {
	case route.Name == "rollout.create":
		name := w.blueprint()
		a.path, a.fields = pathWith(route, name), object{"Blueprint": name}
	case route.Name == "rollout.pause":
		id := w.rollout()
		w.Admin.Post("/api/admin/fleet/rollouts/"+id+"/resume", nil).Expect(200)
		a.path = pathWith(route, id)
	case route.Name == "realm.rotate_secret":
		a.path, a.fields = pathWith(route, w.follower(w.blueprint(), servertest.Unique("x"))), object{"ClientId": "product"}
	case route.Path == "/admin/realms/{slug}/metadata":
		a.path, a.typed = w.realPath(route), object{"Metadata": "plan=pro"}
	case strings.HasSuffix(route.Path, "/drift/blueprint"):
		a.path, a.fields = w.realPath(route), object{"Blueprint": w.blueprint()}
	default:
		return attempt{}
	}
	return a
}
