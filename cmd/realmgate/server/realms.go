package server

import (
	"context"

	"realmgate/internal/seal"
	"realmgate/realms"
	"realmgate/realms/archive"
	"realmgate/realms/federation"
	"realmgate/realms/mfa"
	"realmgate/realms/ops"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

type realmParts struct {
	fleetParts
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
	tenancy.Subscribe(s.Store, auditDrop)
	s.Archives = archive.NewService(s.Store, s.Realms, s.RBAC)
}

func auditDrop(inSystem context.Context, drop tenancy.Drop) error {
	if audit.ActorOf(inSystem).Type == audit.Anonymous {
		inSystem = audit.WithActor(inSystem, audit.Actor{Type: audit.Service})
	}
	return audit.Record(inSystem, audit.Entry{
		Action: "database.drop", Target: audit.Target{Type: "database", ID: drop.DatabaseName, Name: drop.DatabaseName},
		Changes: audit.Diff(&drop, nil),
	})
}

func (s *Server) wireOperations() {
	s.Realms.Mount(s.Router)
	s.Realms.BeforeMove(func(ctx context.Context) error { _, err := s.Keys.JWKS(ctx); return err })
	s.Archives.OnCopy(mfa.Rekey, federation.Rekey, s.Settings.Rekey,
		func(ctx context.Context, _ seal.Key) error { return s.Keys.Seed(ctx) })
}
