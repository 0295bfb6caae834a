package manifest

import (
	"context"

	"realmgate/internal/text"
	"realmgate/rbac"
)

func (s *Service) roleSection() part {
	return section[rbac.RoleSpec]{
		field: "Roles", kind: "role", read: rbac.RoleRead, write: rbac.RoleWrite, keyField: "Name", fold: text.Fold,
		name: func(r *rbac.RoleSpec) string { return r.Name },
		slot: func(d *Document) **[]rbac.RoleSpec { return &d.Roles },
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
				role, err = s.RBAC.UpdateRole(ctx, before.Name, rbac.RolePatch{Name: &r.Name, Description: &r.Description, Permissions: &r.Permissions})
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
		order: outermostFirst,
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

// outermostFirst puts each group after those that it is in. They then exist, and
// have their final place, so that turning a tree around passes through no cycle.
func outermostFirst(entries []entry[rbac.GroupSpec]) (ordered []entry[rbac.GroupSpec]) {
	waiting := make(map[string]entry[rbac.GroupSpec], len(entries))
	for _, e := range entries {
		waiting[text.Fold(e.wanted.Name)] = e
	}
	var visit func(name string)
	visit = func(name string) {
		e, there := waiting[text.Fold(name)]
		if !there {
			return
		}
		delete(waiting, text.Fold(name))
		for _, outer := range e.wanted.Groups {
			visit(outer)
		}
		ordered = append(ordered, e)
	}
	for _, e := range entries {
		visit(e.wanted.Name)
	}
	return ordered
}
