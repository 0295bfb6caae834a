package server

import (
	"context"

	"realmgate/internal/paging"
	"realmgate/realms/federation"
	"realmgate/realms/scim"
	"realmgate/realms/users"
)

type federationParts struct {
	Federation *federation.Service
	SCIM       *scim.Service
}

func (s *Server) wireFederation() {
	s.SCIM = scim.New(scim.Config{Users: s.Users, RBAC: s.RBAC})
	s.SCIM.Mount(s.Router)
	s.Users.AddKeeper(scim.Keeper)
	s.Users.AddPanel(scim.Panel)
	s.Users.AddExport("Directory", scim.Export)
	s.Federation = federation.NewService(federation.Config{
		Users: s.Users, RBAC: s.RBAC, Sessions: s.Sessions, Login: s.Login, Limits: s.Limits, Outbox: s.Outbox, Outbound: s.Outbound,
		SCIM: s.SCIM,
	})
	s.Federation.Mount(s.Router)
	s.Login.External, s.Login.Directories = s.Federation, s.Federation
	s.Users.AddExport("Identities", func(ctx context.Context, user *users.User) (any, error) {
		linked, err := s.Federation.IdentitiesOf(ctx, user.ID, paging.Query{Limit: paging.MaxLimit})
		return linked.Items, err
	})
	s.Store.Expire("provider_logout_hints", 0)
	s.Store.Expire("provider_exemptions", 0)
	s.Store.Expire("connection_log", 0)
	s.Store.Expire("provider_sync_batches", 0)
	s.Store.Expire("setup_links", federation.SetupLinkKept)
	s.Store.Handle(federation.SyncJob, s.Federation.RunSyncs)
	s.Users.AddKeeper(s.Federation.Keeper)
	s.Users.OnErase(federation.Forget)
}
