package server

import (
	"realmgate/realms/invites"
	"realmgate/realms/login"
)

type signInParts struct {
	Login   *login.Service
	Invites *invites.Service
}

func (s *Server) wireSignIn() {
	s.Login = login.NewService(s.Users, s.Sessions, s.Hasher)
	s.Login.Mount(s.Router)
	s.Invites = invites.NewService(invites.Config{
		Users: s.Users, RBAC: s.RBAC, Login: s.Login, Outbox: s.Outbox, Settings: s.Settings, Production: s.Deployment.Production,
	})
	s.Invites.Mount(s.Router)
	s.Store.OnSweep(invites.Sweep)
}
