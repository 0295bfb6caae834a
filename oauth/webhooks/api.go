package webhooks

import (
	"context"
	"net/http"

	"realmgate/internal/paging"
	"realmgate/rbac"
	"realmgate/rbac/routes"
)

// Mount adds the API and the pages.
func (s *Service) Mount(r *routes.Router) {
	s.router = r
	const api = "/api/admin/webhooks"
	read, write := routes.Needs(rbac.AuditRead), routes.Needs(rbac.AuditWrite)
	routes.API(r, routes.Get(api, "webhook.list", read).Doc("List audit webhooks"),
		func(ctx context.Context, q *paging.Query) (paging.List[Webhook], error) { return s.List(ctx, *q) })
	routes.API(r, routes.Post(api, "webhook.create", write).Created().Doc("Create an audit webhook"),
		func(ctx context.Context, in *routes.Body[WebhookInput]) (*Webhook, error) {
			return s.Create(ctx, in.Body)
		})
	routes.API(r, routes.Get(api+"/{id}", "webhook.read", read).Doc("Get a webhook and the state of its deliveries"),
		func(ctx context.Context, in *routes.ID) (*Webhook, error) { return s.Get(ctx, in.ID) })
	routes.API(r, routes.Patch(api+"/{id}", "webhook.update", write).Doc("Change, pause or resume a webhook"),
		func(ctx context.Context, in *routes.IDBody[WebhookInput]) (*Webhook, error) {
			return s.Update(ctx, in.ID, in.Body)
		})
	routes.API(r, routes.Post(api+"/{id}/test", testAction, write).Answers(http.StatusAccepted).Doc("Send a test event"),
		func(ctx context.Context, in *routes.ID) (*Webhook, error) { return s.Test(ctx, in.ID) })
	routes.Action(r, routes.Delete(api+"/{id}", "webhook.delete", write).Doc("Delete a webhook"),
		func(ctx context.Context, in *routes.ID) error { return s.Delete(ctx, in.ID) })
	s.mountPages(r)
}
