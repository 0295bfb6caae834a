// Package saml makes each realm a SAML 2.0 identity provider.
//
//	/saml/metadata     what an app is told about us
//	/saml/sso          an app's request, by redirect or post → /login → /saml/resume → a posted response
//	/saml/apps/{id}    the same without a request, for the launcher
//	/saml/slo          logout requests and responses; /saml/logout takes the browser from app to app
//
// A request is checked on arrival and then travels sealed in the address, so an
// anonymous visitor stores nothing. Admins manage apps and keys under
// /api/admin/saml-apps, /api/admin/saml-keys and /admin/saml-apps.
package saml

import (
	"context"

	"golang.org/x/sync/singleflight"

	"realmgate/oauth"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/realms/login"
	"realmgate/realms/sessions"
	"realmgate/tenancy"
)

const (
	pathMetadata = "/saml/metadata"
	pathSSO      = "/saml/sso"
	pathResume   = "/saml/resume"
	pathLaunch   = "/saml/apps/"
	pathSLO      = "/saml/slo"
	pathLogout   = "/saml/logout"

	// anonymousSignatures is how many signed answers one address gets in a minute without a session.
	anonymousSignatures = 600
)

// Service is the current realm's identity provider.
type Service struct {
	roles    *rbac.Service
	login    *login.Service
	sessions *sessions.Service

	router    *routes.Router
	ring      *tenancy.Slot[ring]
	seeding   singleflight.Group
	anonymous oauth.Allowance
}

// New returns a Service.
func New(roles *rbac.Service, signIn *login.Service, signedIn *sessions.Service) *Service {
	return &Service{
		roles: roles, login: signIn, sessions: signedIn,
		ring: tenancy.NewSlot(loadRing), anonymous: oauth.NewAllowance(anonymousSignatures),
	}
}

// Attach gives the store the clean-up.
func (s *Service) Attach(store *tenancy.Store) {
	store.OnSweep(keepProlonged)
	store.Expire("saml_sessions", 0)
}

// meter counts a signature that a visitor without a session is about to cost.
func (s *Service) meter(ctx context.Context) error {
	if rbac.From(ctx) != nil {
		return nil
	}
	return s.anonymous.Take(ctx)
}
