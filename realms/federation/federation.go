// Package federation lets people sign in to a realm through upstream OpenID
// Connect providers. The protocol itself is in the package upstream.
//
//	/providers/{slug}/login     sends the browser to the provider
//	/providers/{slug}/callback  turns the answer into a session, or a link
//	/providers/link             links a new identity to an account that has signed in
//	/providers/signed-out       is the way back from the provider's logout
//	/account/providers          a person's linked identities
//	/admin/providers            the console; the API is under /api/admin/providers
//
// An identity is an issuer and a subject. An email address never selects an
// account: it is only copied to a new one, and only if it is verified.
package federation

import (
	"context"

	"realmgate/internal/outbound"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/realms/federation/upstream"
	"realmgate/realms/limits"
	"realmgate/realms/login"
	"realmgate/realms/outbox"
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
	// RevokeTokens ends, in the open transaction, the tokens of the sign-ins that a
	// provider vouched for: those of one user, or everybody's if userID is empty.
	RevokeTokens func(ctx context.Context, providerID, userID string) error
}

// Service manages the current realm's providers and identities.
type Service struct {
	Config
	Upstream *upstream.Client

	providers *tenancy.Slot[[]*record]
}

// NewService returns a Service.
func NewService(config Config) *Service {
	s := &Service{Config: config, Upstream: upstream.New(config.Outbound, tenancy.Now)}
	s.providers = tenancy.NewSlot(s.load)
	return s
}

// Mount adds the routes and pages.
func (s *Service) Mount(r *routes.Router) {
	s.mountAPI(r)
	s.mountConsole(r)
	s.mountAccount(r)
	s.mountSignIn(r)
	s.mountLogout(r)
}
