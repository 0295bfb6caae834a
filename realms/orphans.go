package realms

import (
	"context"
	"slices"
	"strings"

	"realmgate/internal/paging"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/tenancy"
)

func (s *Service) mountOrphans(r *routes.Router) {
	const path = "/admin/realms/_orphans"
	read := routes.Needs(rbac.RealmRead)
	routes.API(r, routes.Get("/api"+path, "database.list_orphans", read).Doc("List the databases that the registry does not know"),
		func(ctx context.Context, q *paging.Query) (paging.List[tenancy.Orphan], error) {
			return s.orphans(ctx, *q)
		})
	r.Page(routes.Get(path, "database.list_orphans", read), func(ctx context.Context, v *routes.Visit) error {
		list, err := s.orphans(ctx, v.Paging())
		if err != nil {
			return err
		}
		return v.Render("realms/orphans", list)
	})
}

func (s *Service) orphans(ctx context.Context, q paging.Query) (paging.List[tenancy.Orphan], error) {
	all, err := s.store.Orphans(ctx)
	if err != nil {
		return paging.List[tenancy.Orphan]{}, err
	}
	key, search := func(o tenancy.Orphan) string { return o.DatabaseName + " " + o.Server }, strings.ToLower(strings.TrimSpace(q.Q))
	all = slices.DeleteFunc(all, func(o tenancy.Orphan) bool { return !strings.Contains(key(o)+" "+o.Slug, search) })
	return paging.Slice(all, q, key)
}
