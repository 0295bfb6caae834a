package directory

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"realmgate/internal/paging"
	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/rbac"
	"realmgate/realms/users"
	"realmgate/tenancy"
)

// ClientRoles is a client and the names of the roles that it was given.
type ClientRoles struct {
	ID, Name string
	IsActive bool
	// Admin are held on the admin API. Service are only claims in the client's own tokens.
	Admin, Service []string
}

// ClientSource tells of the realm's clients, which belong to a higher layer.
type ClientSource interface {
	ClientRoles(ctx context.Context) ([]ClientRoles, error)
}

// holder is a person or a client who holds a role or a permission.
type holder struct {
	Kind     string `enum:"user,client"`
	ID       string `json:"Id"`
	Name     string `doc:"A user name, or a client's name."`
	FullName string
	Email    string
	IsActive bool
	Paths    []rbac.Path `nullable:"false" doc:"From each of the holder's own groups and roles that leads there, the shortest way."`
}

// holders is a page of them: first the clients, then the people.
type holders struct {
	paging.List[holder]
	MoreMatches     bool `doc:"More people match the search than TotalCount, which stops at 1,000."`
	ClientsWithheld bool `doc:"The caller may not read clients, so none is listed."`
}

// question is what "who can do this?" is asked of.
type question struct {
	policy *rbac.Policy
	reach  rbac.Reach
	// role is nil for a permission.
	role       *rbac.Role
	permission rbac.Permission
}

// asker finds the question behind a route's parameter.
type asker func(ctx context.Context, ref string) (question, error)

func (s *Service) askOfRole(ctx context.Context, ref string) (question, error) {
	policy, err := s.RBAC.Policy(ctx)
	if err != nil {
		return question{}, err
	}
	role, err := policy.FindRole(ref)
	if err != nil {
		return question{}, err
	}
	return question{policy: policy, reach: reachOf(policy, role), role: role}, nil
}

func reachOf(policy *rbac.Policy, role *rbac.Role) rbac.Reach {
	return policy.Reach(func(r *rbac.Role) bool { return r.ID == role.ID })
}

func (s *Service) askOfPermission(ctx context.Context, name string) (question, error) {
	permission := rbac.Permission(name)
	if !slices.Contains(rbac.Registered(tenancy.Current(ctx)), permission) {
		return question{}, problem.NotFound("Permission.NotFound", "There is no such permission in this realm.")
	}
	policy, err := s.RBAC.Policy(ctx)
	if err != nil {
		return question{}, err
	}
	reach := policy.Reach(func(r *rbac.Role) bool { return slices.Contains(r.Permissions, permission) })
	return question{policy: policy, reach: reach, permission: permission}, nil
}

func (a question) paths(own rbac.Membership) []rbac.Path {
	links, _ := a.policy.Resolve(own) // a name that has gone leads nowhere
	return a.reach.Paths(links)
}

// The first letter of a cursor says which part of the list the rest belongs to.
const inClients, inPeople = "c", "u"

func (s *Service) holders(ctx context.Context, asked question, q paging.Query) (page holders, err error) {
	part := cmp.Or(q.Cursor, inClients)[:1]
	if q.Cursor = strings.TrimPrefix(q.Cursor, part); part != inClients && part != inPeople {
		return page, paging.ErrCursor
	}
	clients, err := s.clientHolders(ctx, asked, q.Q)
	if err != nil {
		return page, err
	}
	page.Items, page.ClientsWithheld = []holder{}, !rbac.Can(ctx, rbac.ClientRead)
	if part == inClients {
		if page.List, err = paging.Slice(clients, q, func(h holder) string { return h.ID }); err != nil {
			return page, err
		}
		q.Cursor = ""
	}
	room := q.Size() - len(page.Items)
	q.Limit = max(room, 1)
	people, err := s.Users.Find(ctx, users.Filter{Holding: []rbac.Reach{asked.reach}}, q)
	page.TotalCount, page.MoreMatches = int64(len(clients))+people.TotalCount, people.MoreMatches
	switch {
	case page.NextCursor != "":
		page.NextCursor = inClients + page.NextCursor
	case room == 0 && len(people.Items) > 0:
		page.NextCursor = inPeople
	case room > 0:
		for _, user := range people.Items {
			page.Items = append(page.Items, holder{
				Kind: "user", ID: user.ID, Name: user.UserName, FullName: user.FullName(), Email: user.Email, IsActive: user.IsActive,
				Paths: asked.paths(user.Membership),
			})
		}
		if people.NextCursor != "" {
			page.NextCursor = inPeople + people.NextCursor
		}
	}
	return page, err
}

// clientHolders is sorted by ID, and empty for a caller who may not read clients.
func (s *Service) clientHolders(ctx context.Context, asked question, search string) (found []holder, err error) {
	if s.Clients == nil || !rbac.Can(ctx, rbac.ClientRead) {
		return nil, nil
	}
	all, err := s.Clients.ClientRoles(ctx)
	matches := text.Matcher(search)
	for _, client := range all {
		own := client.Admin
		if asked.role != nil && slices.Contains(client.Service, asked.role.Name) {
			own = append(slices.Clone(own), asked.role.Name)
		}
		if paths := asked.paths(rbac.Membership{Roles: own}); len(paths) > 0 && matches(client.ID, client.Name) {
			found = append(found, holder{Kind: "client", ID: client.ID, Name: client.Name, IsActive: client.IsActive, Paths: paths})
		}
	}
	slices.SortFunc(found, func(a, b holder) int { return strings.Compare(a.ID, b.ID) })
	return found, err
}
