package server

type importParts struct{}

func (s *Server) wireImport() {}
