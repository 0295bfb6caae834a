package directory

import (
	"context"
	"slices"

	"realmgate/internal/paging"
	"realmgate/internal/text"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/realms/users"
)

// Entry is what roles and groups have in common.
type Entry struct {
	ID          string `json:"Id"`
	Name        string
	Description string
	Owner       string `doc:"built-in, app:<id> or scim:<id>. What has one can't be changed, except for what a SCIM group gives."`
}

// Group is a group as the API shows it.
type Group struct {
	Entry
	rbac.Membership
	Permissions []rbac.Permission `nullable:"false" doc:"All that a member gets, inherited ones included."`
}

type pageOf struct {
	ID string `path:"id" doc:"ID or name."`
	paging.Query
}

type member struct {
	ID     string `path:"id" doc:"ID or name."`
	UserID string `path:"userId"`
}

func describeGroup(policy *rbac.Policy, g *rbac.Group) Group {
	return Group{
		Entry:      Entry{ID: g.ID, Name: g.Name, Description: g.Description, Owner: g.Owner},
		Membership: policy.Names(g.Links()), Permissions: policy.Access(g.RoleIDs, g.ParentIDs).Permissions(),
	}
}

// cut pages through items that are sorted by key, keeping those whose key or
// description answers the search.
func cut[T any](items []T, q paging.Query, key, description func(T) string) (paging.List[T], error) {
	matches := text.Matcher(q.Q)
	return paging.Slice(slices.DeleteFunc(items, func(item T) bool { return !matches(key(item), description(item)) }), q, key)
}

// Groups lists groups by name.
func (s *Service) Groups(ctx context.Context, q paging.Query) (paging.List[Group], error) {
	policy, err := s.RBAC.Policy(ctx)
	if err != nil {
		return paging.List[Group]{}, err
	}
	list, err := cut(policy.Groups(), q, func(g *rbac.Group) string { return g.NameKey }, func(g *rbac.Group) string { return g.Description })
	return paging.Map(list, func(g *rbac.Group) Group { return describeGroup(policy, g) }), err
}

// Group returns a group by its ID or name.
func (s *Service) Group(ctx context.Context, ref string) (Group, error) {
	policy, err := s.RBAC.Policy(ctx)
	if err != nil {
		return Group{}, err
	}
	group, err := policy.FindGroup(ref)
	if err != nil {
		return Group{}, err
	}
	return describeGroup(policy, group), nil
}

// SetMember puts a user into a group or takes them out. It is a change to the user.
func (s *Service) SetMember(ctx context.Context, groupRef, userID string, in bool) error {
	group, err := s.Group(ctx, groupRef)
	if err != nil {
		return err
	}
	if in {
		return s.Users.EditDirect(ctx, userID, func(m *rbac.Membership) { m.Groups = append(m.Groups, group.Name) })
	}
	_, err = s.Users.Edit(ctx, userID, func(d *users.Details) {
		d.Groups = slices.DeleteFunc(d.Groups, func(name string) bool { return name == group.Name })
	})
	return err
}

func (s *Service) mountGroupAPI(r *routes.Router) {
	const all, one = "/api/admin/groups", "/api/admin/groups/{id}"
	read, write := routes.Needs(rbac.GroupRead), routes.Needs(rbac.GroupWrite)
	saved := func(ctx context.Context, group *rbac.Group, err error) (Group, error) {
		if err != nil {
			return Group{}, err
		}
		return s.Group(ctx, group.ID)
	}

	routes.API(r, routes.Get(all, "group.list", read).Doc("List groups"),
		func(ctx context.Context, q *paging.Query) (paging.List[Group], error) { return s.Groups(ctx, *q) })
	routes.API(r, routes.Post(all, "group.create", write).Created().Doc("Create a group"),
		func(ctx context.Context, in *routes.Body[rbac.GroupSpec]) (Group, error) {
			group, err := s.RBAC.CreateGroup(ctx, in.Body)
			return saved(ctx, group, err)
		})
	routes.API(r, routes.Get(one, "group.read", read).Doc("Get a group by ID or name"),
		func(ctx context.Context, in *routes.ID) (Group, error) { return s.Group(ctx, in.ID) })
	routes.API(r, routes.Patch(one, "group.update", write).Doc("Change a group"),
		func(ctx context.Context, in *routes.IDBody[rbac.GroupPatch]) (Group, error) {
			group, err := s.RBAC.UpdateGroup(ctx, in.ID, in.Body)
			return saved(ctx, group, err)
		})
	routes.Action(r, routes.Delete(one, "group.delete", write).Doc("Delete a group"),
		func(ctx context.Context, in *routes.ID) error { return s.RBAC.DeleteGroup(ctx, in.ID) })

	routes.API(r, routes.Get(one+"/members", "group.list_members", routes.Needs(rbac.UserRead)).Doc("List a group's direct members"),
		func(ctx context.Context, in *pageOf) (paging.List[users.Account], error) {
			group, err := s.Group(ctx, in.ID)
			if err != nil {
				return paging.List[users.Account]{}, err
			}
			return s.Users.InGroup(ctx, group.ID, in.Query)
		})
	routes.Action(r, routes.On("PUT", one+"/members/{userId}", "group.add_member", routes.Needs(rbac.UserWrite)).Doc("Put a user into a group"),
		func(ctx context.Context, in *member) error { return s.SetMember(ctx, in.ID, in.UserID, true) })
	routes.Action(r, routes.Delete(one+"/members/{userId}", "group.remove_member", routes.Needs(rbac.UserWrite)).Doc("Take a user out of a group"),
		func(ctx context.Context, in *member) error { return s.SetMember(ctx, in.ID, in.UserID, false) })
}
