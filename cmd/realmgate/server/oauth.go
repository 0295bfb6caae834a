package server

type oauthParts struct{}

func (s *Server) wireOAuth() {}
