package server

import "realmgate/oauth/saml"

// wireSAML follows federation and the launcher, which it extends.
func (s *Server) wireSAML() {
	s.SAML = saml.New(s.RBAC, s.Login, s.Sessions)
}

type samlParts struct {
	SAML *saml.Service
}
