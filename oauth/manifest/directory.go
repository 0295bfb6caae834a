package manifest

import (
	"context"

	"realmgate/internal/text"
	"realmgate/rbac"
)

func (s *Service) roleSection() part {
	return section[rbac.RoleSpec]{
		field: "Roles", kind: "role", read: rbac.RoleRead, write: rbac.RoleWrite, keyField: "Name", fold: text.Fold,
		name:  func(r *rbac.RoleSpec) string { return r.Name },
		slot:  func(d *Document) **[]rbac.RoleSpec { return &d.Roles },
		needs: func(r *rbac.RoleSpec) []string { return r.Includes },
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
		field: "Groups", kind: "group", read: rbac.GroupRead, write: rbac.GroupWrite, keyField: "Name", fold: text.Fold,
		name:  func(g *rbac.GroupSpec) string { return g.Name },
		slot:  func(d *Document) **[]rbac.GroupSpec { return &d.Groups },
		needs: func(g *rbac.GroupSpec) []string { return g.Groups },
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
