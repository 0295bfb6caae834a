package server

import (
	"realmgate/rbac"
	"realmgate/realms/sessions"
	"realmgate/realms/users"
)

type directoryParts struct {
	RBAC     *rbac.Service
	Users    *users.Service
	Sessions *sessions.Service
}

func (s *Server) wireAccounts() {
	s.RBAC = rbac.NewService()
	s.Users = users.NewService(s.Hasher, s.RBAC)
	s.Sessions = sessions.NewService(s.Users, s.RBAC, s.Settings)
	s.Store.Expire("sessions", 0)
}

func (s *Server) wireDirectory() {
	s.Realms.OnCreate(s.RBAC.Seed)
}
