package server

import (
	"realmgate/internal/mailer"
	"realmgate/oauth/apps"
	"realmgate/oauth/clients"
	"realmgate/oauth/keys"
	"realmgate/oauth/registration"
	"realmgate/rbac/routes"
	"realmgate/tenancy/audit"
)

// describeAPI tells the OpenAPI document of the rules that services check themselves.
func (s *Server) describeAPI() {
	r := s.Router
	routes.Enum(r, clients.Public, clients.Confidential)
	routes.Enum(r, clients.AuthNone, clients.AuthSecret, clients.AuthPrivateKey)
	routes.Enum(r, clients.JWT, clients.Opaque)
	routes.Enum(r, clients.AccessJWT, clients.PlainJWT)
	routes.Enum(r, clients.FromGroups, clients.FromRoles, clients.FromRealmRoles, clients.FromClientRoles, clients.FromValue)
	routes.Enum(r, clients.AsList, clients.AsNumber, clients.AsBoolean)
	routes.FieldEnum[clients.Config](r, []string{"GrantTypes"},
		clients.GrantCode, clients.GrantRefresh, clients.GrantClientCredentials, clients.GrantDevice, clients.GrantExchange)
	routes.FieldEnum[clients.Config](r, []string{"AccessTokenAlg", "IDTokenAlg"}, keys.Algorithms()...)
	routes.Enum(r, keys.Algorithms()...)
	routes.Enum(r, apps.External, apps.Internal)
	routes.Enum(r, registration.Off, registration.ByToken, registration.Open)
	routes.Enum(r, mailer.StartTLS, mailer.ImplicitTLS, mailer.Plaintext)
	actors := []audit.ActorType{audit.Anonymous, audit.User, audit.Client, audit.Operator, audit.Service, audit.Support}
	routes.Enum(r.ControlPlane(), append(actors, audit.BreakGlass)...)
	routes.Enum(r, actors...)

	r.Requires("app.create", "name", "slug", "url")
	r.Requires("app.reject", "reason")
	r.Requires("provider.create", "Name")
	r.Requires("realm.stage_key", "Algorithm")
	r.Requires("scim_token.create", "Name")
	r.Requires("webhook.create", "Url")
}
