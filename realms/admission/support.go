package admission

import (
	"context"

	"realmgate/internal/problem"
	"realmgate/rbac"
)

var errSupportVoid = problem.Unauthorized("Support.NotGranted", "Whoever granted support access may no longer grant it.")

// SupportGrant is what an admin has allowed the provider's support staff.
type SupportGrant struct {
	// Giver is the admin, and the sign-in in which they granted it.
	Giver   Credential
	RoleIDs []string
	// Permissions are what those roles gave then. A role that grows adds nothing to the grant.
	Permissions []rbac.Permission
}

// CheckSupport returns what a support session holds, or why its grant no longer counts.
// A grant counts as long as an API token of its giver would, and gives no more than they hold now.
func (s *Service) CheckSupport(ctx context.Context, g SupportGrant) (rbac.Access, error) {
	giver, err := s.Check(ctx, g.Giver)
	if err != nil {
		return rbac.Access{}, err
	}
	policy, err := s.config.RBAC.Policy(ctx)
	if err != nil {
		return rbac.Access{}, err
	}
	access := policy.Access(g.RoleIDs, nil).Narrow(g.Permissions).Narrow(giver.Permissions())
	if !giver.Can(rbac.SettingsWrite) || !access.IsAdmin() {
		return rbac.Access{}, errSupportVoid
	}
	return access, nil
}
