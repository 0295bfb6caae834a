package fleet

import (
	"context"
	"fmt"
	"strconv"

	"realmgate/internal/paging"
	"realmgate/internal/problem"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/realms"
	"realmgate/realms/imports"
)

const blueprintsPage = "/admin/fleet/blueprints"

type blueprintList struct {
	paging.List[Blueprint]
	CanWrite bool
}

type blueprintPage struct {
	Blueprint
	CanWrite bool
	// Latest is the number of the newest version. The page may show an earlier one.
	Latest    int64
	Versions  paging.List[Blueprint]
	Followers paging.List[Follower]
}

type driftPage struct {
	realms.Realm
	Names               []string
	CanAttach, CanWrite bool
	// Version is the one that the realm has, and Latest the one that Report compares it with.
	Version, Latest int64
	Report          *imports.Report
	// Trouble says why there is no Report.
	Trouble string
}

func (b *Blueprints) mountBlueprintPages(r *routes.Router) {
	// A name can't hold an underscore, so _new is never a blueprint.
	const one, drift = blueprintsPage + "/{name}", "/admin/realms/{slug}/drift"
	read, write := routes.Needs(rbac.BlueprintRead), routes.Needs(rbac.BlueprintWrite)
	showNew := func(_ context.Context, v *routes.Visit) error { return v.Render("blueprints/new", nil) }

	r.Page(routes.Get(blueprintsPage, "blueprint.list", read).InNav(routes.ControlPlane, 1, "Blueprints", "file"), b.showBlueprints)
	r.Page(routes.Get(blueprintsPage+"/_new", "blueprint.create", write), showNew)
	r.Form(routes.Post(blueprintsPage, "blueprint.create", write), func(ctx context.Context, v *routes.Visit) error {
		saved, err := b.Create(ctx, v.Field("Name"), v.Field("Manifest"))
		return v.Finish(err, blueprintsPage+"/"+saved.Name, "The blueprint is saved. Choose it when you create a realm.")
	}, showNew)
	r.Page(routes.Get(one, "blueprint.read", read), b.showBlueprint)
	r.Form(routes.Post(one, "blueprint.update", write), func(ctx context.Context, v *routes.Visit) error {
		saved, err := b.Update(ctx, v.Param("name"), v.Field("Manifest"))
		return v.Finish(err, blueprintsPage+"/"+saved.Name, fmt.Sprintf("Version %d is the latest. Realms get it by a rollout.", saved.Version))
	}, b.showBlueprint)
	r.Form(routes.Post(one+"/delete", "blueprint.delete", write), func(ctx context.Context, v *routes.Visit) error {
		return v.Finish(b.Delete(ctx, v.Param("name")), blueprintsPage, "The blueprint is deleted.")
	}, b.showBlueprint)
	r.Page(routes.Get(one+"/realms", "blueprint.list_realms", read), b.showFollowers)
	r.Form(routes.Post(one+"/rollouts", "rollout.create", write), b.postRollout, b.showFollowers)
	r.Page(routes.Get(one+"/versions", "blueprint.list_versions", read), b.showVersions)

	r.Page(routes.Get(drift, "realm.read_drift", read), b.showDrift)
	r.Form(routes.Post(drift+"/blueprint", "realm.update", routes.Needs(rbac.RealmWrite)), b.postAttach, b.showDrift)
	r.Form(routes.Post(drift+"/rotate-secret", "realm.rotate_secret", write), b.postRotation, b.showDrift)
}

func (b *Blueprints) showBlueprints(ctx context.Context, v *routes.Visit) error {
	list, err := b.List(ctx, v.Paging())
	if err != nil {
		return err
	}
	return v.Render("blueprints/list", blueprintList{list, rbac.Can(ctx, rbac.BlueprintWrite)})
}

func (b *Blueprints) blueprintPage(ctx context.Context, v *routes.Visit) (page blueprintPage, err error) {
	if err := v.RequireToShow(rbac.BlueprintRead); err != nil {
		return page, err
	}
	page.Blueprint, err = b.Get(ctx, v.Param("name"), 0)
	page.Latest, page.CanWrite = page.Version, rbac.Can(ctx, rbac.BlueprintWrite)
	return page, err
}

func (b *Blueprints) showBlueprint(ctx context.Context, v *routes.Visit) error {
	page, err := b.blueprintPage(ctx, v)
	if err != nil {
		return err
	}
	return v.Render("blueprints/blueprint", page)
}

func (b *Blueprints) showVersions(ctx context.Context, v *routes.Visit) error {
	page, err := b.blueprintPage(ctx, v)
	if err == nil {
		page.Versions, err = b.versions(ctx, page.Name, v.Paging())
	}
	if version, _ := strconv.ParseInt(v.Query("version"), 10, 64); err == nil && version != 0 {
		page.Blueprint, err = b.Get(ctx, page.Name, version)
	}
	if err != nil {
		return err
	}
	return v.Render("blueprints/versions", page)
}

func (b *Blueprints) showFollowers(ctx context.Context, v *routes.Visit) error {
	page, err := b.blueprintPage(ctx, v)
	if err == nil {
		page.Followers, err = b.followers(ctx, &followersInput{page.Name, v.Paging(), v.Query("behind") == "true"})
	}
	if err != nil {
		return err
	}
	return v.Render("blueprints/realms", page)
}

func (b *Blueprints) showDrift(ctx context.Context, v *routes.Visit) (err error) {
	if err := v.RequireToShow(rbac.BlueprintRead); err != nil {
		return err
	}
	page := driftPage{CanWrite: rbac.Can(ctx, rbac.BlueprintWrite)}
	if page.Realm, err = b.realms.Get(ctx, v.Param("slug")); err != nil {
		return err
	}
	if page.Names, err = b.Names(ctx); err != nil {
		return err
	}
	page.CanAttach = page.CanWrite && rbac.Can(ctx, rbac.RealmWrite) && !page.IsControlPlane
	if page.Blueprint != "" && !v.Unseen() {
		// A realm whose database is down, or that its blueprint no longer fits, can still be detached.
		if err := b.addDrift(ctx, &page); err != nil {
			page.Trouble = explain(problem.From(err))
		}
	}
	return v.Render("blueprints/drift", page)
}

func (b *Blueprints) addDrift(ctx context.Context, page *driftPage) error {
	latest, err := b.read(ctx, page.Blueprint, 0)
	if err != nil {
		return err
	}
	inRealm, err := b.realms.Operate(ctx, page.Slug)
	if err != nil {
		return err
	}
	applied, err := b.manifests.Applied(inRealm)
	if page.Latest = latest.Version; applied.Blueprint == page.Blueprint {
		page.Version = applied.Version
	}
	if err == nil {
		page.Report, err = b.Drift(ctx, page.Slug, page.Latest)
	}
	return err
}

func (b *Blueprints) postAttach(ctx context.Context, v *routes.Visit) error {
	realm, err := b.realms.Update(ctx, v.Param("slug"), realms.Patch{Blueprint: new(v.Field("Blueprint"))})
	if err == nil && len(realm.Secrets) > 0 {
		return v.Render("blueprints/secrets", realm)
	}
	return v.Finish(err, "/admin/realms/"+realm.Slug+"/drift", "The realm's blueprint is saved.")
}

func (b *Blueprints) postRotation(ctx context.Context, v *routes.Visit) error {
	hours, err := v.Int("OverlapHours")
	if err != nil {
		return err
	}
	secret, err := b.RotateSecret(ctx, v.Param("slug"), Rotation{v.Field("ClientId"), hours * 3600})
	if err != nil {
		return err
	}
	return v.Render("blueprints/secrets", realms.Realm{Slug: v.Param("slug"), Secrets: []realms.Secret{secret}})
}
