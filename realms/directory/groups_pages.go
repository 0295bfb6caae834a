package directory

import (
	"context"
	"errors"
	"net/url"
	"slices"

	"realmgate/internal/paging"
	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/realms/users"
)

const groupsPage = "/admin/groups"

type listOf[T any] struct {
	paging.List[T]
	CanWrite bool
}

type groupPage struct {
	Group
	Editable bool
	// FromDirectory leaves an admin only what the group gives.
	FromDirectory bool
	Choices       choices
	// Nested are the groups that are direct members.
	Nested []*rbac.Group
	// Members is nil for a caller who may not see users.
	Members       *paging.List[users.Account]
	CanSetMembers bool
	// Candidates match what was typed to add a member, when that was nobody's whole name.
	Candidates *users.Page
	// Loss says whom deleting the group takes its roles from.
	Loss       string
	SeesEvents bool
}

func (s *Service) mountGroupPages(r *routes.Router) {
	const one = groupsPage + "/{id}"
	read, write := routes.Needs(rbac.GroupRead), routes.Needs(rbac.GroupWrite)

	r.Page(routes.Get(groupsPage, "group.list", read).InNav(routes.Directory, 10, "Groups", "group"), func(ctx context.Context, v *routes.Visit) error {
		list, err := s.Groups(ctx, v.Paging())
		if err != nil {
			return err
		}
		return v.Render("groups/list", listOf[Group]{list, rbac.Can(ctx, rbac.GroupWrite)})
	})
	r.Page(routes.Get(groupsPage+"/_new", "group.create", write), s.showNewGroup)
	r.Form(routes.Post(groupsPage, "group.create", write), func(ctx context.Context, v *routes.Visit) error {
		group, err := s.RBAC.CreateGroup(ctx, groupForm(v))
		return v.Finish(err, groupsPage+"/"+group.ID, "The group is created. Now add its members.")
	}, s.showNewGroup)
	r.Page(routes.Get(one, "group.read", read), s.showGroup)
	r.Form(routes.Post(one, "group.update", write), func(ctx context.Context, v *routes.Visit) error {
		f := groupForm(v)
		group, err := s.RBAC.UpdateGroup(ctx, v.Param("id"), rbac.GroupPatch{Name: &f.Name, Description: &f.Description, Roles: &f.Roles, Groups: &f.Groups})
		return v.Finish(err, groupsPage+"/"+group.ID, "The group is saved.")
	}, s.showGroup)
	r.Form(routes.Post(one+"/delete", "group.delete", write), func(ctx context.Context, v *routes.Visit) error {
		return v.Finish(s.RBAC.DeleteGroup(ctx, v.Param("id")), groupsPage, "The group is deleted.")
	}, s.showGroup)
	r.Form(routes.Post(one+"/members", "group.add_member", routes.Needs(rbac.UserWrite)), s.postMember, s.showGroup)
	r.Form(routes.Post(one+"/members/{userId}/remove", "group.remove_member", routes.Needs(rbac.UserWrite)), func(ctx context.Context, v *routes.Visit) error {
		return v.Finish(s.SetMember(ctx, v.Param("id"), v.Param("userId"), false), groupPath(v), "The user has left the group.")
	}, s.showGroup)
}

func groupPath(v *routes.Visit) string { return groupsPage + "/" + url.PathEscape(v.Param("id")) }

func groupForm(v *routes.Visit) rbac.GroupSpec {
	return rbac.GroupSpec{Name: v.Field("Name"), Description: v.Field("Description"), Roles: v.List("Roles"), Groups: v.List("Groups")}
}

func (s *Service) showNewGroup(ctx context.Context, v *routes.Visit) error {
	policy, err := s.RBAC.Policy(ctx)
	if err != nil {
		return err
	}
	return v.Render("groups/new", groupPage{Choices: offer(ctx, policy, rbac.Membership{})})
}

func (s *Service) showGroup(ctx context.Context, v *routes.Visit) error {
	if err := v.RequireToShow(rbac.GroupRead); err != nil {
		return err
	}
	policy, err := s.RBAC.Policy(ctx)
	if err != nil {
		return err
	}
	found, err := policy.FindGroup(v.Param("id"))
	if err != nil {
		return err
	}
	group := describeGroup(policy, found)
	page := groupPage{
		Group: group, Editable: editable(ctx, rbac.GroupWrite, group.Entry, group.Permissions), Choices: offer(ctx, policy, group.Membership),
		Nested:        slices.DeleteFunc(policy.Groups(), func(g *rbac.Group) bool { return !slices.Contains(g.ParentIDs, group.ID) }),
		CanSetMembers: rbac.Can(ctx, rbac.UserWrite) && rbac.RequireHeld(ctx, group.Permissions) == nil && !found.FromDirectory(),
		FromDirectory: found.FromDirectory(),
	}
	page.Choices.Groups = slices.DeleteFunc(page.Choices.Groups, func(g *rbac.Group) bool { return policy.Within(g.ID, group.ID) })
	if rbac.Can(ctx, rbac.UserRead) {
		members, err := s.Users.InGroup(ctx, group.ID, v.Paging())
		if err != nil {
			return err
		}
		page.Members = &members
		if page.Candidates, err = s.candidates(ctx, v.Field("User")); err != nil {
			return err
		}
	}
	if page.SeesEvents = rbac.Can(ctx, rbac.AuditRead); page.Editable {
		if page.Loss, err = s.lossOf(ctx, question{policy: policy, reach: policy.ReachOfGroup(found)}); err != nil {
			return err
		}
	}
	return v.Render("groups/group", page)
}

func (s *Service) candidates(ctx context.Context, typed string) (*users.Page, error) {
	const shown = 10
	if _, err := s.Users.ByLogin(ctx, typed); text.Clean(typed) == "" || !errors.Is(err, users.ErrNotFound) {
		return nil, nil
	}
	found, err := s.Users.List(ctx, paging.Query{Q: text.Clip(typed, 256), Limit: shown})
	return &found, err
}

func (s *Service) postMember(ctx context.Context, v *routes.Visit) error {
	user, err := s.Users.ByLogin(ctx, v.Field("User"))
	if errors.Is(err, users.ErrNotFound) {
		return problem.Invalid("User.Unknown", "Nobody has exactly this user name or email.").On("User")
	}
	if err != nil {
		return err
	}
	return v.Finish(s.SetMember(ctx, v.Param("id"), user.ID, true), groupPath(v), user.UserName+" is in the group.")
}
