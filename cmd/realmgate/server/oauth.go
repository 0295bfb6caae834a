package server

import (
	"context"

	"realmgate/oauth"
	"realmgate/oauth/access"
	"realmgate/oauth/clients"
	"realmgate/oauth/consents"
	"realmgate/oauth/resources"
	"realmgate/realms/users"
	"realmgate/tenancy"
)

type oauthParts struct {
	Clients *clients.Service
	Access  *access.Service
	OAuth   *oauth.Provider
}

func (s *Server) wireOAuth() {
	s.Clients = clients.New(s.Hasher, s.Outbound, s.RBAC, s.Settings)
	s.Resources = resources.New(s.Clients)
	s.Access = access.NewService(s.Keys, s.Clients, s.Admission)
	s.OAuth = oauth.New(oauth.Services{
		Clients: s.Clients, Keys: s.Keys, Resources: s.Resources, Access: s.Access, Roles: s.RBAC, Outbound: s.Outbound, Log: s.Log,
		Login: s.Login, Limits: s.Limits,
	})
	s.OAuth.Mount(s.Router)
	s.OAuth.Attach(s.Store)
	tenancy.Subscribe(s.Store, s.Clients.HoldPromotion)
	s.RBAC.OnRoleGone(s.Clients.RenameAdminRole)
	s.Users.AddExport("Consents", func(ctx context.Context, user *users.User) (any, error) { return consents.List(ctx, user.ID) })
}
