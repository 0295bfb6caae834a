package realms

import (
	"cmp"
	"context"

	"realmgate/internal/paging"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/realms/invites"
	"realmgate/realms/users"
)

type bySlug struct {
	Slug string `path:"slug"`
}

type patchBySlug struct {
	Slug string `path:"slug"`
	Body Patch  `required:"true"`
}

type inviteBySlug struct {
	Slug string `path:"slug"`
	Body *users.Profile
}

type purgeBySlug struct {
	Slug string `path:"slug"`
	Body Purge  `required:"true"`
}

type initialAdmin struct {
	users.Profile
	ReturnTo string `doc:"Where the invite ends: an address on the origin of a redirect URI in the blueprint, or a path of the realm."`
}

func (s *Service) mountCreate(r *routes.Router, route routes.Route) {
	type Fields = NewRealm
	// The body has this name in the OpenAPI document, and a wider InitialAdmin than the Go type.
	type NewRealm struct {
		Fields
		InitialAdmin initialAdmin `doc:"UserName and Email are required, unless InviteLater is set."`
	}
	routes.API(r, route, func(ctx context.Context, in *routes.Body[NewRealm]) (Created, error) {
		wanted := in.Body.Fields
		wanted.InitialAdmin, wanted.ReturnTo = in.Body.InitialAdmin.Profile, in.Body.InitialAdmin.ReturnTo
		return s.Create(ctx, wanted)
	})
}

// Mount adds the control plane's routes and pages.
func (s *Service) Mount(r *routes.Router) {
	r = r.ControlPlane()
	const all, one = "/api/admin/realms", "/api/admin/realms/{slug}"
	read, write := routes.Needs(rbac.RealmRead), routes.Needs(rbac.RealmWrite)

	routes.API(r, routes.Get(all, "realm.list", read).Doc("List realms"),
		func(ctx context.Context, in *listInput) (paging.List[Realm], error) { return s.list(ctx, *in) })
	s.mountCreate(r, routes.Post(all, "realm.create", write.Or(rbac.RealmCreate)).Created().Doc("Create a realm and invite its first admin"))
	routes.API(r, routes.Get(one, "realm.read", read).Doc("Get a realm"),
		func(ctx context.Context, in *bySlug) (Realm, error) { return s.Inspect(ctx, in.Slug) })
	routes.API(r, routes.Patch(one, "realm.update", write).Doc("Change, deactivate or reactivate a realm"),
		func(ctx context.Context, in *patchBySlug) (Realm, error) { return s.Update(ctx, in.Slug, in.Body) })
	routes.Action(r, routes.Delete(one, "realm.deactivate", write).Doc("Deactivate a realm and keep its data"),
		func(ctx context.Context, in *bySlug) error {
			_, err := s.Update(ctx, in.Slug, Patch{IsActive: new(false)})
			return err
		})
	routes.API(r, routes.Get(one+"/bootstrap-invite", "realm.read_invite", read).Doc("Get who is invited as the first admin"),
		func(ctx context.Context, in *bySlug) (invites.FirstAdmin, error) { return s.firstAdmin(ctx, in.Slug) })
	routes.API(r, routes.Post(one+"/resend-bootstrap-invite", "realm.resend_invite", write).
		Doc("Give the first admin a new link. With an Email, invite that person instead"),
		func(ctx context.Context, in *inviteBySlug) (invites.Invite, error) {
			return s.InviteFirstAdmin(ctx, in.Slug, *cmp.Or(in.Body, &users.Profile{}))
		})
	routes.Action(r, routes.Delete(one+"/bootstrap-invite", "realm.cancel_invite", write).Doc("Cancel the first admin's invite"),
		func(ctx context.Context, in *bySlug) error { return s.CancelInvite(ctx, in.Slug) })
	routes.Action(r, routes.Post(one+"/purge", "realm.purge", write).Doc("Drop a deactivated realm's databases and destroy its key"),
		func(ctx context.Context, in *purgeBySlug) error { return s.Purge(ctx, in.Slug, in.Body) })
	routes.Action(r, routes.Post(one+"/purge-replaced", "realm.purge_replaced", write).Doc("Drop the databases that restores have replaced"),
		func(ctx context.Context, in *purgeBySlug) error { return s.PurgeReplaced(ctx, in.Slug, in.Body) })
	s.mountPages(r)
	s.mountOrphans(r)
}
