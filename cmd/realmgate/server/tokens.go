package server

import (
	"realmgate/oauth/adminplane"
	"realmgate/oauth/device"
	"realmgate/oauth/dpop"
	"realmgate/oauth/exchange"
	"realmgate/oauth/gateway"
	"realmgate/oauth/keys"
	"realmgate/oauth/keys/awskms"
	"realmgate/oauth/par"
	"realmgate/oauth/registration"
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
	s.Keys = keys.New(&awskms.Client{}, s.NewRSAKey)
	s.Keys.SignWith(s.Signer)
	s.Realms.OnCreate(s.Keys.Seed)
	s.Store.OnSweep(s.Keys.Maintain)
	s.Keys.Mount(s.Router)
	s.Keys.MountControlPlane(s.Router, s.Realms)
}

// wireTokens adds what is built on the provider and the keys.
func (s *Server) wireTokens() {
	s.Resources.Mount(s.Router)
	s.Router.AcceptTokens(adminplane.Authenticator(s.Access, s.RBAC))
	gateway.Mount(s.Router, s.Access)
	dpop.Enable(s.OAuth)
	exchange.Enable(s.OAuth)
	par.Enable(s.OAuth, s.Router)
	device.Enable(s.OAuth, s.Router, s.Limits)
	registration.New(s.OAuth).Mount(s.Router)

	s.Webhooks = webhooks.New(s.Store, s.Keys, s.Outbound)
	s.Webhooks.Mount(s.Router)
}
