package realms

import (
	"context"
	"slices"

	"realmgate/internal/paging"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/realms/users"
	"realmgate/tenancy"
)

type listPage struct {
	paging.List[Realm]
	CanWrite bool
	Orphans  int
}

type newPage struct {
	BaseDomain string
	Servers    []string
}

type realmPage struct {
	Realm
	Origin   string
	CanWrite bool
	// Invited is the first admin, while they have not accepted.
	Invited *users.Profile
}

func (s *Service) mountPages(r *routes.Router) {
	// A slug can't hold an underscore, so _new is never a realm.
	const all, one = "/admin/realms", "/admin/realms/{slug}"
	read, write := routes.Needs(rbac.RealmRead), routes.Needs(rbac.RealmWrite)

	r.Page(routes.Get(all, "realm.list", read).InNav(routes.ControlPlane, 0, "Realms", "globe"), s.showList)
	r.Page(routes.Get(all+"/_new", "realm.create", write), s.showNew)
	r.Form(routes.Post(all, "realm.create", write), s.postNew, s.showNew)
	r.Page(routes.Get(one, "realm.read", read), s.showRealm)
	r.Form(routes.Post(one, "realm.update", write), s.postPatch("The realm is saved.", func(v *routes.Visit) Patch {
		return Patch{DisplayName: new(v.Field("DisplayName")), Description: new(v.Field("Description"))}
	}), s.showRealm)
	r.Form(routes.Post(one+"/domains", "realm.update", write), s.postDomains, s.showRealm)
	r.Form(routes.Post(one+"/deactivate", "realm.deactivate", write), s.postPatch("The realm is deactivated. Its data is kept.",
		func(*routes.Visit) Patch { return Patch{IsActive: new(false)} }), s.showRealm)
	r.Form(routes.Post(one+"/reactivate", "realm.reactivate", write), s.postPatch("The realm answers again.",
		func(*routes.Visit) Patch { return Patch{IsActive: new(true)} }), s.showRealm)
	r.Form(routes.Post(one+"/resend-invite", "realm.resend_invite", write), s.postResend, s.showRealm)
	r.Form(routes.Post(one+"/purge", "realm.purge", write), s.postPurge, s.showRealm)
	r.Form(routes.Post(one+"/purge-replaced", "realm.purge_replaced", write), s.postPurgeReplaced, s.showRealm)
}

func (s *Service) showList(ctx context.Context, v *routes.Visit) error {
	list, err := s.List(ctx, v.Paging())
	if err != nil {
		return err
	}
	return v.Render("realms/list", listPage{list, rbac.Can(ctx, rbac.RealmWrite), s.store.Stats().Orphans})
}

func (s *Service) showNew(_ context.Context, v *routes.Visit) error {
	return v.Render("realms/new", newPage{s.store.Settings.BaseDomain, s.store.Servers()})
}

func (s *Service) postNew(ctx context.Context, v *routes.Visit) error {
	created, err := s.Create(ctx, NewRealm{
		Slug: v.Field("Slug"), DisplayName: v.Field("DisplayName"), Description: v.Field("Description"), Domains: v.List("Domains"),
		Server: v.Field("Server"),
		InitialAdmin: users.Profile{
			UserName: v.Field("InitialAdmin.UserName"), Email: v.Field("InitialAdmin.Email"),
			Firstname: v.Field("InitialAdmin.Firstname"), Lastname: v.Field("InitialAdmin.Lastname"),
		},
	})
	if err != nil {
		return err
	}
	return v.Render("realms/invite", created)
}

func (s *Service) showRealm(ctx context.Context, v *routes.Visit) error {
	inRealm, err := s.Operate(ctx, v.Param("slug"))
	if err != nil {
		return err
	}
	page := realmPage{Origin: tenancy.PrimaryOrigin(inRealm), CanWrite: rbac.Can(ctx, rbac.RealmWrite)}
	if page.Realm, err = s.Inspect(ctx, v.Param("slug")); err != nil {
		return err
	}
	// A realm whose database is down must still be manageable.
	if page.Database.Health != tenancy.Unreachable {
		page.Invited, _ = s.invites.PendingInitial(inRealm)
	}
	return v.Render("realms/realm", page)
}

func (s *Service) postPatch(done string, read func(*routes.Visit) Patch) routes.Handler {
	return func(ctx context.Context, v *routes.Visit) error {
		realm, err := s.Update(ctx, v.Param("slug"), read(v))
		if err != nil {
			return err
		}
		return v.Redirect("/admin/realms/"+realm.Slug, done)
	}
}

// postDomains leaves the primary to the usual rule unless another was chosen.
func (s *Service) postDomains(ctx context.Context, v *routes.Visit) error {
	realm, err := s.Get(ctx, v.Param("slug"))
	if err != nil {
		return err
	}
	return s.postPatch("The domains are saved.", func(v *routes.Visit) Patch {
		patch := Patch{Domains: new(v.List("Domains"))}
		if chosen := v.Field("PrimaryDomain"); chosen != realm.PrimaryDomain && slices.Contains(realm.Domains, chosen) {
			patch.PrimaryDomain = &chosen
		}
		return patch
	})(ctx, v)
}

func (s *Service) postResend(ctx context.Context, v *routes.Visit) error {
	realm, err := s.Get(ctx, v.Param("slug"))
	if err != nil {
		return err
	}
	invite, err := s.ResendInvite(ctx, realm.Slug)
	if err != nil {
		return err
	}
	return v.Render("realms/invite", Created{Realm: realm, InitialAdminInvite: invite})
}

func (s *Service) postPurge(ctx context.Context, v *routes.Visit) error {
	if err := s.Purge(ctx, v.Param("slug"), Purge{v.Field("confirm")}); err != nil {
		return err
	}
	return v.Redirect("/admin/realms", "The realm "+v.Param("slug")+" is purged.")
}

func (s *Service) postPurgeReplaced(ctx context.Context, v *routes.Visit) error {
	if err := s.PurgeReplaced(ctx, v.Param("slug"), Purge{v.Field("confirm")}); err != nil {
		return err
	}
	return v.Redirect("/admin/realms/"+v.Param("slug"), "The replaced databases are dropped.")
}
