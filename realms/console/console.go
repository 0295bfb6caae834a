// Package console holds the first pages that a person sees in a realm.
package console

import (
	"context"
	"slices"
	"strings"

	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/realms/quotas"
	"realmgate/realms/settings"
	"realmgate/tenancy"
)

type appInfo struct {
	IsControlPlane bool
	Realm          string `doc:"The realm's slug."`
	DisplayName    string
	Branding       branding
}

type branding struct {
	Color   string
	LogoURL string `json:"LogoUrl"`
}

// Service serves the entry pages.
type Service struct {
	settings *settings.Service
	tasks    []Task
	counters []Counter
	quotas   *quotas.Service
}

// NewService returns a Service whose overview shows these tasks and counters, in order.
func NewService(config *settings.Service, tasks []Task, counters []Counter) *Service {
	return &Service{settings: config, tasks: tasks, counters: counters}
}

// WarnOfQuotas has the overview name the quotas that are nearly or wholly used up.
func (s *Service) WarnOfQuotas(meter *quotas.Service) { s.quotas = meter }

// Mount adds the routes and pages.
func (s *Service) Mount(r *routes.Router) {
	routes.API(r, routes.Get("/api/app-info", "realm.describe", routes.Anyone()).Doc("Get this realm's name and look"), s.appInfo)
	r.Page(routes.Get("/", "console.enter", routes.Anyone()), func(ctx context.Context, v *routes.Visit) error {
		return v.Redirect(home(ctx), "")
	})
	r.Page(routes.Get("/admin", "console.open", routes.AnyAdmin()).InNav(routes.Top, 0, "Overview", "home"), s.showOverview)
	routes.API(r, routes.Get("/api/admin/onboarding", "console.onboarding", routes.AnyAdmin()).Doc("Get what is left to set up, and how to connect an app"),
		func(ctx context.Context, _ *routes.None) (Onboarding, error) { return s.Onboarding(ctx) })
	routes.API(r, routes.Get("/api/admin/overview", "console.overview", routes.AnyAdmin()).Doc("Get the realm's counts and its sign-ins by day"),
		func(ctx context.Context, _ *routes.None) (Overview, error) { return s.Overview(ctx) })
}

func home(ctx context.Context) string {
	switch p := rbac.From(ctx); {
	case p == nil:
		return "/login"
	case p.Can(rbac.RealmRead):
		return "/admin/realms"
	case p.IsAdmin():
		return "/admin"
	case slices.ContainsFunc(p.Roles, func(role *rbac.Role) bool { return strings.HasPrefix(role.Owner, rbac.AppOwner) }):
		return "/apps"
	}
	return "/account"
}

func (s *Service) appInfo(ctx context.Context, _ *routes.None) (appInfo, error) {
	brand, err := s.settings.Brand(ctx)
	realm := tenancy.Current(ctx)
	return appInfo{
		IsControlPlane: realm.IsControlPlane(), Realm: realm.Slug, DisplayName: brand.Name,
		Branding: branding{Color: brand.Color, LogoURL: brand.LogoURL},
	}, err
}
