package scim

import (
	"context"

	"realmgate/internal/paging"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/realms/internal/connlog"
)

type rotateRequest struct {
	ID   string `path:"id"`
	Body *scimRotation
}

func (s *Service) mountAPI(r *routes.Router) {
	const all, one = "/api/admin/scim-tokens", "/api/admin/scim-tokens/{id}"
	read, write := routes.Needs(rbac.ProviderRead), routes.Needs(rbac.ProviderWrite)
	routes.API(r, routes.Get(all, "scim_token.list", read).Doc("List the SCIM tokens, one for each directory"),
		func(ctx context.Context, q *paging.Query) (paging.List[scimToken], error) {
			return listDirectories(ctx, *q)
		})
	routes.API(r, routes.Post(all, "scim_token.create", write).Created().Doc("Create a SCIM token for a directory"),
		func(ctx context.Context, in *routes.Body[scimTokenInput]) (issuedScimToken, error) {
			return s.create(ctx, in.Body)
		})
	routes.API(r, routes.Get(one, "scim_token.read", read).Doc("Get a SCIM token's settings"),
		func(ctx context.Context, in *routes.ID) (scimToken, error) {
			d, err := findDirectory(ctx, in.ID)
			if err != nil {
				return scimToken{}, err
			}
			return d.view(ctx), nil
		})
	routes.API(r, routes.Patch(one, "scim_token.update", write).Doc("Change a SCIM token's settings"),
		func(ctx context.Context, in *routes.IDBody[scimTokenInput]) (scimToken, error) {
			return s.update(ctx, in.ID, in.Body)
		})
	routes.API(r, routes.Post(one+"/rotate", "scim_token.rotate", write).Doc("Replace a SCIM token, and keep what it owns"),
		func(ctx context.Context, in *rotateRequest) (issuedScimToken, error) {
			if in.Body == nil {
				in.Body = &scimRotation{}
			}
			return s.rotate(ctx, in.ID, *in.Body)
		})
	routes.Action(r, routes.Delete(one, "scim_token.delete", write).Doc("Delete a SCIM token and its groups, and keep its users"),
		func(ctx context.Context, in *routes.ID) error { return s.remove(ctx, in.ID) })
	routes.API(r, routes.Get(one+"/log", "scim_token.log", read).Doc("List a directory's recent calls"),
		func(ctx context.Context, q *connlog.Query) (paging.List[connlog.ConnectionEvent], error) {
			if _, err := findDirectory(ctx, q.ID); err != nil {
				return paging.List[connlog.ConnectionEvent]{}, err
			}
			return connlog.List(ctx, *q)
		})
}
