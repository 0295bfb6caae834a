package rbac

import (
	"context"
	"slices"
	"strings"

	"realmgate/internal/problem"
	"realmgate/internal/text"
)

// Includable reports whether another role may include this one. Only a name that
// apps act on can be, so a role's own list is always all of its permissions.
func (r *Role) Includable() bool { return r.Owner == "" && len(r.Permissions) == 0 }

// IncludedNames lists the roles that this one includes directly. It never returns nil.
func (r *Role) IncludedNames() []string { return Access{Roles: r.included}.RoleNames() }

// linkIncluded passes over roles that are gone, and over any that a forged row names.
func (p *Policy) linkIncluded(role *Role) {
	role.included = nil
	for _, id := range role.IncludedIDs {
		if part := p.roles[id]; part != nil && part.Includable() {
			role.included = append(role.included, part)
		}
	}
	slices.SortFunc(role.included, func(a, b *Role) int { return strings.Compare(a.NameKey, b.NameKey) })
}

// fillIncluded gives a role the named parts. A new one is a grant to all of its holders.
func (p *Policy) fillIncluded(ctx context.Context, role *Role, names []string) error {
	var ids []string
	for _, name := range text.CleanList(names) {
		switch part := p.RoleNamed(name); {
		case part == nil:
			return errUnknownRole(name).On("Includes")
		case !part.Includable():
			return problem.Invalid("Role.NotIncludable", "%s has permissions or belongs to an app, so no role can include it. Give both to a group instead.", part.Name).On("Includes")
		case slices.ContainsFunc(p.Access([]string{part.ID}, nil).Roles, func(r *Role) bool { return r.ID == role.ID }):
			return problem.Invalid("Role.Cycle", "%q can't include %q, since it would then include itself.", role.Name, part.Name).On("Includes")
		case !slices.Contains(ids, part.ID):
			ids = append(ids, part.ID)
		}
	}
	var held []string
	if old := p.roles[role.ID]; old != nil {
		held = old.IncludedIDs
	}
	role.IncludedIDs = ids
	p.linkIncluded(role)
	return CheckGrantable(ctx, p.Access(without(ids, held), nil))
}

// requireNotIncluded keeps permissions off a role that others include.
func (p *Policy) requireNotIncluded(role *Role) error {
	if old := p.roles[role.ID]; role.Includable() || old == nil || !old.Includable() {
		return nil
	}
	for _, other := range p.Roles() {
		if slices.Contains(other.IncludedIDs, role.ID) {
			return problem.Conflict("Role.Included", "%s includes this role, so it can't have permissions. Take it out of %[1]s first.", other.Name).On("Permissions")
		}
	}
	return nil
}
