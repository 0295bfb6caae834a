package resources

import (
	"context"

	"realmgate/internal/paging"
	"realmgate/rbac"
	"realmgate/rbac/routes"
)

// Mount adds the API and the pages.
func (s *Service) Mount(r *routes.Router) {
	const api = "/api/admin/resources"
	read, write := routes.Needs(rbac.ResourceRead), routes.Needs(rbac.ResourceWrite)
	routes.API(r, routes.Get(api, "resource.list", read).Doc("List resources"),
		func(ctx context.Context, q *paging.Query) (paging.List[Resource], error) { return s.List(ctx, *q) })
	routes.API(r, routes.Post(api, "resource.create", write).Created().Doc("Create a resource"),
		func(ctx context.Context, in *routes.Body[NewResource]) (*Resource, error) {
			return s.Create(ctx, in.Body)
		})
	routes.API(r, routes.Get(api+"/{id}", "resource.read", read).Doc("Get a resource by its ID or audience"),
		func(ctx context.Context, in *routes.ID) (*Resource, error) { return s.Get(ctx, in.ID) })
	routes.API(r, routes.Patch(api+"/{id}", "resource.update", write).Doc("Change a resource"),
		func(ctx context.Context, in *routes.IDBody[ResourceChange]) (*Resource, error) {
			return s.Update(ctx, in.ID, in.Body)
		})
	routes.Action(r, routes.Delete(api+"/{id}", "resource.delete", write).Doc("Delete a resource"),
		func(ctx context.Context, in *routes.ID) error { return s.Delete(ctx, in.ID) })
	s.mountPages(r)
}
