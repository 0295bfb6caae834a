// Package federation lets people sign in to a realm through another directory.
//
// A connector under internal/ speaks one protocol, and turns its answer into a neutral
// identity. All the rest is written once, here: match.go finds the account, mappings.go
// gives it roles and groups, and login finishes the sign-in.
//
//	/login                      asks a directory about a password; see password.go
//	/providers/{slug}/login     sends the browser to the provider
//	/providers/{slug}/callback  turns the answer into a session, a link or a test result
//	/providers/{slug}/acs       takes a SAML response to the callback; see saml_routes.go
//	/providers/link             links a new identity to an account that has signed in
//	/providers/signed-out       is the way back from the provider's logout
//	/setup                      is what a set-up link opens; see setup.go
//	/account/providers          a person's linked identities
//	/admin/providers            the console; the API is under /api/admin/providers
//
// sync.go reads an LDAP directory on a schedule, and log.go keeps what admins see of each attempt.
//
// An identity is an issuer and a subject. An email address selects an account only
// under LinkByEmail, and only once.
package federation

import (
	"context"

	"realmgate/internal/outbound"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/realms/federation/internal/saml"
	"realmgate/realms/federation/upstream"
	"realmgate/realms/limits"
	"realmgate/realms/login"
	"realmgate/realms/outbox"
	"realmgate/realms/scim"
	"realmgate/realms/sessions"
	"realmgate/realms/users"
	"realmgate/tenancy"
)

// Config is what a Service builds on.
type Config struct {
	Users    *users.Service
	RBAC     *rbac.Service
	Sessions *sessions.Service
	Login    *login.Service
	Limits   *limits.Service
	Outbox   *outbox.Service
	Outbound *outbound.Guard
	// SCIM may be nil, and then a set-up link offers no provisioning.
	SCIM *scim.Service
	// RevokeTokens ends, in the open transaction, the tokens of the sign-ins that a
	// provider vouched for: those of one user, or everybody's if userID is empty. It may be nil.
	//
	// Deprecated: Package admission ends them.
	RevokeTokens func(ctx context.Context, providerID, userID string) error
}

// Service manages the current realm's providers and identities.
type Service struct {
	Config
	Upstream *upstream.Client

	samlMetadata *saml.Cache
	providers    *tenancy.Slot[[]*record]
}

// NewService returns a Service.
func NewService(config Config) *Service {
	s := &Service{Config: config, Upstream: upstream.New(config.Outbound, tenancy.Now), samlMetadata: saml.NewCache(config.Outbound)}
	s.providers = tenancy.NewSlot(s.load)
	return s
}

// Mount adds the routes and pages.
func (s *Service) Mount(r *routes.Router) {
	s.mountAPI(r)
	s.mountConsole(r)
	s.mountUpkeep(r)
	s.mountSetup(r)
	s.mountAccount(r)
	s.mountSignIn(r)
	s.mountSAML(r)
	s.mountLogout(r)
}
