package server

import (
	"realmgate/realms/quotas"
	"realmgate/realms/traffic"
)

// wireFairness holds realms to their quotas, and shows operators who uses the nodes.
func (s *Server) wireFairness() *quotas.Service {
	meter := quotas.New(s.Store)
	meter.Attach()
	meter.Mount(s.Router)
	s.Realms.MountQuotas(s.Router, meter)

	busiest := traffic.New(s.Store)
	busiest.Mount(s.Router)
	s.Router.OnServed = busiest.Count
	s.loops = append(s.loops, busiest.Run)
	if s.metrics != nil {
		s.metrics.AddFairness(s.Store, s.Hasher)
	}
	return meter
}
