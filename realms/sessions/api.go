package sessions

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

type everything struct {
	APITokens bool `query:"apiTokens" doc:"Also revoke every API token. Only a caller who holds every permission may."`
}

// Mount adds the routes and pages.
func (s *Service) Mount(r *routes.Router) {
	const own, all, perUser = "/api/account/sessions", "/api/admin/sessions", "/api/admin/users/{id}/sessions"
	read, write := routes.Needs(rbac.SessionRead), routes.Needs(rbac.SessionWrite)

	routes.API(r, routes.Get(own, "session.list_own", routes.SignedIn()).Doc("List your sessions"),
		func(ctx context.Context, q *paging.Query) (paging.List[Info], error) {
			return ListOf(ctx, rbac.From(ctx).UserID, *q)
		})
	routes.Action(r, routes.Delete(own, "session.revoke_others", routes.SignedIn()).Doc("End all your sessions but this one"),
		func(ctx context.Context, _ *routes.None) error { return s.RevokeOthers(ctx) })
	routes.Action(r, routes.Delete(own+"/{id}", "session.revoke_own", routes.SignedIn()).Doc("End one of your sessions"),
		func(ctx context.Context, in *routes.ID) error { return s.RevokeOwn(ctx, in.ID) })

	routes.API(r, routes.Get(all, "session.list", read).Doc("List the realm's sessions"),
		func(ctx context.Context, q *paging.Query) (paging.List[Info], error) { return List(ctx, *q) })
	routes.Action(r, routes.Delete(all, "session.revoke_all", write).Doc("End every session and refresh token of the realm"),
		func(ctx context.Context, in *everything) error {
			_, err := s.RevokeEverything(ctx, in.APITokens)
			return err
		})
	routes.Action(r, routes.Delete(all+"/{id}", "session.revoke", write).Doc("End a session"),
		func(ctx context.Context, in *routes.ID) error { return s.Revoke(ctx, in.ID) })

	routes.API(r, routes.Get(perUser, "user.list_sessions", read).Doc("List a user's sessions"),
		func(ctx context.Context, in *ofUser) (paging.List[Info], error) {
			if _, err := s.users.Get(ctx, in.ID); err != nil {
				return paging.List[Info]{}, err
			}
			return ListOf(ctx, in.ID, in.Query)
		})
	routes.Action(r, routes.Delete(perUser, "user.revoke_sessions", write).Doc("End a user's sessions and refresh tokens"),
		func(ctx context.Context, in *routes.ID) error {
			_, err := s.RevokeAllOf(ctx, in.ID)
			return err
		})
	s.mountPages(r)
}
