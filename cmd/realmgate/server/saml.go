package server

import "realmgate/oauth/saml"

// wireSAML follows federation and the launcher, which it extends.
func (s *Server) wireSAML() {
	s.SAML = saml.New(s.RBAC, s.Login, s.Sessions)
	s.SAML.Mount(s.Router)
	s.SAML.Attach(s.Store)
	s.Login.External = s.SAML.WithLogout(s.Login.External)
	s.Apps.Elsewhere = s.SAML
}

type samlParts struct {
	SAML *saml.Service
}
