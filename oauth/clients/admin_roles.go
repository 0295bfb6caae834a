package clients

import (
	"cmp"
	"context"
	"slices"

	"realmgate/internal/text"
	"realmgate/rbac"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

// checkAdminRoles treats a client as a holder of roles like any user. Whoever edits
// one can come by its credential, so every change counts as granting all the roles
// that it then has, even those that have no permissions yet.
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
	for _, name := range gets {
		if policy.RoleNamed(name) == nil && !slices.Contains(had, name) {
			return refuse(true, "AdminRoles", "There is no role named %q.", name)
		}
	}
	if err := rbac.RequireHeld(ctx, accessOf(policy, had).Permissions()); err != nil || after == nil {
		return err
	}
	return cmp.Or(rbac.CheckGrantable(ctx, accessOf(policy, gets)), rbac.RequireRecentSignIn(ctx))
}

func accessOf(policy *rbac.Policy, roleNames []string) rbac.Access {
	var ids []string
	for _, name := range roleNames {
		if role := policy.RoleNamed(name); role != nil {
			ids = append(ids, role.ID)
		}
	}
	return policy.Access(ids, nil)
}

// RenameAdminRole follows a role's new name in every client that holds or names it, or
// with "" takes it away, so that a later role of the old name reaches nobody. Call
// it in the transaction that changes the role.
func (s *Service) RenameAdminRole(ctx context.Context, oldName, newName string) error {
	if err := tenancy.Lock(ctx); err != nil {
		return err
	}
	var rows []row
	if err := tenancy.DB(ctx).Find(&rows).Error; err != nil {
		return err
	}
	isOld := func(name string) bool { return text.Fold(name) == text.Fold(oldName) }
	for _, r := range rows {
		before, named := r.Config, false
		follow := func(names *[]string) {
			if slices.ContainsFunc(*names, isOld) {
				*names, named = text.CleanList(append(slices.DeleteFunc(slices.Clone(*names), isOld), newName)), true
			}
		}
		follow(&r.Config.AdminRoles)
		follow(&r.Config.VisibleRoles)
		r.Config.ScopeRoles = slices.Clone(before.ScopeRoles)
		for i := range r.Config.ScopeRoles {
			follow(&r.Config.ScopeRoles[i].Roles)
		}
		if !named {
			continue
		}
		// The admin API stays among a client's audiences only while it has a role there.
		r.Config.Audiences = slices.DeleteFunc(slices.Clone(before.Audiences), func(audience string) bool {
			return len(r.Config.AdminRoles) == 0 && IsAdminAudience(ctx, audience)
		})
		if err := save(ctx, "client.update", &r, audit.Diff(&before, &r.Config)); err != nil {
			return err
		}
	}
	return nil
}
