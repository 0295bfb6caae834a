package manifest

import (
	"context"
	"slices"

	"realmgate/internal/problem"
	"realmgate/rbac"
	"realmgate/tenancy"
)

var errLastWayIn = problem.Conflict(rbac.ErrLastAdmin.Code, "No admin could sign in without this provider. Give one of them a password first.")

// keepWayIn refuses a change to a provider that takes away the admins' last way to sign in.
func (s *Service) keepWayIn(ctx context.Context, change func() error) error {
	had, err := s.adminCanSignIn(ctx)
	if err != nil {
		return err
	}
	if err := change(); err != nil || !had {
		return err
	}
	has, err := s.adminCanSignIn(ctx)
	if err == nil && !has {
		return errLastWayIn
	}
	return err
}

// adminCanSignIn reports whether an active admin has a password, or an identity at a
// provider that is turned on.
func (s *Service) adminCanSignIn(ctx context.Context) (found bool, err error) {
	policy, err := s.RBAC.Policy(ctx)
	if err != nil {
		return false, err
	}
	admin, err := policy.FindRole(rbac.Admin)
	if err != nil {
		return false, err
	}
	var groups []string
	for _, group := range policy.Groups() {
		if slices.Contains(policy.Access(nil, []string{group.ID}).Roles, admin) {
			groups = append(groups, group.ID)
		}
	}
	err = tenancy.DB(ctx).Raw(`SELECT EXISTS (SELECT 1 FROM users WHERE active
		AND id IN (SELECT user_id FROM user_roles WHERE role_id = ? UNION SELECT user_id FROM user_groups WHERE group_id IN ?)
		AND (password_hash <> '' OR EXISTS (
			SELECT 1 FROM identities JOIN providers ON providers.issuer = identities.issuer WHERE user_id = users.id AND enabled)))`,
		admin.ID, groups).Scan(&found).Error
	return found, err
}
