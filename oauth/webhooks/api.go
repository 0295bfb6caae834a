package webhooks

import (
	"context"
	"net/http"

	"realmgate/internal/paging"
	"realmgate/rbac/routes"
)

// Mount adds the API and the pages.
func (s *Service) Mount(r *routes.Router) {
	list, create := "List audit webhooks", "Create an audit webhook"
	if s.fleet {
		r, list, create = r.ControlPlane(), "List fleet webhooks", "Create a fleet webhook"
	}
	s.router = r
	api, read, write := "/api"+s.page, routes.Needs(s.read), routes.Needs(s.write)
	routes.API(r, routes.Get(api, s.action("list"), read).Doc(list),
		func(ctx context.Context, q *paging.Query) (paging.List[Webhook], error) { return s.List(ctx, *q) })
	routes.API(r, routes.Post(api, s.action("create"), write).Created().Doc(create),
		func(ctx context.Context, in *routes.Body[WebhookInput]) (*Webhook, error) {
			return s.Create(ctx, in.Body)
		})
	routes.API(r, routes.Get(api+"/{id}", s.action("read"), read).Doc("Get a webhook and the state of its deliveries"),
		func(ctx context.Context, in *routes.ID) (*Webhook, error) { return s.Get(ctx, in.ID) })
	routes.API(r, routes.Patch(api+"/{id}", s.action("update"), write).Doc("Change, pause or resume a webhook"),
		func(ctx context.Context, in *routes.IDBody[WebhookInput]) (*Webhook, error) {
			return s.Update(ctx, in.ID, in.Body)
		})
	routes.API(r, routes.Post(api+"/{id}/test", s.action("test"), write).Answers(http.StatusAccepted).Doc("Send a test event"),
		func(ctx context.Context, in *routes.ID) (*Webhook, error) { return s.Test(ctx, in.ID) })
	routes.Action(r, routes.Delete(api+"/{id}", s.action("delete"), write).Doc("Delete a webhook"),
		func(ctx context.Context, in *routes.ID) error { return s.Delete(ctx, in.ID) })
	s.mountPages(r)
}
