package clients

import (
	"context"
	"slices"

	"realmgate/rbac"
)

// checkAdminRoles treats any change to a client as taking hold of its admin
// roles, since whoever can edit a client can come by its credential.
func (s *Service) checkAdminRoles(ctx context.Context, before, after *Config) error {
	var had, gets []string
	if before != nil {
		had = before.AdminRoles
	}
	if after != nil {
		gets = after.AdminRoles
	}
	if len(had)+len(gets) == 0 {
		return nil
	}
	policy, err := s.roles.Policy(ctx)
	if err != nil {
		return err
	}
	var involved []rbac.Permission
	for _, name := range slices.Concat(had, gets) {
		if role := policy.RoleNamed(name); role != nil {
			involved = append(involved, role.Permissions...)
		} else if !slices.Contains(had, name) {
			return refuse(true, "AdminRoles", "There is no role named %q.", name)
		}
	}
	if err := rbac.RequireHeld(ctx, involved); err != nil || len(gets) == 0 {
		return err
	}
	return rbac.RequireRecentSignIn(ctx)
}
