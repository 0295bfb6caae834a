package saml

import (
	"cmp"
	"context"

	"realmgate/internal/paging"
	"realmgate/oauth/apps"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/tenancy"
)

// takesLaunches reports whether the app may get a response that it has not asked for.
func (r *appRow) takesLaunches() bool { return r.Config.InLauncher && r.Config.StartURL == "" }

// Tiles returns the apps that the launcher shows the caller, of those that a search finds.
func (s *Service) Tiles(ctx context.Context, search string) (tiles []apps.Tile, err error) {
	var rows []appRow
	err = paging.Containing(tenancy.DB(ctx), search, "name").Where("active").Order("LOWER(name), id").Find(&rows).Error
	for _, r := range rows {
		if r.Config.InLauncher && r.admits(rbac.From(ctx).Access) {
			tiles = append(tiles, apps.Tile{Href: cmp.Or(r.Config.StartURL, pathLaunch+r.ID), Name: r.Name, Description: r.Config.Description})
		}
	}
	return tiles, err
}

func (s *Service) launch(ctx context.Context, v *routes.Visit) error {
	app, err := findApp(ctx, "id = ?", v.Param("id"))
	if err != nil {
		return err
	}
	if app == nil || !app.Active || !app.takesLaunches() {
		return errNoApp
	}
	in := newSignIn(ctx, app)
	in.RelayState = app.Config.RelayState
	return s.conclude(ctx, v, app, in, s.advance(ctx, v, app, in))
}
