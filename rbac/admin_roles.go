package rbac

import (
	"slices"
	"strings"
)

// AdminRoles returns the roles that give any permission, sorted by name.
func (p *Policy) AdminRoles() []*Role {
	var roles []*Role
	for _, role := range p.roles {
		if len(role.Permissions) > 0 {
			roles = append(roles, role)
		}
	}
	slices.SortFunc(roles, func(a, b *Role) int { return strings.Compare(a.NameKey, b.NameKey) })
	return roles
}
