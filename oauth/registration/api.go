package registration

import (
	"context"

	"realmgate/internal/paging"
	"realmgate/rbac"
	"realmgate/rbac/routes"
)

// Mount adds the endpoint, and the API and page of its admins.
func (s *Service) Mount(r *routes.Router) {
	const api = "/api/admin/registration"
	read, write := routes.Needs(rbac.ClientRead), routes.Needs(rbac.ClientWrite)
	routes.API(r, routes.Get(api, "registration.read", read).Doc("Get the policy for clients that register themselves"),
		func(ctx context.Context, _ *routes.None) (Policy, error) { return s.Policy(ctx) })
	routes.API(r, routes.Patch(api, "registration.update", write).Doc("Change that policy"),
		func(ctx context.Context, in *routes.Body[PolicyChange]) (Policy, error) {
			return s.SetPolicy(ctx, in.Body)
		})
	routes.API(r, routes.Get(api+"/tokens", "registration.list_tokens", read).Doc("List initial access tokens"),
		func(ctx context.Context, q *paging.Query) (paging.List[InitialToken], error) {
			return s.Tokens(ctx, *q)
		})
	routes.API(r, routes.Post(api+"/tokens", "registration.create_token", write).Created().Doc("Create an initial access token"),
		func(ctx context.Context, in *routes.Body[NewToken]) (*CreatedToken, error) {
			return s.CreateToken(ctx, in.Body)
		})
	routes.Action(r, routes.Delete(api+"/tokens/{id}", "registration.revoke_token", write).Doc("Revoke an initial access token"),
		func(ctx context.Context, in *routes.ID) error { return s.RevokeToken(ctx, in.ID) })
	s.mountPages(r)
	s.mountEndpoint(r)
	r.Store.Expire("registration_tokens", 0)
}
