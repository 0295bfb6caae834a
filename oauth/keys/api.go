package keys

import (
	"context"

	"realmgate/internal/paging"
	"realmgate/rbac"
	"realmgate/rbac/routes"
)

// Rotation says what to rotate.
type Rotation struct {
	Algorithm Algorithm `doc:"RS256 or ES256. Both when left out."`
}

func (r *Rotation) algorithm() Algorithm {
	if r == nil {
		return ""
	}
	return r.Algorithm
}

// Mount adds the routes of a realm's own admins.
func (s *Service) Mount(r *routes.Router) {
	const api = "/api/admin/keys"
	read, write := routes.Needs(rbac.KeyRead), routes.Needs(rbac.KeyWrite)
	routes.API(r, routes.Get(api, "key.list", read).Doc("List the signing keys"),
		func(ctx context.Context, _ *routes.None) (paging.List[Key], error) { return s.page(ctx) })
	routes.API(r, routes.Post(api+"/rotate", "key.rotate", write).Doc("Sign with the next keys from now on"),
		func(ctx context.Context, in *struct{ Body *Rotation }) (paging.List[Key], error) {
			if err := s.Rotate(ctx, in.Body.algorithm()); err != nil {
				return paging.List[Key]{}, err
			}
			return s.page(ctx)
		})
	routes.Action(r, routes.Delete(api+"/{id}", "key.revoke", write).Doc("Revoke a key and all that it signed"),
		func(ctx context.Context, in *routes.ID) error { return s.Revoke(ctx, in.ID) })
	routes.API(r, routes.Get(api+"/schedule", "key.read_schedule", read).Doc("Get the rotation schedule"),
		func(ctx context.Context, _ *routes.None) (Schedule, error) { return s.Schedule(ctx) })
	routes.API(r, routes.Patch(api+"/schedule", "key.schedule", write).Doc("Set the rotation schedule"),
		func(ctx context.Context, in *routes.Body[Schedule]) (Schedule, error) {
			return in.Body, s.SetSchedule(ctx, in.Body)
		})
	s.mountPages(r)
}

// page returns all keys as one page.
func (s *Service) page(ctx context.Context) (paging.List[Key], error) {
	list, err := s.List(ctx)
	return paging.List[Key]{Items: list, TotalCount: int64(len(list))}, err
}
