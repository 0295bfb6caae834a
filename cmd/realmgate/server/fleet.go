package server

import "realmgate/realms/fleet/events"

// wireFleet adds what an operator of many tenants works with.
func (s *Server) wireFleet() {
	events.Relay(s.Store)
}
