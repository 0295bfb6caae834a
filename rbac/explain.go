package rbac

import (
	"context"
	"slices"
	"strings"

	"realmgate/tenancy"
)

// Source is one way in which a role reaches a user.
type Source struct {
	Role string
	Via  []string `nullable:"false" doc:"The shortest chain of groups, from the user's own to the one that holds the role. Empty for a direct grant."`
	By   string   `doc:"What made a direct grant or the first membership of Via, such as app:<id> or provider:<id>, or role:<name> for the role that includes this one. Empty for an admin."`
}

// Origin says in words how the role came to the user.
func (s Source) Origin() string {
	switch kind, name, _ := strings.Cut(s.By, ":"); {
	case len(s.Via) > 0 && kind == "provider":
		return "through " + strings.Join(s.Via, " → ") + ", from an upstream provider"
	case len(s.Via) > 0:
		return "through " + strings.Join(s.Via, " → ")
	case kind == "provider":
		return "from an upstream provider, at each sign-in"
	case kind == "role":
		return "included in " + name
	case kind == "app":
		return "by default of its app"
	}
	return "granted directly"
}

// Held is a permission, and where it comes from.
type Held struct {
	Permission  Permission
	Description string
	Sources     []Source `nullable:"false"`
}

// Explanation is all that a user holds.
type Explanation struct {
	Permissions []Held   `nullable:"false"`
	Roles       []Source `nullable:"false" doc:"Every role, with or without permissions, once for each way that it is held."`
	Groups      []string `nullable:"false" doc:"Direct and inherited."`
}

// Explain says what a user holds and why.
func (s *Service) Explain(ctx context.Context, userID string) (Explanation, error) {
	access, err := s.ForUser(ctx, userID)
	if err != nil {
		return Explanation{}, err
	}
	sources, err := access.policy.sources(ctx, userID, access.Roles)
	if err != nil {
		return Explanation{}, err
	}
	e := Explanation{Permissions: []Held{}, Roles: sources, Groups: access.GroupNames()}
	for _, permission := range access.Permissions() {
		held := Held{Permission: permission, Description: permission.Description(), Sources: []Source{}}
		for _, source := range sources {
			if slices.Contains(access.policy.RoleNamed(source.Role).Permissions, permission) {
				held.Sources = append(held.Sources, source)
			}
		}
		e.Permissions = append(e.Permissions, held)
	}
	return e, nil
}

func (p *Policy) sources(ctx context.Context, userID string, held []*Role) ([]Source, error) {
	var direct []userRole
	if err := tenancy.DB(ctx).Where("user_id = ?", userID).Order("source").Find(&direct).Error; err != nil {
		return nil, err
	}
	links, err := LinksOf(ctx, userID)
	if err != nil {
		return nil, err
	}
	sources := []Source{}
	for _, grant := range direct {
		if role := p.roles[grant.RoleID]; role != nil {
			sources = append(sources, Source{Role: role.Name, Via: []string{}, By: grant.Source})
		}
	}
	for _, role := range held {
		for _, part := range role.included {
			sources = append(sources, Source{Role: part.Name, Via: []string{}, By: "role:" + role.Name})
		}
	}
	mapped, err := p.mappedGroups(ctx, userID)
	if err != nil {
		return nil, err
	}
	var chains [][]string
	seen := map[string]bool{}
	extend := func(chain, groups []string) {
		for _, name := range groups {
			if !seen[name] {
				seen[name], chains = true, append(chains, append(slices.Clone(chain), name))
			}
		}
	}
	extend(nil, p.Names(links[userID]).Groups)
	for i := 0; i < len(chains); i++ {
		own := p.Names(p.GroupNamed(chains[i][len(chains[i])-1]).Links())
		for _, role := range own.Roles {
			sources = append(sources, Source{Role: role, Via: chains[i], By: mapped[chains[i][0]]})
		}
		extend(chains[i], own.Groups)
	}
	slices.SortStableFunc(sources, func(a, b Source) int { return strings.Compare(a.Role, b.Role) })
	return sources, nil
}

// mappedGroups returns a source for each group, by name, that no admin put the user in.
func (p *Policy) mappedGroups(ctx context.Context, userID string) (map[string]string, error) {
	var rows []userGroupSource
	err := tenancy.DB(ctx).Where("user_id = ?", userID).Order("source DESC").Find(&rows).Error
	sources := map[string]string{}
	for _, row := range rows { // an admin's empty source comes last, and wins
		if group := p.groups[row.GroupID]; group != nil {
			sources[group.Name] = row.Source
		}
	}
	return sources, err
}
