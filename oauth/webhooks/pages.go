package webhooks

import (
	"context"
	"slices"

	"realmgate/internal/paging"
	"realmgate/rbac"
	"realmgate/rbac/routes"
)

type pageData struct {
	// Path is that of the list.
	Path     string
	Fleet    bool
	List     paging.List[Webhook]
	Webhook  *Webhook
	CanWrite bool
	// Actions are offered. Unknown are those of the webhook that match none of them.
	Actions, Unknown []string
}

func (s *Service) mountPages(r *routes.Router) {
	listPage, read, write := s.page, routes.Needs(s.read), routes.Needs(s.write)
	list := routes.Get(listPage, s.action("list"), read).InNav(routes.Security, 50, "Webhooks", "webhook")
	if s.fleet {
		list = list.InNav(routes.ControlPlane, 6, "Fleet webhooks", "webhook")
	}
	r.Page(list, s.showList)
	r.Page(routes.Get(listPage+"/new", s.action("create"), write), s.showForm)
	r.Page(routes.Get(listPage+"/{id}", s.action("read"), read), s.showForm)
	post := func(path, verb, message string, change func(context.Context, *routes.Visit) (*Webhook, error)) {
		r.Form(routes.Post(listPage+path, s.action(verb), write), func(ctx context.Context, v *routes.Visit) error {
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
	post("/new", "create", "The webhook is added.", func(ctx context.Context, v *routes.Visit) (*Webhook, error) {
		return s.Create(ctx, posted(v))
	})
	post("/{id}", "update", "The webhook is saved.", func(ctx context.Context, v *routes.Visit) (*Webhook, error) {
		return s.Update(ctx, v.Param("id"), posted(v))
	})
	post("/{id}/test", "test", "A test event is on its way. Reload to see how it went.", func(ctx context.Context, v *routes.Visit) (*Webhook, error) {
		return s.Test(ctx, v.Param("id"))
	})
	post("/{id}/delete", "delete", "The webhook is deleted.", func(ctx context.Context, v *routes.Visit) (*Webhook, error) {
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
	return v.Render("webhooks/list", pageData{Path: s.page, Fleet: s.fleet, List: list, CanWrite: rbac.Can(ctx, s.write)})
}

func (s *Service) showForm(ctx context.Context, v *routes.Visit) (err error) {
	data := pageData{Path: s.page, Fleet: s.fleet, CanWrite: rbac.Can(ctx, s.write)}
	data.Webhook = &Webhook{WebhookSettings: WebhookSettings{IsActive: true}}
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
