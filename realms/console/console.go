// Package console holds the first pages that a person sees in a realm.
package console

import (
	"context"

	"realmgate/rbac"
	"realmgate/rbac/routes"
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

type overview struct {
	Issuer         string
	IsControlPlane bool
}

// Service serves the entry pages.
type Service struct{ settings *settings.Service }

// NewService returns a Service.
func NewService(config *settings.Service) *Service { return &Service{settings: config} }

// Mount adds the routes and pages.
func (s *Service) Mount(r *routes.Router) {
	routes.API(r, routes.Get("/api/app-info", "realm.describe", routes.Anyone()).Doc("Get this realm's name and look"), s.appInfo)
	r.Page(routes.Get("/", "console.enter", routes.Anyone()), func(ctx context.Context, v *routes.Visit) error {
		return v.Redirect(home(ctx), "")
	})
	r.Page(routes.Get("/admin", "console.open", routes.AnyAdmin()).InNav(routes.Top, 0, "Overview", "home"),
		func(ctx context.Context, v *routes.Visit) error {
			return v.Render("console/overview", overview{Issuer: tenancy.Issuer(ctx), IsControlPlane: tenancy.Current(ctx).IsControlPlane()})
		})
}

func home(ctx context.Context) string {
	switch p := rbac.From(ctx); {
	case p == nil:
		return "/login"
	case p.Can(rbac.RealmRead):
		return "/admin/realms"
	case p.IsAdmin():
		return "/admin"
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
