package directory

import (
	"context"
	"slices"

	"realmgate/internal/paging"
	"realmgate/rbac"
	"realmgate/rbac/routes"
)

const rolesPage = "/admin/roles"

type rolePage struct {
	Role
	Editable bool
	// Gives are the role's permissions, and Choices the caller's.
	Gives, Choices []rbac.Described
	Stale          bool
	// Parts are the roles that it includes or may include.
	Parts []*rbac.Role
	// Groups hold the role directly. They and Holders are left out for a caller who may not see them.
	Groups  []*rbac.Group
	Holders *holderTable
	// Loss says whom deleting the role takes it from.
	Loss       string
	SeesEvents bool
}

type permissionRow struct {
	rbac.Described
	Roles       []string
	SeesHolders bool
}

func (s *Service) mountRolePages(r *routes.Router) {
	const one = rolesPage + "/{id}"
	read, write := routes.Needs(rbac.RoleRead), routes.Needs(rbac.RoleWrite)

	r.Page(routes.Get(rolesPage, "role.list", read).InNav(routes.Directory, 20, "Roles", "shield"), func(ctx context.Context, v *routes.Visit) error {
		list, err := s.Roles(ctx, v.Paging())
		if err != nil {
			return err
		}
		return v.Render("roles/list", listOf[Role]{list, rbac.Can(ctx, rbac.RoleWrite)})
	})
	r.Page(routes.Get(rolesPage+"/_permissions", "permission.list", read), s.showPermissions)
	r.Page(routes.Get(rolesPage+"/_new", "role.create", write), s.showNewRole)
	r.Form(routes.Post(rolesPage, "role.create", write), func(ctx context.Context, v *routes.Visit) error {
		role, err := s.RBAC.CreateRole(ctx, roleForm(v))
		return v.Finish(err, rolesPage+"/"+role.ID, "The role is created. Give it to users or groups on their pages.")
	}, s.showNewRole)
	r.Page(routes.Get(one, "role.read", read), s.showRole)
	r.Form(routes.Post(one, "role.update", write), func(ctx context.Context, v *routes.Visit) error {
		role, err := s.RBAC.UpdateRole(ctx, v.Param("id"), new(roleForm(v)).Patch())
		return v.Finish(err, rolesPage+"/"+role.ID, "The role is saved.")
	}, s.showRole)
	r.Form(routes.Post(one+"/delete", "role.delete", write), func(ctx context.Context, v *routes.Visit) error {
		return v.Finish(s.RBAC.DeleteRole(ctx, v.Param("id")), rolesPage, "The role is deleted.")
	}, s.showRole)
}

func roleForm(v *routes.Visit) rbac.RoleSpec {
	return rbac.RoleSpec{
		Name: v.Field("Name"), Description: v.Field("Description"), Permissions: rbac.PermissionsOf(v.List("Permissions")), Includes: v.List("Includes"),
	}
}

func offerParts(ctx context.Context, policy *rbac.Policy, role Role) []*rbac.Role {
	offered := offer(ctx, policy, rbac.Membership{Roles: role.Includes}).Roles
	return slices.DeleteFunc(offered, func(part *rbac.Role) bool { return !part.Includable() || part.ID == role.ID })
}

func (s *Service) showNewRole(ctx context.Context, v *routes.Visit) error {
	policy, err := s.RBAC.Policy(ctx)
	if err != nil {
		return err
	}
	return v.Render("roles/new", rolePage{Choices: rbac.Describe(rbac.From(ctx).Permissions()), Parts: offerParts(ctx, policy, Role{})})
}

func (s *Service) showRole(ctx context.Context, v *routes.Visit) error {
	if err := v.RequireToShow(rbac.RoleRead); err != nil {
		return err
	}
	policy, err := s.RBAC.Policy(ctx)
	if err != nil {
		return err
	}
	role, err := policy.FindRole(v.Param("id"))
	if err != nil {
		return err
	}
	page := rolePage{
		Role: describeRole(role), Gives: rbac.Describe(role.Permissions), Choices: rbac.Describe(rbac.From(ctx).Permissions()),
		Stale: rbac.RequireRecentSignIn(ctx) != nil,
	}
	page.Editable, page.Parts = editable(ctx, rbac.RoleWrite, page.Entry, role.Permissions), offerParts(ctx, policy, page.Role)
	asked := question{policy: policy, reach: reachOf(policy, role), role: role}
	page.SeesEvents = rbac.Can(ctx, rbac.AuditRead)
	if rbac.Can(ctx, rbac.GroupRead) {
		page.Groups = slices.DeleteFunc(policy.Groups(), func(g *rbac.Group) bool { return !slices.Contains(g.RoleIDs, role.ID) })
	}
	if rbac.Can(ctx, rbac.UserRead) {
		if page.Holders, err = s.holderTable(ctx, asked, v.Paging()); err != nil {
			return err
		}
	}
	if page.Editable {
		if page.Loss, err = s.lossOf(ctx, asked); err != nil {
			return err
		}
	}
	return v.Render("roles/role", page)
}

func (s *Service) showPermissions(ctx context.Context, v *routes.Visit) error {
	policy, err := s.RBAC.Policy(ctx)
	if err != nil {
		return err
	}
	list, err := Permissions(ctx, v.Paging())
	if err != nil {
		return err
	}
	roles := policy.AdminRoles()
	return v.Render("roles/permissions", paging.Map(list, func(p rbac.Described) permissionRow {
		row := permissionRow{Described: p, SeesHolders: rbac.Can(ctx, rbac.UserRead)}
		for _, role := range roles {
			if slices.Contains(role.Permissions, p.Name) {
				row.Roles = append(row.Roles, role.Name)
			}
		}
		return row
	}))
}
