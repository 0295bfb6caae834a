// Package support lets the provider's staff into a tenant: by a session that the tenant's
// admins have allowed (grant.go, session.go, limits.go), or, when those are locked out, by
// making a new admin (recovery.go). Both sides audit each.
//
// A support session has its own table and cookie, and no user. A node that does not know
// of them therefore sees an anonymous visitor.
package support

import (
	"context"

	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/rbac"
	"realmgate/realms/invites"
	"realmgate/realms/mfa"
	"realmgate/realms/outbox"
	"realmgate/realms/users"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const maxReasonLength = 500

var errSystem = problem.Conflict("Support.NotATenant", "This realm is the provider's own. Operators have accounts in it.")

// Config is what a Service needs.
type Config struct {
	Store   *tenancy.Store
	RBAC    *rbac.Service
	Users   *users.Service
	Invites *invites.Service
	Factors *mfa.Service
	Outbox  *outbox.Service
}

// Service works in a tenant's context for its admins, and in the system realm's for the staff.
type Service struct{ config Config }

// New returns a Service. Call Attach before it is used.
func New(config Config) *Service { return &Service{config} }

// Attach has the store watch what support sessions change, and sweep them.
func (s *Service) Attach() {
	s.config.Store.Expire("support_sessions", 0)
	s.config.Store.Expire("support_grants", 0)
	audit.OnRecord(s.config.Store, watchChange)
}

// enter returns the operator's context in an active tenant.
func (s *Service) enter(inSystem context.Context, slug string) (context.Context, error) {
	switch realm, err := s.config.Store.Find(inSystem, slug); {
	case err != nil:
		return nil, err
	case realm.IsControlPlane():
		return nil, errSystem
	case !realm.Active:
		return nil, problem.Conflict("Realm.Inactive", "The realm %s is deactivated, so its links don't work. Reactivate it first.", slug)
	default:
		return rbac.AsOperator(s.config.Store.Enter(inSystem, realm)), nil
	}
}

func cleanReason(reason *string) error {
	return text.RequiredLine("Reason", "The reason", reason, maxReasonLength)
}
