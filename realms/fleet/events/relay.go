package events

import (
	"context"
	"time"

	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const (
	relayJob   = "fleet-events"
	relayBatch = 100
	// remember is how long the control plane knows an event again that a crash or a restore repeats.
	remember = 30 * 24 * time.Hour
)

// queued is an event that waits in its tenant.
type queued struct {
	ID      string
	Name    Name
	Details []audit.Change `gorm:"serializer:json"`
}

func (queued) TableName() string { return "fleet_events" }

// Relay has the store carry raised events to the control plane. Call it before the store is used.
func Relay(store *tenancy.Store) {
	store.Handle(relayJob, func(ctx context.Context) (time.Time, error) { return relay(ctx, store) })
}

func relay(ctx context.Context, store *tenancy.Store) (next time.Time, err error) {
	var waiting []queued
	if err := tenancy.DB(ctx).Order("id").Limit(relayBatch).Find(&waiting).Error; err != nil || len(waiting) == 0 {
		return next, err
	}
	system, err := store.Find(ctx, tenancy.SystemSlug)
	if err != nil {
		return next, err
	}
	about, inSystem := About(tenancy.Current(ctx)), audit.WithActor(store.Enter(ctx, system), audit.Actor{Type: audit.Service})
	err = tenancy.Tx(inSystem, func(ctx context.Context) error {
		for _, event := range waiting {
			if err := recordOnce(ctx, event, about); err != nil {
				return err
			}
		}
		return nil
	})
	if err != nil {
		return next, err
	}
	if len(waiting) == relayBatch {
		next = tenancy.Now(ctx)
	}
	return next, tenancy.DB(ctx).Delete(&waiting).Error
}

// RecordDaily is Record for trouble that goes on. It drops an event that was recorded about the same target on this day.
func RecordDaily(inSystem context.Context, name Name, target audit.Target, details []audit.Change) error {
	id := string(name) + ":" + target.ID + ":" + tenancy.Now(inSystem).Format(time.DateOnly)
	return tenancy.Tx(inSystem, func(ctx context.Context) error { return recordOnce(ctx, queued{id, name, details}, target) })
}

func recordOnce(inSystem context.Context, event queued, about audit.Target) error {
	first := tenancy.DB(inSystem).Exec("INSERT INTO spent_ids (id, expires_at) VALUES (?, ?) ON CONFLICT (id) DO NOTHING",
		"fleet-event:"+event.ID, tenancy.Now(inSystem).Add(remember))
	if first.Error != nil || first.RowsAffected == 0 {
		return first.Error
	}
	return Record(inSystem, event.Name, about, event.Details)
}
