package apps

import (
	"cmp"
	"context"

	"realmgate/internal/paging"
	"realmgate/rbac"
	"realmgate/rbac/routes"
)

// List is a page of apps.
type List struct {
	Items      []App  `json:"items" nullable:"false"`
	TotalCount int64  `json:"total_count"`
	NextCursor string `json:"next_cursor"`
}

type listInput struct {
	paging.Query
	Status []Status `query:"status" enum:"pending,approved,rejected,pending_update" doc:"One or more states, separated by commas."`
}

// ByID is the input of a route about one app.
type ByID struct {
	ID string `path:"app_id"`
}

// bodyInput has an optional body, since an approval needs none.
type bodyInput[T any] struct {
	ByID
	Body *T
}

func withBody[T any](act func(context.Context, string, T) (App, error)) func(context.Context, *bodyInput[T]) (App, error) {
	return func(ctx context.Context, in *bodyInput[T]) (App, error) {
		return act(ctx, in.ID, *cmp.Or(in.Body, new(T)))
	}
}

// Mount adds the routes and pages, and lets the launcher's tokens into the API.
func (s *Service) Mount(r *routes.Router) {
	const all, one = "/auth/apps", "/auth/apps/{app_id}"
	user, reviewer := routes.SignedIn(), routes.Needs(rbac.AppReview)
	routes.API(r, routes.Get(all, "app.list", user).Doc("List the apps in which you hold a role and those you submitted; reviewers see all"),
		func(ctx context.Context, in *listInput) (List, error) {
			list, err := s.List(ctx, Filter{Statuses: in.Status}, in.Query)
			return List(list), err
		})
	routes.API(r, routes.Post(all, "app.create", user).Created().Doc("Submit an app for review"),
		func(ctx context.Context, in *routes.Body[Spec]) (App, error) { return s.Register(ctx, in.Body) })
	routes.API(r, routes.Get(one, "app.read", user).Doc("Get an app"),
		func(ctx context.Context, in *ByID) (App, error) { return s.Get(ctx, in.ID) })
	routes.API(r, routes.Patch(one, "app.update", user).Doc("Propose a change, as the owner or a reviewer"), withBody(s.Update))
	routes.Action(r, routes.Delete(one, "app.delete", user).Doc("Delete an app with its roles and groups, as the owner or a reviewer"),
		func(ctx context.Context, in *ByID) error { return s.Delete(ctx, in.ID) })
	routes.API(r, routes.Post(one+"/approve", "app.approve", reviewer).Doc("Approve an app or its change"), withBody(s.Approve))
	routes.API(r, routes.Post(one+"/reject", "app.reject", reviewer).Doc("Reject an app or its change"), withBody(s.Reject))
	routes.API(r, routes.Post(one+"/launch", "app.launch", user).Doc("Get the address that opens an app signed in"),
		func(ctx context.Context, in *ByID) (Launch, error) { return s.Launch(ctx, in.ID) })
	s.mountTokenRoutes(r)
	s.mountPages(r)
	r.AcceptTokens(s.authenticate)
}
