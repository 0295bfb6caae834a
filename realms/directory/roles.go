package directory

import (
	"context"
	"slices"
	"strings"

	"realmgate/internal/paging"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/tenancy"
)

// Role is a role as the API shows it.
type Role struct {
	Entry
	Permissions []rbac.Permission `nullable:"false"`
	Includes    []string          `nullable:"false" doc:"The roles that its holders get too."`
}

func describeRole(r *rbac.Role) Role {
	return Role{Entry{ID: r.ID, Name: r.Name, Description: r.Description, Owner: r.Owner}, r.Permissions, r.IncludedNames()}
}

// Roles lists roles by name.
func (s *Service) Roles(ctx context.Context, q paging.Query) (paging.List[Role], error) {
	policy, err := s.RBAC.Policy(ctx)
	if err != nil {
		return paging.List[Role]{}, err
	}
	list, err := cut(policy.Roles(), q, func(r *rbac.Role) string { return r.NameKey }, func(r *rbac.Role) string { return r.Description })
	return paging.Map(list, describeRole), err
}

// Role returns a role by its ID or name.
func (s *Service) Role(ctx context.Context, ref string) (Role, error) {
	policy, err := s.RBAC.Policy(ctx)
	if err != nil {
		return Role{}, err
	}
	role, err := policy.FindRole(ref)
	if err != nil {
		return Role{}, err
	}
	return describeRole(role), nil
}

// Permissions lists the realm's registry by name.
func Permissions(ctx context.Context, q paging.Query) (paging.List[rbac.Described], error) {
	registry := rbac.Describe(rbac.Registered(tenancy.Current(ctx)))
	name := func(p rbac.Described) string { return string(p.Name) }
	slices.SortFunc(registry, func(a, b rbac.Described) int { return strings.Compare(name(a), name(b)) })
	return cut(registry, q, name, func(p rbac.Described) string { return p.Description })
}

func (s *Service) mountRoleAPI(r *routes.Router) {
	const all, one = "/api/admin/roles", "/api/admin/roles/{id}"
	read, write := routes.Needs(rbac.RoleRead), routes.Needs(rbac.RoleWrite)

	routes.API(r, routes.Get("/api/admin/permissions", "permission.list", read).Doc("List the permissions that exist in this realm"),
		func(ctx context.Context, q *paging.Query) (paging.List[rbac.Described], error) {
			return Permissions(ctx, *q)
		})
	routes.API(r, routes.Get(all, "role.list", read).Doc("List roles"),
		func(ctx context.Context, q *paging.Query) (paging.List[Role], error) { return s.Roles(ctx, *q) })
	routes.API(r, routes.Post(all, "role.create", write).Created().Doc("Create a role"),
		func(ctx context.Context, in *routes.Body[rbac.RoleSpec]) (Role, error) {
			role, err := s.RBAC.CreateRole(ctx, in.Body)
			return describeRole(role), err
		})
	routes.API(r, routes.Get(one, "role.read", read).Doc("Get a role by ID or name"),
		func(ctx context.Context, in *routes.ID) (Role, error) { return s.Role(ctx, in.ID) })
	routes.API(r, routes.Patch(one, "role.update", write).Doc("Change a role"),
		func(ctx context.Context, in *routes.IDBody[rbac.RolePatch]) (Role, error) {
			role, err := s.RBAC.UpdateRole(ctx, in.ID, in.Body)
			return describeRole(role), err
		})
	routes.Action(r, routes.Delete(one, "role.delete", write).Doc("Delete a role"),
		func(ctx context.Context, in *routes.ID) error { return s.RBAC.DeleteRole(ctx, in.ID) })
	routes.API(r, routes.Get(one+"/users", "role.list_users", routes.Needs(rbac.UserRead)).
		Doc("List the users who hold a role directly, or by any path"), s.roleUsers)
	setHolder := func(holds bool) func(context.Context, *member) error {
		return func(ctx context.Context, in *member) error {
			role, err := s.Role(ctx, in.ID)
			if err != nil {
				return err
			}
			return s.Users.EditDirect(ctx, in.UserID, func(m *rbac.Membership) {
				if m.Roles = slices.DeleteFunc(m.Roles, func(name string) bool { return name == role.Name }); holds {
					m.Roles = append(m.Roles, role.Name)
				}
			})
		}
	}
	const holder = one + "/users/{userId}"
	grant := routes.Needs(rbac.UserWrite)
	routes.Action(r, routes.On("PUT", holder, "role.add_user", grant).Doc("Grant a role directly, even if a provider gives it too"),
		setHolder(true))
	routes.Action(r, routes.Delete(holder, "role.remove_user", grant).Doc("Take back a direct grant, and leave a provider's"),
		setHolder(false))
}
