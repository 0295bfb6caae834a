// Package events names what fleet webhooks deliver, and carries it to the control plane.
//
// A fleet event is a successful record in the system realm's audit log. What happens
// inside a tenant is queued there, in the transaction of the change, and a job then
// copies it over: no transaction spans two realms.
package events

import (
	"context"
	"slices"

	"github.com/google/uuid"

	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

// Name is the action of a fleet event.
type Name string

// The events that other packages raise. Those of a realm's life are recorded by package realms.
const (
	RealmChanged   Name = "realm.update"
	InviteAccepted Name = "realm.invite_accept"
	DomainProved   Name = "realm.domain_prove"
	DomainLapsed   Name = "realm.domain_lapse"
	QuotaReached   Name = "realm.quota_reach"
	BackupFailed   Name = "realm.backup_fail"
	RolloutEnded   Name = "rollout.end"
)

var names = []Name{
	"realm.create", RealmChanged, "realm.deactivate", "realm.reactivate", "realm.restore", "realm.purge",
	InviteAccepted, DomainProved, DomainLapsed, QuotaReached, BackupFailed, RolloutEnded,
}

// Actions lists the actions of all fleet events.
func Actions() []string {
	actions := make([]string, len(names))
	for i, name := range names {
		actions[i] = string(name)
	}
	return actions
}

// Is reports whether a record of the system realm's audit log is a fleet event.
func Is(event audit.Event) bool {
	return event.Outcome == audit.Success && slices.Contains(names, Name(event.Action))
}

// Raise reports an event about the context's realm, if and when the open transaction
// commits. The details leave the tenant, so they must name no person.
func Raise(ctx context.Context, name Name, details []audit.Change) error {
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		row := queued{ID: uuid.Must(uuid.NewV7()).String(), Name: name, Details: details}
		if err := tenancy.DB(ctx).Create(&row).Error; err != nil {
			return err
		}
		return tenancy.Schedule(ctx, relayJob, tenancy.Now(ctx))
	})
}

// Record is Raise for the control plane's own work, in the system realm's context.
func Record(inSystem context.Context, name Name, target audit.Target, details []audit.Change) error {
	if audit.ActorOf(inSystem).Type == audit.Anonymous {
		inSystem = audit.WithActor(inSystem, audit.Actor{Type: audit.Service})
	}
	return audit.Record(inSystem, audit.Entry{Action: string(name), Target: target, Changes: details})
}

// About returns the target of an event about a realm.
func About(realm *tenancy.Realm) audit.Target {
	return audit.Target{Type: "realm", ID: realm.ID, Name: realm.Slug}
}
