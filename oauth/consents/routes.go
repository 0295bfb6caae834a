package consents

import (
	"context"
	"slices"

	"realmgate/internal/paging"
	"realmgate/internal/text"
	"realmgate/rbac"
	"realmgate/rbac/routes"
)

const pagePath = "/account/consents"

// Mount adds the API and the page.
func Mount(r *routes.Router) {
	routes.API(r, routes.Get("/api"+pagePath, "consent.list", routes.SignedIn()).Doc("List the apps that have access to your account"),
		func(ctx context.Context, q *paging.Query) (paging.List[Consent], error) { return listOwn(ctx, *q) })
	routes.Action(r, routes.Delete("/api"+pagePath+"/{id}", "consent.revoke", routes.SignedIn()).Doc("Take back an app's access, by client ID"),
		func(ctx context.Context, in *routes.ID) error {
			if err := rbac.RequireWholeAccount(ctx); err != nil {
				return err
			}
			return Revoke(ctx, rbac.From(ctx).UserID, in.ID)
		})

	r.Page(routes.Get(pagePath, "consent.list", routes.InPerson()).InNav(routes.Account, 40, "Connected apps", "app"), show)
	r.Form(routes.Post(pagePath+"/{id}/revoke", "consent.revoke", routes.InPerson()), func(ctx context.Context, v *routes.Visit) error {
		if err := Revoke(ctx, rbac.From(ctx).UserID, v.Param("id")); err != nil {
			return err
		}
		return v.Redirect(pagePath, "The app no longer has access.")
	}, show)
}

func show(ctx context.Context, v *routes.Visit) error {
	list, err := listOwn(ctx, v.Paging())
	if err != nil {
		return err
	}
	return v.Render("consents/list", list)
}

func listOwn(ctx context.Context, q paging.Query) (paging.List[Consent], error) {
	after, err := q.After()
	if err != nil {
		return paging.List[Consent]{}, err
	}
	all, err := List(ctx, rbac.From(ctx).UserID)
	matches := text.Matcher(q.Q)
	all = slices.DeleteFunc(all, func(c Consent) bool { return !matches(c.ClientID, c.ClientName) })
	total := int64(len(all))
	page := paging.Cut(slices.DeleteFunc(all, func(c Consent) bool { return c.ClientID <= after }), q, func(c Consent) string { return c.ClientID })
	page.TotalCount = total
	return page, err
}
