package domains

import (
	"context"
	"net/url"
	"slices"

	"realmgate/internal/paging"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/tenancy"
)

const listPage = "/admin/domains"

type byName struct {
	Name string `path:"name"`
}

// Mount adds the API and the pages.
func (s *Service) Mount(r *routes.Router) {
	const all, one = "/api" + listPage, "/api" + listPage + "/{name}"
	read, write := routes.Needs(rbac.SettingsRead), routes.Needs(rbac.SettingsWrite)
	routes.API(r, routes.Get(all, "domain.list", read).Doc("List the realm's own domains"),
		func(ctx context.Context, q *paging.Query) (paging.List[Domain], error) { return s.List(ctx, *q) })
	routes.API(r, routes.Post(all, "domain.create", write).Created().Doc("Add a domain, and get the record that proves it"),
		func(ctx context.Context, in *routes.Body[NewDomain]) (Domain, error) { return s.Add(ctx, in.Body) })
	routes.API(r, routes.Get(one, "domain.read", read).Doc("Get a domain and its state"),
		func(ctx context.Context, in *byName) (Domain, error) { return s.Get(ctx, in.Name) })
	routes.API(r, routes.Post(one+"/verify", verifyAction, write).Doc("Look the domain's record up now"),
		func(ctx context.Context, in *byName) (Domain, error) { return s.Verify(ctx, in.Name) })
	routes.API(r, routes.Get(one+"/primary", "domain.preview_primary", read).Doc("Get what making a host the primary domain would do"),
		func(ctx context.Context, in *byName) (PrimaryChange, error) { return s.PreviewPrimary(ctx, in.Name) })
	routes.Action(r, routes.Post(one+"/primary", primaryAction, write).Doc("Make one of the realm's hosts the primary domain"),
		func(ctx context.Context, in *byName) error { return s.MakePrimary(ctx, in.Name) })
	routes.Action(r, routes.Delete(one, "domain.delete", write).Doc("Remove a domain"),
		func(ctx context.Context, in *byName) error { return s.Remove(ctx, in.Name) })

	r.Page(routes.Get(listPage, "domain.list", read).InNav(routes.Realm, 15, "Domains", "globe").ListedIf(s.offered), s.showList)
	r.Page(routes.Get(listPage+"/{name}", "domain.read", read), s.showDomain)
	r.Page(routes.Get(listPage+"/{name}/primary", "domain.preview_primary", read), s.showPrimary)
	r.Form(routes.Post(listPage, "domain.create", write), s.postDomain, s.showList)
	r.Form(routes.Post(listPage+"/{name}/verify", verifyAction, write), s.postVerify, s.showDomain)
	r.Form(routes.Post(listPage+"/{name}/primary", primaryAction, write), s.postPrimary, s.showPrimary)
	r.Form(routes.Post(listPage+"/{name}/delete", "domain.delete", write), s.postDelete, s.showDomain)
}

type listData struct {
	Claims []Domain
	// Given are the realm's hosts that its provider assigned.
	Given             []string
	Primary           string
	Offered, CanWrite bool
}

func (s *Service) showList(ctx context.Context, v *routes.Visit) error {
	list, err := s.List(ctx, paging.Query{Limit: maxClaims})
	if err != nil {
		return err
	}
	realm := s.current(ctx)
	given := slices.DeleteFunc(slices.Clone(realm.Domains), func(name string) bool {
		return slices.ContainsFunc(list.Items, func(d Domain) bool { return d.Name == name && d.Use == Host && d.State == Proved })
	})
	return v.Render("domains/list", listData{
		Claims: list.Items, Given: given, Primary: realm.PrimaryDomain, Offered: s.offered(ctx), CanWrite: s.mayClaim(ctx) == nil,
	})
}

type domainData struct {
	Domain
	// Target is a host that leads to this deployment.
	Target              string
	CanCheck, CanRemove bool
	// InUse is set if the page was opened on this very host.
	InUse bool
}

func (s *Service) showDomain(ctx context.Context, v *routes.Visit) (err error) {
	data := domainData{Target: s.current(ctx).Domains[0], CanCheck: s.mayClaim(ctx) == nil, CanRemove: rbac.Can(ctx, rbac.SettingsWrite)}
	if data.Domain, err = s.Get(ctx, v.Param("name")); err != nil {
		return err
	}
	if data.InUse = tenancy.Issuer(ctx) == s.store.Settings.Public.Origin(data.Name); data.InUse {
		v.AllowFormRedirects()
	}
	return v.Render("domains/domain", data)
}

type primaryData struct {
	PrimaryChange
	CanWrite bool
}

func (s *Service) showPrimary(ctx context.Context, v *routes.Visit) error {
	change, err := s.PreviewPrimary(ctx, v.Param("name"))
	if err != nil {
		return err
	}
	return v.Render("domains/primary", primaryData{change, s.mayClaim(ctx) == nil})
}

func pageOf(d Domain) string { return listPage + "/" + url.PathEscape(d.Name) }

func (s *Service) postDomain(ctx context.Context, v *routes.Visit) error {
	d, err := s.Add(ctx, NewDomain{Name: v.Field("Name"), Use: Use(v.Field("Use"))})
	if err != nil {
		return err
	}
	return v.Redirect(pageOf(d), "The domain is added. Now prove that it is yours.")
}

func (s *Service) postVerify(ctx context.Context, v *routes.Visit) error {
	switch d, err := s.Verify(ctx, v.Param("name")); {
	case err != nil:
		return err
	case d.LastProblem != "":
		return v.Redirect(pageOf(d), "") // the page says what it is
	default:
		return v.Redirect(pageOf(d), "The domain is proved.")
	}
}

func (s *Service) postPrimary(ctx context.Context, v *routes.Visit) error {
	if err := s.MakePrimary(ctx, v.Param("name")); err != nil {
		return err
	}
	return v.Redirect(listPage, "The primary domain is changed.")
}

func (s *Service) postDelete(ctx context.Context, v *routes.Visit) error {
	d, err := find(ctx, v.Param("name"))
	if err == nil {
		err = s.Remove(ctx, d.Name)
	}
	if err != nil {
		return err
	}
	if tenancy.Issuer(ctx) == s.store.Settings.Public.Origin(d.Name) {
		return v.Redirect(tenancy.PrimaryOrigin(ctx)+listPage, "")
	}
	return v.Redirect(listPage, "The domain is removed.")
}
