package webhooks

import (
	"context"

	"gorm.io/gorm"

	"realmgate/internal/outbound"
	"realmgate/oauth/keys"
	"realmgate/rbac"
	"realmgate/realms/fleet/events"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

// stream is what tells one kind of webhook from another. Each has a table of its own.
type stream struct {
	table, job string
	// noun starts the names of its routes and audit records.
	noun string
	// page is its list's path, and with /api before it the collection's.
	page        string
	read, write rbac.Permission
	// fleet narrows it to the system realm's fleet events.
	fleet bool
}

var (
	auditStream = stream{
		table: "webhooks", job: "webhooks", noun: "webhook", page: "/admin/webhooks",
		read: rbac.AuditRead, write: rbac.AuditWrite,
	}
	fleetStream = stream{
		table: "fleet_webhooks", job: "fleet-webhooks", noun: "fleet_webhook", page: "/admin/fleet/webhooks",
		read: rbac.RealmRead, write: rbac.RealmWrite, fleet: true,
	}
)

// NewForFleet is New for the control plane's webhooks, which get the events of package events.
func NewForFleet(store *tenancy.Store, signer *keys.Service, guard *outbound.Guard) *Service {
	return newService(fleetStream, store, signer, guard)
}

func (s stream) rows(ctx context.Context) *gorm.DB { return tenancy.DB(ctx).Table(s.table) }

func (s stream) action(verb string) string { return s.noun + "." + verb }

// existsIn reports whether the context's realm can have such webhooks.
func (s stream) existsIn(ctx context.Context) bool {
	return !s.fleet || tenancy.Current(ctx).IsControlPlane()
}

func (s stream) sends(w *Webhook, event audit.Event) bool {
	if event.Action == s.action("test") && event.Outcome == audit.Success && event.Target.ID == w.ID {
		return true
	}
	return (!s.fleet || events.Is(event)) && w.wants(event)
}

// shown keeps who acted and from where out of a fleet event, since the right to
// set up its webhook is not that to read the audit log.
func (s stream) shown(event audit.Event) audit.Event {
	if s.fleet {
		event.Actor, event.ClientIP, event.UserAgent = audit.Actor{Type: event.Actor.Type, AMR: []string{}}, "", ""
	}
	return event
}
