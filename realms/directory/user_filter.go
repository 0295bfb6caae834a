package directory

import (
	"context"
	"strconv"
	"strings"

	"github.com/danielgtaylor/huma/v2"

	"realmgate/internal/paging"
	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/realms/users"
)

type userQuery struct {
	paging.Query
	Email    string `query:"email" maxLength:"320" doc:"A whole address, in any letter case."`
	UserName string `query:"userName" maxLength:"320" doc:"A whole user name, in any letter case."`
	IsActive string `query:"isActive" enum:"true,false"`
	State    string `query:"state" enum:"active,pending,disabled" doc:"A pending user is enabled, has no password and has never signed in."`
	Role     string `query:"role" maxLength:"320" doc:"ID or name of a role that they hold by any path."`
	Group    string `query:"group" maxLength:"320" doc:"ID or name of a group that they are in, at any depth."`
}

// Resolve implements huma.Resolver. A script whose variable is empty must not be
// handed every user as the one that it asked for.
func (*userQuery) Resolve(ctx huma.Context) (mistakes []error) {
	address := ctx.URL()
	query := address.Query()
	for _, name := range []string{"email", "userName", "isActive", "state", "role", "group"} {
		if query.Has(name) && strings.TrimSpace(query.Get(name)) == "" {
			mistakes = append(mistakes, &huma.ErrorDetail{Location: "query." + name, Message: "it is empty; give a value or leave it out"})
		}
	}
	return mistakes
}

func (s *Service) findUsers(ctx context.Context, in *userQuery) (users.Page, error) {
	filter, err := in.byState()
	if err != nil {
		return users.Page{}, err
	}
	filter.Email, filter.UserName = in.Email, in.UserName
	if in.Role != "" || in.Group != "" {
		policy, err := s.RBAC.Policy(ctx)
		if err != nil {
			return users.Page{}, err
		}
		if filter.Holding, err = in.holding(policy); err != nil {
			return users.Page{}, err
		}
	}
	return s.Users.Find(ctx, filter, in.Query)
}

func (in *userQuery) byState() (filter users.Filter, err error) {
	switch in.State {
	case "":
	case "active", "pending":
		filter.IsActive, filter.IsPending = new(true), new(in.State == "pending")
	case "disabled":
		filter.IsActive = new(false)
	default:
		return filter, problem.Invalid("Request.Invalid", "The state must be active, pending or disabled.").On("state")
	}
	if in.IsActive == "" {
		return filter, nil
	}
	if filter.IsActive != nil && strconv.FormatBool(*filter.IsActive) != in.IsActive {
		return filter, problem.Invalid("Request.Invalid", "No user is %s and has isActive=%s.", in.State, in.IsActive).On("isActive")
	}
	filter.IsActive = new(in.IsActive == "true")
	return filter, nil
}

func (in *userQuery) holding(policy *rbac.Policy) (all []rbac.Reach, err error) {
	if in.Role != "" {
		role, err := policy.FindRole(in.Role)
		if err != nil {
			return nil, problem.Invalid("Role.Unknown", "There is no role %q. Check the name.", text.Clip(in.Role, 100)).On("role")
		}
		all = append(all, reachOf(policy, role))
	}
	if in.Group != "" {
		group, err := policy.FindGroup(in.Group)
		if err != nil {
			return nil, problem.Invalid("Group.Unknown", "There is no group %q. Check the name.", text.Clip(in.Group, 100)).On("group")
		}
		all = append(all, policy.ReachOfGroup(group))
	}
	return all, nil
}

// pagerOf is what {{pager}} needs of a list.
type pagerOf struct{ TotalCount, NextCursor string }

func pagerFor(total int64, more bool, next string) pagerOf {
	if more {
		return pagerOf{"1,000+", next}
	}
	return pagerOf{strconv.FormatInt(total, 10), next}
}

type userList struct {
	users.Page
	Pager    pagerOf
	CanWrite bool
	// Roles and Groups are what the filter suggests.
	Roles  []*rbac.Role
	Groups []*rbac.Group
	// Mistake is why the filter can't be applied.
	Mistake  string
	Filtered bool
}

func (s *Service) showUsers(ctx context.Context, v *routes.Visit) error {
	in := userQuery{Query: v.Paging(), State: v.Query("state"), Role: text.Clean(v.Query("role")), Group: text.Clean(v.Query("group"))}
	list, err := s.findUsers(ctx, &in)
	page := userList{
		Page: list, Pager: pagerFor(list.TotalCount, list.MoreMatches, list.NextCursor),
		CanWrite: rbac.Can(ctx, rbac.UserWrite), Filtered: in.Q+in.State+in.Role+in.Group+in.Cursor != "",
	}
	if err != nil && !problem.From(err).CallerFault() {
		return err
	} else if err != nil {
		page.Mistake = problem.From(err).Detail
	}
	policy, err := s.RBAC.Policy(ctx)
	if err != nil {
		return err
	}
	if rbac.Can(ctx, rbac.RoleRead) {
		page.Roles = policy.Roles()
	}
	if rbac.Can(ctx, rbac.GroupRead) {
		page.Groups = policy.Groups()
	}
	return v.Render("users/list", page)
}
