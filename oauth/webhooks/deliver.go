package webhooks

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/google/uuid"
	"gorm.io/gorm"

	"realmgate/internal/outbound"
	"realmgate/internal/text"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const (
	batchSize = 100
	// turn is how long one run keeps starting calls before other realms get the worker.
	turn      = 5 * time.Second
	leaseTime = turn + 2*outbound.Timeout

	firstRetry = 5 * time.Second
	lastRetry  = time.Hour
)

// deliverDue serves the webhooks side by side, so that a slow one delays no other.
func (s *Service) deliverDue(ctx context.Context) (time.Time, error) {
	active, err := s.readActive(ctx)
	if err != nil {
		return time.Time{}, err
	}
	next, errs := make([]time.Time, len(active)), make([]error, len(active))
	var running sync.WaitGroup
	for i, w := range active {
		running.Go(func() { next[i], errs[i] = s.deliver(ctx, w) })
	}
	running.Wait()
	if next = slices.DeleteFunc(next, time.Time.IsZero); len(next) == 0 {
		return time.Time{}, errors.Join(errs...)
	}
	return slices.MinFunc(next, time.Time.Compare), errors.Join(errs...)
}

// deliver returns when the webhook next needs a run, or zero if it has caught up.
func (s *Service) deliver(ctx context.Context, w *Webhook) (time.Time, error) {
	now := tenancy.Now(ctx)
	if w.RetryAt != nil && w.RetryAt.After(now) {
		return *w.RetryAt, nil
	}
	if latest, err := audit.Latest(ctx); err != nil || latest <= w.Position {
		return time.Time{}, err
	}
	lease := uuid.NewString()
	claim := tenancy.DB(ctx).Raw(`UPDATE `+s.table+` SET lease = ?, lease_until = ?
		WHERE id = ? AND active AND lease_until <= ? AND (retry_at IS NULL OR retry_at <= ?) RETURNING id`,
		lease, now.Add(leaseTime), w.ID, now, now).Scan(new(string))
	if claim.Error != nil || claim.RowsAffected == 0 {
		// The holder may have read the log before the event that brought this run about.
		return now.Add(time.Second), claim.Error
	}
	next, err := s.catchUp(ctx, w.ID, lease)
	release := tenancy.DB(context.WithoutCancel(ctx)).Exec(
		"UPDATE "+s.table+" SET lease = '', lease_until = ? WHERE id = ? AND lease_until = ?", now, w.ID, now.Add(leaseTime))
	return next, errors.Join(err, release.Error)
}

// catchUp sends batches until none is left, one fails, the lease is ended or the
// turn is over.
func (s *Service) catchUp(ctx context.Context, id, lease string) (time.Time, error) {
	held := func() *gorm.DB { return s.rows(ctx).Model(&Webhook{}).Where("id = ? AND lease = ?", id, lease) }
	for start := time.Now(); time.Since(start) < turn; {
		var w Webhook
		if found := held().Find(&w); found.Error != nil || found.RowsAffected == 0 {
			return tenancy.Now(ctx), found.Error
		}
		events, err := audit.After(ctx, w.Position, batchSize)
		if err != nil || len(events) == 0 {
			return time.Time{}, err
		}
		if err := s.advance(ctx, &w, events); err != nil {
			return time.Time{}, err
		}
		if err := held().Select("position", "failures", "last_error", "delivered_at", "retry_at").Updates(&w).Error; err != nil {
			return time.Time{}, err
		}
		if w.RetryAt != nil {
			return *w.RetryAt, nil
		}
	}
	return tenancy.Now(ctx), nil
}

// advance sends the events that w wants, and notes the outcome in it. Its error
// is ours; the receiver's goes into w.
func (s *Service) advance(ctx context.Context, w *Webhook, events []audit.Event) error {
	last := events[len(events)-1].Sequence
	w.RetryAt = nil
	if events = slices.DeleteFunc(events, func(e audit.Event) bool { return !s.sends(w, e) }); len(events) == 0 {
		w.Position = last
		return nil
	}
	req, carried, err := s.request(ctx, w, events)
	if err != nil {
		return err
	}
	if err := s.send(req); err != nil {
		w.RetryAt = new(tenancy.Now(ctx).Add(min(firstRetry<<min(w.Failures, 20), lastRetry)))
		w.Failures, w.LastError = w.Failures+1, text.Clip(err.Error(), 300)
		return ctx.Err()
	}
	if carried < len(events) {
		last = events[carried-1].Sequence
	}
	w.Position, w.Failures, w.LastError, w.DeliveredAt = last, 0, "", new(tenancy.Now(ctx))
	return nil
}
