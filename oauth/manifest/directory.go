package manifest

import (
	"context"
	"slices"

	"realmgate/internal/text"
	"realmgate/rbac"
	"realmgate/tenancy"
)

func (s *Service) roleSection() part {
	return section[rbac.RoleSpec]{
		field: rolesField, kind: "role", read: rbac.RoleRead, write: rbac.RoleWrite, keyField: "Name", fold: text.Fold,
		name:  func(r *rbac.RoleSpec) string { return r.Name },
		slot:  func(d *Document) **[]rbac.RoleSpec { return &d.Roles },
		needs: func(r *rbac.RoleSpec) []string { return r.Includes },
		known: known{page: "/admin/roles", nameOf: s.roleName},
		held: func(ctx context.Context, r *rbac.RoleSpec, leaving func(ref) bool) (bool, error) {
			return s.held(ctx, leaving, func(p *rbac.Policy) rbac.Reach {
				return p.Reach(func(role *rbac.Role) bool { return role.Name == r.Name })
			})
		},
		batch: s.RBAC.Batch,
		list: func(ctx context.Context) (list []rbac.RoleSpec, err error) {
			policy, err := s.RBAC.Policy(ctx)
			if err != nil {
				return nil, err
			}
			for _, role := range policy.Roles() {
				if role.Owner == "" {
					list = append(list, role.Spec())
				}
			}
			return list, nil
		},
		save: func(ctx context.Context, _ *application, before, r *rbac.RoleSpec) (_ rbac.RoleSpec, err error) {
			var role *rbac.Role
			if before == nil {
				role, err = s.RBAC.CreateRole(ctx, *r)
			} else {
				role, err = s.RBAC.UpdateRole(ctx, before.Name, r.Patch())
			}
			return role.Spec(), err
		},
		remove: func(ctx context.Context, r *rbac.RoleSpec) error { return s.RBAC.DeleteRole(ctx, r.Name) },
	}
}

func (s *Service) groupSection() part {
	return section[rbac.GroupSpec]{
		field: groupsField, kind: "group", read: rbac.GroupRead, write: rbac.GroupWrite, keyField: "Name", fold: text.Fold,
		name:  func(g *rbac.GroupSpec) string { return g.Name },
		slot:  func(d *Document) **[]rbac.GroupSpec { return &d.Groups },
		needs: func(g *rbac.GroupSpec) []string { return g.Groups },
		known: known{page: "/admin/groups", nameOf: s.groupName},
		uses:  func(g *rbac.GroupSpec) []ref { return foldedRefs(rolesField, g.Roles) },
		held: func(ctx context.Context, g *rbac.GroupSpec, leaving func(ref) bool) (bool, error) {
			return s.held(ctx, leaving, func(p *rbac.Policy) rbac.Reach { return p.ReachOfGroup(p.GroupNamed(g.Name)) })
		},
		batch: s.RBAC.Batch,
		list: func(ctx context.Context) (list []rbac.GroupSpec, err error) {
			policy, err := s.RBAC.Policy(ctx)
			if err != nil {
				return nil, err
			}
			for _, group := range policy.Groups() {
				if group.Owner == "" {
					list = append(list, policy.GroupSpec(group))
				}
			}
			return list, nil
		},
		save:   s.saveGroup,
		remove: func(ctx context.Context, g *rbac.GroupSpec) error { return s.RBAC.DeleteGroup(ctx, g.Name) },
	}
}

func (s *Service) saveGroup(ctx context.Context, _ *application, before, g *rbac.GroupSpec) (_ rbac.GroupSpec, err error) {
	var group *rbac.Group
	if before == nil {
		group, err = s.RBAC.CreateGroup(ctx, *g)
	} else {
		group, err = s.RBAC.UpdateGroup(ctx, before.Name, rbac.GroupPatch{Name: &g.Name, Description: &g.Description, Roles: &g.Roles, Groups: &g.Groups})
	}
	if err != nil {
		return rbac.GroupSpec{}, err
	}
	policy, err := s.RBAC.Policy(ctx)
	if err != nil {
		return rbac.GroupSpec{}, err
	}
	return policy.GroupSpec(group), nil
}

// held reports whether a role or group reaches a user, or a role or group that is not leaving.
func (s *Service) held(ctx context.Context, leaving func(ref) bool, reachIn func(*rbac.Policy) rbac.Reach) (bool, error) {
	policy, err := s.RBAC.Policy(ctx)
	if err != nil {
		return false, err
	}
	reach := reachIn(policy)
	names := policy.Names(reach.Links())
	through := append(foldedRefs(rolesField, names.Roles), foldedRefs(groupsField, names.Groups)...)
	if slices.ContainsFunc(through, func(r ref) bool { return !leaving(r) }) {
		return true, nil
	}
	var holders []string
	err = tenancy.DB(ctx).Table("users").Where(reach.Users()).Limit(1).Pluck("id", &holders).Error
	return len(holders) > 0, err
}

func (s *Service) roleName(ctx context.Context, id string) (string, error) {
	policy, err := s.RBAC.Policy(ctx)
	if err != nil || policy.Role(id) == nil {
		return id, err
	}
	return policy.Role(id).Name, nil
}

func (s *Service) groupName(ctx context.Context, id string) (string, error) {
	policy, err := s.RBAC.Policy(ctx)
	if err != nil || policy.Group(id) == nil {
		return id, err
	}
	return policy.Group(id).Name, nil
}
