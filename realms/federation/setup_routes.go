package federation

import (
	"cmp"
	"context"

	"realmgate/internal/paging"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/tenancy"
)

const setupConsolePath = "/admin/setup-links"

type setupListPage struct {
	paging.List[setupLink]
	CanWrite bool
}

type setupReviewPage struct {
	Link setupLink
	// Provider is nil if none was prepared. Linked counts the accounts that its issuer could open already.
	Provider         *Provider
	Linked           int64
	Proven, CanWrite bool
}

type approveRequest struct {
	ID   string `path:"id"`
	Body *setupApproval
}

func (s *Service) mountSetup(r *routes.Router) {
	const all, one = "/api" + setupConsolePath, "/api" + setupConsolePath + "/{id}"
	read, write := routes.Needs(rbac.ProviderRead), routes.Needs(rbac.ProviderWrite)
	routes.API(r, routes.Get(all, "setup_link.list", read).Doc("List the set-up links"),
		func(ctx context.Context, q *paging.Query) (paging.List[setupLink], error) {
			return listSetupLinks(ctx, *q)
		})
	routes.API(r, routes.Post(all, "setup_link.create",
		write).Created().Doc("Create a link with which an IT department prepares a connection"),
		func(ctx context.Context, in *routes.Body[newSetupLink]) (issuedSetupLink, error) {
			return s.createSetupLink(ctx, in.Body)
		})
	routes.API(r, routes.Get(one, "setup_link.read", read).Doc("Get a set-up link"),
		func(ctx context.Context, in *routes.ID) (setupLink, error) {
			l, err := findSetupLink(ctx, "id", in.ID)
			if err != nil {
				return setupLink{}, err
			}
			return l.view(ctx), nil
		})
	routes.API(r, routes.Post(one+"/approve", "setup_link.approve", write).Doc("Turn on what a set-up link has prepared"),
		func(ctx context.Context, in *approveRequest) (setupLink, error) {
			return s.approveSetup(ctx, in.ID, *cmp.Or(in.Body, &setupApproval{}))
		})
	routes.Action(r, routes.Delete(one, "setup_link.delete", write).Doc("Delete a set-up link, with what it prepared and nobody approved"),
		func(ctx context.Context, in *routes.ID) error { return s.deleteSetupLink(ctx, in.ID) })

	r.Page(routes.Get(setupConsolePath, "setup_link.list", read).InNav(routes.Security, 24, "Set-up links", "link"), showSetupLinks)
	r.Form(routes.Post(setupConsolePath, "setup_link.create", write), s.postSetupLink, showSetupLinks)
	r.Page(routes.Get(setupConsolePath+"/{id}", "setup_link.read", read), s.showSetupReview)
	r.Form(routes.Post(setupConsolePath+"/{id}/approve", "setup_link.approve", write), func(ctx context.Context, v *routes.Visit) error {
		l, err := s.approveSetup(ctx, v.Param("id"),
			setupApproval{v.Checked("CreateUsers"), v.Checked("LinkByEmail"), v.Checked("AdoptAccounts")})
		return v.Finish(err, setupConsolePath+"/"+l.ID, "It is live, and the link no longer works.")
	}, s.showSetupReview)
	r.Form(routes.Post(setupConsolePath+"/{id}/delete", "setup_link.delete", write), func(ctx context.Context, v *routes.Visit) error {
		return v.Finish(s.deleteSetupLink(ctx, v.Param("id")), setupConsolePath, "The link is deleted.")
	}, s.showSetupReview)
	s.mountSetupGuest(r)
}

func showSetupLinks(ctx context.Context, v *routes.Visit) error {
	list, err := listSetupLinks(ctx, v.Paging())
	if err != nil {
		return err
	}
	return v.Render("providers/setup_links", setupListPage{list, rbac.Can(ctx, rbac.ProviderWrite)})
}

func (s *Service) postSetupLink(ctx context.Context, v *routes.Visit) error {
	days, err := v.Int("Days")
	if err != nil {
		return err
	}
	issued, err := s.createSetupLink(ctx, newSetupLink{v.Field("Name"), v.Field("Email"), days})
	if err != nil {
		return err
	}
	return v.Render("providers/setup_issued", issued)
}

func (s *Service) showSetupReview(ctx context.Context, v *routes.Visit) error {
	l, err := findSetupLink(ctx, "id", v.Param("id"))
	if err != nil {
		return err
	}
	page := setupReviewPage{Link: l.view(ctx), CanWrite: rbac.Can(ctx, rbac.ProviderWrite)}
	p, err := s.preparedBy(ctx, l)
	if p != nil {
		page.Provider = new(p.view(ctx))
		page.Proven, err = isProven(ctx, p)
		err = cmp.Or(err, tenancy.DB(ctx).Model(&identity{}).Where("issuer = ?", p.Issuer).Count(&page.Linked).Error)
	}
	if err != nil {
		return err
	}
	return v.Render("providers/setup_review", page)
}
