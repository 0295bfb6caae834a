package realms

import (
	"context"

	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/realms/quotas"
)

// MountQuotas adds the route and the page on which the operator sees a realm's use and sets its quotas.
func (s *Service) MountQuotas(r *routes.Router, meter *quotas.Service) {
	const page = "/admin/realms/{slug}/quotas"
	r, read := r.ControlPlane(), routes.Needs(rbac.RealmRead)
	report := func(ctx context.Context, in *bySlug) (quotas.Report, error) {
		inRealm, err := s.Operate(ctx, in.Slug)
		if err != nil {
			return quotas.Report{}, err
		}
		return meter.Report(inRealm)
	}
	show := func(ctx context.Context, v *routes.Visit) error {
		if err := v.RequireToShow(rbac.RealmRead); err != nil {
			return err
		}
		realm, err := s.store.Find(ctx, v.Param("slug"))
		if err != nil {
			return err
		}
		inputs, err := quotas.Inputs(ctx, realm)
		if err != nil {
			return err
		}
		use, _ := report(ctx, &bySlug{realm.Slug}) // quotas can be set while the database is away, and the page says that it is
		return v.Render("quotas/operator", struct {
			Slug, Name string
			Uses       []quotas.Use
			Inputs     []quotas.Input
			ReadOnly   bool
		}{realm.Slug, realm.DisplayName, use.Quotas, inputs, !rbac.Can(ctx, rbac.RealmWrite) || realm.IsControlPlane()})
	}
	routes.API(r, routes.Get("/api"+page, "realm.read_quotas", read).Doc("Get a realm's quotas and their use"), report)
	r.Page(routes.Get(page, "realm.read_quotas", read), show)
	r.Form(routes.Post(page, "realm.update", routes.Needs(rbac.RealmWrite)), func(ctx context.Context, v *routes.Visit) error {
		patch, err := quotas.Posted(v)
		if err == nil {
			_, err = s.Update(ctx, v.Param("slug"), Patch{Quotas: &patch})
		}
		return v.Finish(err, "/admin/realms/"+v.Param("slug")+"/quotas", "The quotas are saved.")
	}, show)
}
