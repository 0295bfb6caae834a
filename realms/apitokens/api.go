package apitokens

import (
	"context"

	"realmgate/internal/paging"
	"realmgate/rbac"
	"realmgate/rbac/routes"
)

type ofUser struct {
	ID string `path:"id"`
	paging.Query
}

type oneOfUser struct {
	ID      string `path:"id"`
	TokenID string `path:"tokenId"`
}

// Mount adds the routes and pages, and has the router accept API tokens.
func (s *Service) Mount(r *routes.Router) {
	const all, one = "/api/account/tokens", "/api/account/tokens/{id}"
	r.AcceptTokens(s.Authenticate)

	routes.API(r, routes.Get(all, "api_token.list", routes.SignedIn()).Doc("List your API tokens"),
		func(ctx context.Context, q *paging.Query) (paging.List[Token], error) {
			return List(ctx, rbac.From(ctx).UserID, *q)
		})
	routes.API(r, routes.Post(all, "api_token.create", routes.InPerson()).Created().Doc("Create an API token"),
		func(ctx context.Context, in *routes.Body[NewToken]) (Created, error) { return s.Create(ctx, in.Body) })
	routes.API(r, routes.Get(one, "api_token.read", routes.SignedIn()).Doc("Get one of your API tokens"),
		func(ctx context.Context, in *routes.ID) (Token, error) { return Get(ctx, rbac.From(ctx).UserID, in.ID) })
	routes.API(r, routes.Patch(one, "api_token.update", routes.InPerson()).Doc("Change one of your API tokens"),
		func(ctx context.Context, in *routes.IDBody[Patch]) (Token, error) {
			return s.Update(ctx, in.ID, in.Body)
		})
	routes.Action(r, routes.Delete(one, "api_token.revoke", routes.SignedIn()).Doc("Revoke one of your API tokens"),
		func(ctx context.Context, in *routes.ID) error { return s.RevokeOwn(ctx, in.ID) })

	routes.API(r, routes.Get("/api/admin/users/{id}/tokens", "user.list_tokens", routes.Needs(rbac.SessionRead)).Doc("List a user's API tokens"),
		func(ctx context.Context, in *ofUser) (paging.List[Token], error) {
			if _, err := s.users.Get(ctx, in.ID); err != nil {
				return paging.List[Token]{}, err
			}
			return List(ctx, in.ID, in.Query)
		})
	routes.Action(r, routes.Delete("/api/admin/users/{id}/tokens/{tokenId}", "user.revoke_token", routes.Needs(rbac.SessionWrite)).Doc("Revoke a user's API token"),
		func(ctx context.Context, in *oneOfUser) error { return s.Revoke(ctx, in.ID, in.TokenID) })
	s.mountPages(r)
}
