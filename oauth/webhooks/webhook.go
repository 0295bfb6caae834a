// Package webhooks streams a realm's audit events to URLs that its admins name.
//
// There is no queue. The audit log is one already, and each webhook keeps its
// position in it, which moves only after the receiver has answered 2xx. Events
// therefore arrive in order and at least once. Calls are made in the background
// from nothing but the log, so no caller's credential is at hand to leak.
//
// Fleet webhooks are a second stream over the system realm's log; see stream.go.
package webhooks

import (
	"context"
	"slices"
	"time"

	"realmgate/internal/outbound"
	"realmgate/oauth/keys"
	"realmgate/rbac/routes"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

// Webhook is a receiver of audit events, and how far it has got.
type Webhook struct {
	ID string `json:"Id"`
	WebhookSettings
	Position    int64      `doc:"The sequence of the last event that was delivered or passed over."`
	Failures    int        `doc:"Failed calls since the last that succeeded."`
	LastError   string     `doc:"Why the latest call failed."`
	DeliveredAt *time.Time `doc:"When a call last succeeded."`
	RetryAt     *time.Time `doc:"When a failed call is repeated."`
	Lease       string     `json:"-"`
	LeaseUntil  time.Time  `json:"-"`
	CreatedAt   time.Time
}

// WebhookSettings is the part of a webhook that admins choose.
type WebhookSettings struct {
	Name     string
	URL      string   `json:"Url"`
	Audience string   `doc:"The aud claim of the token on each call."`
	Actions  []string `gorm:"serializer:json" nullable:"false" doc:"Actions to send, such as user.create or security.*. Empty sends all."`
	IsActive bool     `gorm:"column:active" doc:"A paused webhook keeps its position, and catches up when it is resumed."`
}

func (w *Webhook) wants(event audit.Event) bool {
	return len(w.Actions) == 0 ||
		slices.ContainsFunc(w.Actions, func(pattern string) bool { return audit.MatchAction(pattern, event.Action) })
}

// Service works on the webhooks of the context's realm.
type Service struct {
	stream
	keys  *keys.Service
	guard *outbound.Guard
	// active is cached for its settings; the positions in it are out of date.
	active *tenancy.Slot[[]*Webhook]
	// router is nil until the service is mounted.
	router *routes.Router
}

// New returns a service, and has the store run its deliveries.
func New(store *tenancy.Store, signer *keys.Service, guard *outbound.Guard) *Service {
	return newService(auditStream, store, signer, guard)
}

func newService(kind stream, store *tenancy.Store, signer *keys.Service, guard *outbound.Guard) *Service {
	s := &Service{stream: kind, keys: signer, guard: guard, active: tenancy.NewSlot(kind.readActive)}
	store.Handle(s.job, s.deliverDue)
	// A node that had not yet heard of a webhook scheduled nothing for it.
	store.OnSweep(s.wakeIfAny)
	audit.OnRecord(store, s.notice)
	return s
}

func (s stream) readActive(ctx context.Context) (active []*Webhook, err error) {
	if s.existsIn(ctx) {
		err = s.rows(ctx).Where("active").Find(&active).Error
	}
	return active, err
}

func (s *Service) notice(ctx context.Context, event audit.Event) error {
	active, err := s.active.Get(ctx)
	if err != nil {
		return err
	}
	// A slot is filled only outside transactions. This spares the next event the query.
	tenancy.AfterCommit(ctx, func(ctx context.Context) { _, _ = s.active.Get(ctx) })
	if !slices.ContainsFunc(active, func(w *Webhook) bool { return s.sends(w, event) }) {
		return nil
	}
	return tenancy.Schedule(ctx, s.job, tenancy.Now(ctx))
}

func (s *Service) wakeIfAny(ctx context.Context) (time.Time, error) {
	active, err := s.active.Get(ctx)
	if err != nil || len(active) == 0 {
		return time.Time{}, err
	}
	return time.Time{}, tenancy.Schedule(ctx, s.job, tenancy.Now(ctx))
}
