package server

import (
	"realmgate/rbac"
	"realmgate/realms/apitokens"
	"realmgate/realms/invites"
	"realmgate/realms/sessions"
	"realmgate/realms/users"
)

type directoryParts struct {
	RBAC      *rbac.Service
	Users     *users.Service
	Sessions  *sessions.Service
	APITokens *apitokens.Service
}

func (s *Server) wireAccounts() {
	s.RBAC = rbac.NewService()
	s.Users = users.NewService(s.Hasher, s.RBAC)
	s.Sessions = sessions.NewService(s.Users, s.RBAC, s.Settings)
	s.APITokens = apitokens.NewService(s.Users, s.RBAC)
	s.Store.Expire("sessions", 0)
}

func (s *Server) wireDirectory() {
	s.Realms.OnCreate(s.RBAC.Seed)
	s.Users.OnCredentialChange(invites.RevokeAllOf)
	s.Router.AcceptTokens(apitokens.BreakGlass(s.Deployment.ControlToken))
	s.APITokens.Mount(s.Router)
}
