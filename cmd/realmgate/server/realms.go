package server

import (
	"realmgate/realms"
	"realmgate/realms/archive"
	"realmgate/realms/ops"
)

type realmParts struct {
	Realms   *realms.Service
	Archives *archive.Service
	metrics  *ops.Metrics // nil without an ops listener
}

func (s *Server) wireMetrics() {
	if s.Deployment.OpsListen != "" {
		s.metrics = ops.NewMetrics(s.Store, s.Version)
		s.Router.Observe(s.metrics.Observe)
	}
}

func (s *Server) wireRealms() {
	s.Realms = realms.NewService(s.Store, s.Invites)
	s.Archives = archive.NewService(s.Store, s.Realms)
}

func (s *Server) wireOperations() {
	s.Realms.Mount(s.Router)
	s.Archives.OnCopy(s.Keys.Seed)
}
