package realms

import (
	"context"
	"net/http"

	"realmgate/internal/paging"
	"realmgate/internal/text"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/realms/invites"
	"realmgate/realms/outbox"
	"realmgate/realms/users"
	"realmgate/tenancy"
)

type listPage struct {
	paging.List[Realm]
	CanWrite bool
	Filters  []string
	Orphans  int
}

type newPage struct {
	BaseDomain string
	Servers    []string
	Blueprints []string
}

type realmPage struct {
	Realm
	Origin           string
	MetadataLines    []string
	Backups          storedBackups
	CanWrite         bool
	CanSeeBlueprints bool
	// First is empty when the realm's database can't be read.
	First invites.FirstAdmin
	// Undelivered is the first admin's invite, if its mail is in trouble.
	Undelivered []outbox.Mail
}

func (s *Service) mountPages(r *routes.Router) {
	// A slug can't hold an underscore, so _new is never a realm.
	const all, one = "/admin/realms", "/admin/realms/{slug}"
	read, write := routes.Needs(rbac.RealmRead), routes.Needs(rbac.RealmWrite)
	create := write.Or(rbac.RealmCreate)

	r.Page(routes.Get(all, "realm.list", read).InNav(routes.ControlPlane, 0, "Realms", "globe"), s.showList)
	r.Page(routes.Get(all+"/_new", "realm.create", create).InNav(routes.ControlPlane, 9, "New realm", "plus"), s.showNew)
	r.Form(routes.Post(all, "realm.create", create), s.postNew, s.showNew)
	r.Page(routes.Get(one, "realm.read", read), s.showRealm)
	r.Form(routes.Post(one, "realm.update", write), s.postPatch("The realm is saved.", func(v *routes.Visit) Patch {
		return Patch{DisplayName: new(v.Field("DisplayName")), Description: new(v.Field("Description"))}
	}), s.showRealm)
	r.Form(routes.Post(one+"/metadata", "realm.update", write), s.postMetadata, s.showRealm)
	r.Form(routes.Post(one+"/domains", "realm.update", write), s.postDomains, s.showRealm)
	r.Form(routes.Post(one+"/deactivate", "realm.deactivate", write), s.postPatch("The realm is deactivated. Its data is kept.",
		func(*routes.Visit) Patch { return Patch{IsActive: new(false)} }), s.showRealm)
	r.Form(routes.Post(one+"/reactivate", "realm.reactivate", write), s.postPatch("The realm answers again.",
		func(*routes.Visit) Patch { return Patch{IsActive: new(true)} }), s.showRealm)
	r.Form(routes.Post(one+"/resend-invite", "realm.resend_invite", write), s.postResend, s.showRealm)
	r.Form(routes.Post(one+"/invite", "realm.resend_invite", write), s.postResend, s.showRealm)
	r.Form(routes.Post(one+"/cancel-invite", "realm.cancel_invite", write), func(ctx context.Context, v *routes.Visit) error {
		return v.Finish(s.CancelInvite(ctx, v.Param("slug")), all+"/"+v.Param("slug"), "The invite is cancelled, and its link no longer works.")
	}, s.showRealm)
	r.Form(routes.Post(one+"/purge", "realm.purge", write), s.postPurge, s.showRealm)
	r.Form(routes.Post(one+"/purge-replaced", "realm.purge_replaced", write), s.postPurgeReplaced, s.showRealm)
}

func (s *Service) showList(ctx context.Context, v *routes.Visit) error {
	filters := text.CleanList(v.QueryArray("metadata"))
	list, err := s.list(ctx, listInput{Query: v.Paging(), Waiting: v.Query("waiting") == "true", Metadata: filters})
	if err != nil {
		return err
	}
	return v.Render("realms/list", listPage{list, rbac.Can(ctx, rbac.RealmWrite) || rbac.Can(ctx, rbac.RealmCreate), filters, s.store.Stats().Orphans})
}

func (s *Service) showNew(ctx context.Context, v *routes.Visit) (err error) {
	page := newPage{BaseDomain: s.store.Settings.BaseDomain, Servers: s.store.Servers()}
	if s.blueprints != nil {
		if page.Blueprints, err = s.blueprints.Names(ctx); err != nil {
			return err
		}
	}
	return v.Render("realms/new", page)
}

func (s *Service) postNew(ctx context.Context, v *routes.Visit) error {
	metadata, err := ParseMetadata(v.List("Metadata"))
	if err != nil {
		return err
	}
	created, err := s.Create(ctx, NewRealm{
		Slug: v.Field("Slug"), DisplayName: v.Field("DisplayName"), Description: v.Field("Description"), Domains: v.List("Domains"),
		Server: v.Field("Server"), InviteLater: v.Checked("InviteLater"), Metadata: metadata,
		Blueprint: v.Field("Blueprint"), ReturnTo: v.Field("InitialAdmin.ReturnTo"),
		InitialAdmin: users.Profile{
			UserName: v.Field("InitialAdmin.UserName"), Email: v.Field("InitialAdmin.Email"),
			Firstname: v.Field("InitialAdmin.Firstname"), Lastname: v.Field("InitialAdmin.Lastname"),
		},
	})
	if err != nil {
		return err
	}
	if created.InitialAdminInvite.MagicLinkURL == "" && len(created.Secrets) == 0 && rbac.Can(ctx, rbac.RealmRead) {
		return v.Redirect("/admin/realms/"+created.Realm.Slug, "The realm is ready.")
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
	page.MetadataLines, page.CanSeeBlueprints = metadataLines(page.Metadata), rbac.Can(ctx, rbac.BlueprintRead)
	// A realm whose database is down must still be manageable.
	if page.Database.Health != tenancy.Unreachable {
		s.addFirstAdmin(inRealm, &page)
	}
	if !v.Unseen() {
		page.Backups = s.listBackups(ctx, page.Realm)
	}
	if page.First.State != "" && v.Request.Method == http.MethodGet {
		s.refreshNote(inRealm)
	}
	return v.Render("realms/realm", page)
}

// addFirstAdmin leaves out what it can't read. The page's Database says why.
func (s *Service) addFirstAdmin(inRealm context.Context, page *realmPage) {
	first, err := s.invites.FirstAdmin(inRealm)
	if err != nil {
		return
	}
	if page.First = first; !first.Awaited() {
		return
	}
	trouble, _ := outbox.TroubleOf(inRealm, first.Email)
	for _, mail := range trouble.Latest {
		if mail.Kind == outbox.Invite {
			page.Undelivered = append(page.Undelivered, mail)
		}
	}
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

func (s *Service) postMetadata(ctx context.Context, v *routes.Visit) error {
	metadata, err := ParseMetadata(v.List("Metadata"))
	if err == nil {
		_, err = s.Update(ctx, v.Param("slug"), Patch{Metadata: &metadata})
	}
	return v.Finish(err, "/admin/realms/"+v.Param("slug"), "The metadata is saved.")
}

func (s *Service) postResend(ctx context.Context, v *routes.Visit) error {
	realm, err := s.Get(ctx, v.Param("slug"))
	if err != nil {
		return err
	}
	invite, err := s.InviteFirstAdmin(ctx, realm.Slug, users.Profile{
		UserName: v.Field("UserName"), Email: v.Field("Email"), Firstname: v.Field("Firstname"), Lastname: v.Field("Lastname"),
	})
	if err != nil {
		return err
	}
	return v.Render("realms/invite", Created{Realm: realm, InitialAdminInvite: invite})
}

func (s *Service) postPurge(ctx context.Context, v *routes.Visit) error {
	if err := s.Purge(ctx, v.Param("slug"), Purge{Confirm: v.Field("confirm"), DeleteBackups: v.Checked("DeleteBackups")}); err != nil {
		return err
	}
	return v.Redirect("/admin/realms", "The realm "+v.Param("slug")+" is purged.")
}

func (s *Service) postPurgeReplaced(ctx context.Context, v *routes.Visit) error {
	if err := s.PurgeReplaced(ctx, v.Param("slug"), Purge{Confirm: v.Field("confirm")}); err != nil {
		return err
	}
	return v.Redirect("/admin/realms/"+v.Param("slug"), "The replaced databases are dropped.")
}
