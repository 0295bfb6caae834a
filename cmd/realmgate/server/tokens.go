package server

type tokenParts struct{}

func (s *Server) wireKeys() {}

func (s *Server) wireTokens() {}
