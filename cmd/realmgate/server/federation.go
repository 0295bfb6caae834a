package server

type federationParts struct{}

func (s *Server) wireFederation() {}
