package server

import (
	"context"

	"realmgate/oauth/access"
	"realmgate/oauth/webhooks"
	"realmgate/realms/domains"
	"realmgate/realms/fleet/events"
	"realmgate/realms/fleet/lookup"
	"realmgate/realms/fleet/support"
	"realmgate/realms/fleet/usage"
	"realmgate/tenancy"
)

type fleetParts struct {
	Usage   *usage.Service
	Lookup  *lookup.Service
	Support *support.Service
	Domains *domains.Service
}

// wireFleet adds what an operator of many tenants works with.
func (s *Server) wireFleet() {
	events.Relay(s.Store)
	webhooks.NewForFleet(s.Store, s.Keys, s.Outbound).Mount(s.Router)
	s.Router.Requires("fleet_webhook.create", "Url")

	s.Usage = usage.New(s.Store)
	s.Usage.Attach()
	s.Usage.Mount(s.Router)
	s.loops = append(s.loops, s.Usage.Run)
	tenancy.Subscribe(s.Store, func(ctx context.Context, token access.Minted) error {
		s.Usage.CountToken(ctx, token.UserID)
		return nil
	})

	s.Domains = domains.New(s.Store, s.RBAC, s.Admission, s.Outbox)
	s.Domains.Attach()
	s.Domains.Mount(s.Router)
	s.Lookup = lookup.New(s.Store, s.Domains.EmailDomains)
	s.Lookup.Attach()
	s.Lookup.Mount(s.Router)

	s.Support = support.New(support.Config{
		Store: s.Store, RBAC: s.RBAC, Users: s.Users, Invites: s.Invites, Factors: s.Factors, Outbox: s.Outbox,
	})
	s.Support.Attach()
	s.Support.Mount(s.Router)
}
