package server

import "realmgate/realms"

type realmParts struct {
	Realms *realms.Service
}

func (s *Server) wireRealms() {
	s.Realms = realms.NewService(s.Store, s.Invites)
}

func (s *Server) wireOperations() {
	s.Realms.Mount(s.Router)
}
