package server

import (
	"realmgate/oauth/keys"
	"realmgate/oauth/keys/awskms"
	"realmgate/oauth/resources"
	"realmgate/oauth/webhooks"
)

type tokenParts struct {
	Keys      *keys.Service
	Resources *resources.Service
	Webhooks  *webhooks.Service
}

// wireKeys makes what the provider is built on.
func (s *Server) wireKeys() {
	s.Keys = keys.New(&awskms.Client{})
	s.Realms.OnCreate(s.Keys.Seed)
	s.Store.OnSweep(s.Keys.Maintain)
	s.Keys.Mount(s.Router)
	s.Keys.MountControlPlane(s.Router, s.Realms)

	s.Resources = resources.New()
	s.Resources.Mount(s.Router)
}

// wireTokens adds what is built on the provider and the keys.
func (s *Server) wireTokens() {
	s.Webhooks = webhooks.New(s.Store, s.Keys, s.Outbound)
	s.Webhooks.Mount(s.Router)
}
