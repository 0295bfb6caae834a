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

	s.busiest = traffic.New(s.Store)
	s.busiest.Mount(s.Router)
	s.loops = append(s.loops, s.busiest.Run)
	if s.metrics != nil {
		s.metrics.AddFairness(s.Store, s.Hasher)
	}
	return meter
}
