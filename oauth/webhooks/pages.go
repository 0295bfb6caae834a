package webhooks

import (
	"context"
	"slices"

	"realmgate/internal/paging"
	"realmgate/rbac"
	"realmgate/rbac/routes"
)

const listPage = "/admin/webhooks"

type pageData struct {
	List     paging.List[Webhook]
	Webhook  *Webhook
	CanWrite bool
	// Actions are offered. Unknown are those of the webhook that match none of them.
	Actions, Unknown []string
}

func (s *Service) mountPages(r *routes.Router) {
	read, write := routes.Needs(rbac.AuditRead), routes.Needs(rbac.AuditWrite)
	r.Page(routes.Get(listPage, "webhook.list", read).InNav(routes.Security, 50, "Webhooks", "webhook"), s.showList)
	r.Page(routes.Get(listPage+"/new", "webhook.create", write), s.showForm)
	r.Page(routes.Get(listPage+"/{id}", "webhook.read", read), s.showForm)
	post := func(path, name, message string, change func(context.Context, *routes.Visit) (*Webhook, error)) {
		r.Form(routes.Post(listPage+path, name, write), func(ctx context.Context, v *routes.Visit) error {
			w, err := change(ctx, v)
			switch {
			case err != nil:
				return err
			case w == nil:
				return v.Redirect(listPage, message)
			}
			return v.Redirect(listPage+"/"+w.ID, message)
		}, s.showForm)
	}
	post("/new", "webhook.create", "The webhook is added.", func(ctx context.Context, v *routes.Visit) (*Webhook, error) {
		return s.Create(ctx, posted(v))
	})
	post("/{id}", "webhook.update", "The webhook is saved.", func(ctx context.Context, v *routes.Visit) (*Webhook, error) {
		return s.Update(ctx, v.Param("id"), posted(v))
	})
	post("/{id}/test", testAction, "A test event is on its way. Reload to see how it went.", func(ctx context.Context, v *routes.Visit) (*Webhook, error) {
		return s.Test(ctx, v.Param("id"))
	})
	post("/{id}/delete", "webhook.delete", "The webhook is deleted.", func(ctx context.Context, v *routes.Visit) (*Webhook, error) {
		return nil, s.Delete(ctx, v.Param("id"))
	})
}

func posted(v *routes.Visit) WebhookInput {
	return WebhookInput{
		Name: new(v.Field("Name")), URL: new(v.Field("Url")), Audience: new(v.Field("Audience")),
		Actions: new(v.List("Actions")), IsActive: new(v.Checked("IsActive")),
	}
}

func (s *Service) showList(ctx context.Context, v *routes.Visit) error {
	list, err := s.List(ctx, paging.Query{Limit: maxWebhooks})
	if err != nil {
		return err
	}
	return v.Render("webhooks/list", pageData{List: list, CanWrite: rbac.Can(ctx, rbac.AuditWrite)})
}

func (s *Service) showForm(ctx context.Context, v *routes.Visit) (err error) {
	data := pageData{Webhook: &Webhook{WebhookSettings: WebhookSettings{IsActive: true}}, CanWrite: rbac.Can(ctx, rbac.AuditWrite)}
	if id := v.Param("id"); id != "" {
		if data.Webhook, err = s.Get(ctx, id); err != nil {
			return err
		}
	}
	known := s.knownActions(ctx)
	data.Unknown = unknownAmong(data.Webhook.Actions, known)
	data.Actions = slices.Compact(slices.Sorted(slices.Values(slices.Concat(known, data.Webhook.Actions))))
	return v.Render("webhooks/form", data)
}
