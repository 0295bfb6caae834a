package usage

import (
	"context"
	"slices"

	"github.com/gin-gonic/gin"

	"realmgate/internal/paging"
	"realmgate/rbac"
	"realmgate/rbac/routes"
)

type fleetInput struct {
	Month string `query:"month" doc:"Such as 2026-12. Defaults to the current one."`
	paging.Query
}

type realmInput struct {
	Slug  string `path:"slug"`
	Month string `query:"month" doc:"Such as 2026-12. Defaults to the current one."`
}

// Mount adds the control plane's routes and pages.
func (s *Service) Mount(r *routes.Router) {
	r = r.ControlPlane()
	const all, one = "/admin/fleet/usage", "/admin/realms/{slug}/usage"
	read := routes.Needs(rbac.UsageRead)

	routes.API(r, routes.Get("/api"+all, "usage.list", read).Doc("List every realm's usage in a month"),
		func(ctx context.Context, in *fleetInput) (paging.List[RealmUsage], error) {
			return s.List(ctx, in.Month, in.Query)
		})
	r.Raw(routes.Get("/api"+all+"/export", "usage.export", read).Doc("Download every realm's usage in ?month= as CSV"),
		func(c *gin.Context) error {
			list, err := s.All(c.Request.Context(), c.Query("month"))
			return download(c, list, err)
		})
	routes.API(r, routes.Get("/api"+one, "usage.read", read).Doc("Get a realm's usage in a month"),
		func(ctx context.Context, in *realmInput) (RealmUsage, error) {
			history, err := s.History(ctx, in.Slug, in.Month)
			if err != nil {
				return RealmUsage{}, err
			}
			return history[len(history)-1], nil
		})
	r.Raw(routes.Get("/api"+one+"/export", "usage.export_realm", read).Doc("Download a realm's usage in the year up to ?month= as CSV"),
		func(c *gin.Context) error {
			history, err := s.History(c.Request.Context(), c.Param("slug"), c.Query("month"))
			return download(c, history, err)
		})
	r.Page(routes.Get(all, "usage.list", read).InNav(routes.ControlPlane, 4, "Usage", "chart"), s.showFleet)
	r.Page(routes.Get(one, "usage.read", read), s.showRealm)
}

func download(c *gin.Context, list []RealmUsage, err error) error {
	if err != nil {
		return err
	}
	c.Header("Content-Type", "text/csv; charset=utf-8")
	c.Header("Content-Disposition", `attachment; filename="usage-`+list[len(list)-1].Month+`.csv"`)
	return WriteCSV(c.Writer, list)
}

type fleetPage struct {
	List   paging.List[RealmUsage]
	Month  string
	Months []string
}

func (s *Service) showFleet(ctx context.Context, v *routes.Visit) (err error) {
	var page fleetPage
	if page.Month, err = cleanMonth(ctx, v.Query("month")); err != nil {
		return err
	}
	if page.List, err = s.List(ctx, page.Month, v.Paging()); err != nil {
		return err
	}
	for back := range 2 * historyMonths {
		page.Months = append(page.Months, addMonths(monthOf(ctx), -back).Format(monthLayout))
	}
	if !slices.Contains(page.Months, page.Month) {
		page.Months = append(page.Months, page.Month)
	}
	return v.Render("usage/fleet", page)
}

type realmPage struct {
	Current RealmUsage
	// Chart has the oldest month first, and Newest the newest.
	Chart  []column
	Newest []RealmUsage
}

type column struct {
	Month string
	Users int64
}

func (s *Service) showRealm(ctx context.Context, v *routes.Visit) error {
	history, err := s.History(ctx, v.Param("slug"), v.Query("month"))
	if err != nil {
		return err
	}
	page := realmPage{Current: history[len(history)-1], Newest: history}
	for _, u := range history {
		page.Chart = append(page.Chart, column{u.Month, u.ActiveUsers})
	}
	slices.Reverse(page.Newest)
	return v.Render("usage/realm", page)
}
