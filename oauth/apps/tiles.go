package apps

import (
	"context"

	"realmgate/internal/paging"
	"realmgate/rbac/routes"
)

// Tile is an app that is registered elsewhere in the realm, and opens in a tab of its own.
type Tile struct{ Href, Name, Description string }

// showTiles puts those on the first page.
func (s *Service) showTiles(ctx context.Context, v *routes.Visit) (err error) {
	var data struct {
		List      paging.List[App]
		Elsewhere []Tile
	}
	q := v.Paging()
	if data.List, err = s.List(ctx, Filter{Launchable: true}, q); err != nil {
		return err
	}
	if s.Elsewhere != nil && q.Cursor == "" {
		if data.Elsewhere, err = s.Elsewhere.Tiles(ctx, q.Q); err != nil {
			return err
		}
	}
	return v.Render("apps/tiles", data)
}
