package webhooks

import (
	"cmp"
	"context"
	"strings"
	"time"

	"github.com/google/uuid"

	"realmgate/internal/paging"
	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/oauth/resources"
	"realmgate/rbac"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const (
	maxWebhooks = 10
	// hearingTime is more than other nodes need to hear of a change.
	hearingTime = 2 * time.Second
)

// WebhookInput sets the fields that are not nil.
type WebhookInput struct {
	Name     *string `doc:"Defaults to the URL."`
	URL      *string `json:"Url" doc:"Required for a new webhook."`
	Audience *string `doc:"Defaults to the URL without its query."`
	Actions  *[]string
	IsActive *bool `doc:"Defaults to true."`
}

// List returns a page of webhooks, the oldest first.
func (s *Service) List(ctx context.Context, q paging.Query) (paging.List[Webhook], error) {
	return paging.Find(paging.Containing(s.rows(ctx), q.Q, "name", "url"), q,
		paging.Order[Webhook]{Column: "id", Key: func(w Webhook) string { return w.ID }})
}

// Get returns one webhook.
func (s *Service) Get(ctx context.Context, id string) (*Webhook, error) {
	var w Webhook
	found := s.rows(ctx).Where("id = ?", id).Find(&w)
	if found.Error == nil && found.RowsAffected == 0 {
		return nil, problem.NotFound("Webhook.NotFound", "There is no webhook with the ID %q.", text.Clip(id, 80))
	}
	return &w, found.Error
}

// Create adds a webhook. Its stream starts with the record of its own creation.
func (s *Service) Create(ctx context.Context, in WebhookInput) (*Webhook, error) {
	now := tenancy.Now(ctx)
	w := &Webhook{ID: uuid.Must(uuid.NewV7()).String(), WebhookSettings: WebhookSettings{IsActive: true}, LeaseUntil: now, CreatedAt: now}
	if err := s.apply(ctx, in, &w.WebhookSettings); err != nil {
		return nil, err
	}
	return w, tenancy.Tx(ctx, func(ctx context.Context) (err error) {
		if err := tenancy.Lock(ctx); err != nil {
			return err
		}
		var count int64
		if err := s.rows(ctx).Count(&count).Error; err != nil {
			return err
		}
		if count >= maxWebhooks {
			return problem.Conflict("Webhook.TooMany", "A realm can have %d webhooks. Delete one first.", maxWebhooks)
		}
		if w.Position, err = audit.Latest(ctx); err != nil {
			return err
		}
		if err := s.rows(ctx).Create(w).Error; err != nil {
			return err
		}
		return s.changed(ctx, w, "create", audit.Diff(nil, &w.WebhookSettings))
	})
}

// Update changes a webhook. If it was failing, it is tried again at once.
func (s *Service) Update(ctx context.Context, id string, in WebhookInput) (*Webhook, error) {
	return s.edit(ctx, id, func(ctx context.Context, w *Webhook) error {
		before := w.WebhookSettings
		if err := s.apply(ctx, in, &w.WebhookSettings); err != nil {
			return err
		}
		changes := audit.Diff(&before, &w.WebhookSettings)
		if len(changes) == 0 {
			return audit.Record(ctx, audit.Entry{Action: s.action("update"), Target: s.target(w)})
		}
		// Ending the lease stops a delivery that is under way with the old settings.
		w.RetryAt, w.Lease = nil, ""
		if err := s.rows(ctx).Select("name", "url", "audience", "actions", "active", "retry_at", "lease").Updates(w).Error; err != nil {
			return err
		}
		return s.changed(ctx, w, "update", changes)
	})
}

// Test records an event that the webhook receives whatever its actions are,
// after any that are waiting. If it was failing, it is tried again at once.
func (s *Service) Test(ctx context.Context, id string) (*Webhook, error) {
	return s.edit(ctx, id, func(ctx context.Context, w *Webhook) error {
		if !w.IsActive {
			return problem.Conflict("Webhook.Paused", "The webhook is paused. Resume it first.")
		}
		if err := s.rows(ctx).Model(w).Update("retry_at", nil).Error; err != nil {
			return err
		}
		return audit.Record(ctx, audit.Entry{Action: s.action("test"), Target: s.target(w)})
	})
}

// Delete removes a webhook. Events that it has not received are not sent.
func (s *Service) Delete(ctx context.Context, id string) error {
	_, err := s.edit(ctx, id, func(ctx context.Context, w *Webhook) error {
		if err := s.rows(ctx).Delete(w).Error; err != nil {
			return err
		}
		return s.changed(ctx, w, "delete", audit.Diff(&w.WebhookSettings, nil))
	})
	return err
}

func (s *Service) edit(ctx context.Context, id string, fn func(context.Context, *Webhook) error) (w *Webhook, err error) {
	err = tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := tenancy.Lock(ctx); err != nil {
			return err
		}
		if w, err = s.Get(ctx, id); err != nil {
			return err
		}
		return fn(ctx, w)
	})
	return w, err
}

func (s stream) target(w *Webhook) audit.Target {
	return audit.Target{Type: s.noun, ID: w.ID, Name: w.Name}
}

// changed also schedules a run for events that other nodes record before they
// hear of the change.
func (s stream) changed(ctx context.Context, w *Webhook, verb string, changes []audit.Change) error {
	tenancy.Changed(ctx)
	if err := tenancy.Schedule(ctx, s.job, tenancy.Now(ctx).Add(hearingTime)); err != nil {
		return err
	}
	return audit.Record(ctx, audit.Entry{Action: s.action(verb), Target: s.target(w), Changes: changes})
}

// apply also makes sure that whoever aims the log somewhere may read it.
func (s *Service) apply(ctx context.Context, in WebhookInput, to *WebhookSettings) error {
	if err := rbac.Require(ctx, s.read); err != nil {
		return err
	}
	before := *to
	for field, value := range map[*string]*string{&to.Name: in.Name, &to.URL: in.URL, &to.Audience: in.Audience} {
		if value != nil {
			*field = text.Clean(*value)
		}
	}
	if in.Actions != nil {
		to.Actions = *in.Actions
	}
	if in.IsActive != nil {
		to.IsActive = *in.IsActive
	}
	if err := s.guard.CheckURL(to.URL); err != nil {
		return problem.Invalid("Webhook.UrlRefused", "Events can't be sent there: %v.", err).On("Url")
	}
	bare, oldBare := withoutQuery(to.URL), withoutQuery(before.URL)
	// A name or audience that only repeated the old URL follows the new one.
	if to.Name == before.Name && to.Name == text.Clip(oldBare, 100) {
		to.Name = ""
	}
	if to.Audience == before.Audience && to.Audience == oldBare {
		to.Audience = ""
	}
	to.Name, to.Audience, to.Actions = cmp.Or(to.Name, text.Clip(bare, 100)), cmp.Or(to.Audience, bare), text.CleanList(to.Actions)
	// The receiver gets tokens for this audience, which is as much as a client would.
	if to.Audience != bare && !rbac.Can(ctx, rbac.ClientWrite) {
		return problem.Forbidden("Auth.Forbidden", "An audience other than the URL needs the permission %s.", rbac.ClientWrite).On("Audience")
	}
	return problem.Join(
		text.Line("Name", "The name", &to.Name, 100), resources.CheckAudience(ctx, &to.Audience), s.checkActions(ctx, to.Actions, before.Actions))
}

func withoutQuery(address string) string {
	bare, _, _ := strings.Cut(address, "?")
	return bare
}
