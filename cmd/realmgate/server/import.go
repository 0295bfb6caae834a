package server

import (
	"realmgate/oauth/keycloak"
	"realmgate/oauth/manifest"
	"realmgate/realms/fleet"
	"realmgate/realms/imports"
	"realmgate/realms/userlist"
)

type importParts struct {
	UserLists  *userlist.Service
	Keycloak   *keycloak.Service
	Manifests  *manifest.Service
	Blueprints *fleet.Blueprints
}

func (s *Server) wireImport() {
	s.Store.Expire(imports.UploadTable, 0)
	founder := &imports.Founder{Realms: s.Realms, Users: s.Users, Invites: s.Invites}

	s.UserLists = &userlist.Service{Users: s.Users, Invites: s.Invites, Outbox: s.Outbox, RBAC: s.RBAC}
	s.UserLists.Mount(s.Router)
	s.Store.Handle(userlist.InviteJob, s.UserLists.SendInvites)

	s.Keycloak = &keycloak.Service{
		RBAC: s.RBAC, Users: s.Users, Factors: s.Factors, Clients: s.Clients, Providers: s.Federation, Hasher: s.Hasher, Founder: founder,
		SAML: s.SAML,
	}
	s.Keycloak.Mount(s.Router)

	s.Manifests = &manifest.Service{
		Settings: s.Settings, SignIn: s.SignInPolicy, Limits: s.Limits, RBAC: s.RBAC, Resources: s.Resources, Clients: s.Clients,
		Providers: s.Federation, Apps: s.Apps, SAML: s.SAML, Founder: founder,
	}
	s.Manifests.Mount(s.Router)
	s.wireBlueprints()
}
