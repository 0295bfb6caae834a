package keys

import (
	"context"
	"slices"
	"time"

	"realmgate/internal/problem"
	"realmgate/rbac"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const (
	// lead is how long a key is published before the schedule lets it sign.
	lead            = 24 * time.Hour
	maxIntervalDays = 3650
)

// Schedule says when keys rotate by themselves.
type Schedule struct {
	RotateEveryDays int `required:"true" doc:"How long a key signs. 0 turns scheduled rotation off."`
}

// Schedule returns the realm's schedule.
func (s *Service) Schedule(ctx context.Context) (Schedule, error) { return s.schedule.Get(ctx) }

// SetSchedule replaces the schedule. The sweep that follows any change in a
// realm puts it into effect.
func (s *Service) SetSchedule(ctx context.Context, schedule Schedule) error {
	if schedule.RotateEveryDays < 0 || schedule.RotateEveryDays > maxIntervalDays {
		return problem.Invalid("Request.Invalid", "Rotate every 1 to %d days, or 0 for never.", maxIntervalDays).On("RotateEveryDays")
	}
	if err := rbac.RequireRecentSignIn(ctx); err != nil {
		return err
	}
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		before, _, err := s.schedule.Update(ctx, func(stored *Schedule) error { *stored = schedule; return nil })
		if err != nil {
			return err
		}
		return audit.Record(ctx, audit.Entry{Action: "key.schedule", Target: audit.Target{Type: "key"}, Changes: audit.Diff(&before, &schedule)})
	})
}

// due returns when an algorithm's key is to rotate, or zero for never. A move
// into, within or out of a KMS was asked for, so it waits only for the lead.
func (p Schedule) due(all rows, alg Algorithm) time.Time {
	active, next := all.find(alg, Active), all.find(alg, Next)
	if next != nil && (next.inKMS() || active.inKMS()) {
		return next.CreatedAt.Add(lead)
	}
	if active == nil || active.inKMS() || p.RotateEveryDays == 0 {
		return time.Time{}
	}
	due := active.ActivatedAt.AddDate(0, 0, p.RotateEveryDays)
	if next != nil && next.CreatedAt.Add(lead).After(due) {
		return next.CreatedAt.Add(lead)
	}
	return due
}

// Maintain is the tenancy.Job that rotates on schedule and forgets old keys.
func (s *Service) Maintain(ctx context.Context) (time.Time, error) {
	ctx = audit.WithActor(ctx, audit.Actor{Type: audit.Service})
	schedule, err := s.Schedule(ctx)
	if err != nil {
		return time.Time{}, err
	}
	all, err := readRows(ctx)
	if err != nil {
		return time.Time{}, err
	}
	now := tenancy.Now(ctx)
	if wake := schedule.wake(all); wake.IsZero() || wake.After(now) {
		return wake, nil
	}
	if _, err := s.readWithNextKeys(ctx); err != nil {
		return time.Time{}, err
	}
	if err := locked(ctx, schedule.apply); err != nil {
		return time.Time{}, err
	}
	all, err = readRows(ctx)
	return schedule.wake(all), err
}

func (p Schedule) apply(ctx context.Context, all rows) error {
	now := tenancy.Now(ctx)
	for _, alg := range Algorithms() {
		if due := p.due(all, alg); !due.IsZero() && !due.After(now) && all.find(alg, Next) != nil {
			if err := all.rotate(ctx, alg); err != nil {
				return err
			}
		}
	}
	forgotten := tenancy.DB(ctx).Where("retired_at <= ?", now.Add(-rememberedFor)).Delete(&signingKey{})
	if forgotten.RowsAffected > 0 {
		tenancy.Changed(ctx)
	}
	return forgotten.Error
}

// wake returns when Maintain next has work, or zero.
func (p Schedule) wake(all rows) time.Time {
	var times []time.Time
	for _, alg := range Algorithms() {
		switch due := p.due(all, alg); {
		case due.IsZero():
		case all.find(alg, Next) == nil:
			times = append(times, due.Add(-lead))
		default:
			times = append(times, due)
		}
	}
	for _, row := range all {
		if row.RetiredAt != nil {
			times = append(times, row.RetiredAt.Add(rememberedFor))
		}
	}
	if len(times) == 0 {
		return time.Time{}
	}
	return slices.MinFunc(times, time.Time.Compare)
}
