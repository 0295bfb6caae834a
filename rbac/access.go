package rbac

import (
	"context"
	"slices"
	"strconv"
	"strings"

	"realmgate/tenancy"
)

// Access is what somebody holds in one realm. The zero value holds nothing.
type Access struct {
	// Roles and Groups include the inherited ones, and are sorted by name.
	Roles  []*Role
	Groups []*Group

	policy *Policy
	// ceiling is the most that the credential may use: the whole catalog, or a part of it.
	ceiling []Permission
	// operator is set for the operator, who needs no role.
	operator *planeRules
	narrowed bool
}

// Everything is the access of the operator: all that exists in the realm.
func Everything(ctx context.Context) Access {
	realm := tenancy.Current(ctx)
	if realm == nil {
		return Access{}
	}
	return Access{ceiling: allPermissions, operator: new(planes()[planeOf(realm)])}
}

// ForUser reads a user's memberships. It does not look at whether they are active.
func (s *Service) ForUser(ctx context.Context, userID string) (Access, error) {
	var links []struct {
		RoleID, GroupID string
		Revision        int64
	}
	err := tenancy.DB(ctx).Raw(`SELECT '' AS role_id, '' AS group_id, policy_revision AS revision FROM directory_tally
		UNION ALL SELECT role_id, '', 0 FROM user_roles WHERE user_id = ?
		UNION ALL SELECT '', group_id, 0 FROM user_groups WHERE user_id = ?`, userID, userID).Scan(&links).Error
	if err != nil {
		return Access{}, err
	}
	var (
		roleIDs, groupIDs []string
		revision          int64
	)
	for _, link := range links {
		roleIDs, groupIDs, revision = append(roleIDs, link.RoleID), append(groupIDs, link.GroupID), max(revision, link.Revision)
	}
	policy, err := s.policyAt(ctx, revision)
	if err != nil {
		return Access{}, err
	}
	return policy.Access(roleIDs, groupIDs), nil
}

// MembershipsSQL is an expression that holds what ForUser reads of a user u, for a
// caller who reads that user anyway and can't afford a second query.
const MembershipsSQL = `(SELECT CAST(policy_revision AS TEXT) FROM directory_tally)
	|| ' ' || COALESCE((SELECT string_agg(role_id, ',') FROM user_roles WHERE user_id = u.id), '')
	|| ' ' || COALESCE((SELECT string_agg(group_id, ',') FROM user_groups WHERE user_id = u.id), '')`

// ForMemberships is ForUser for a value of MembershipsSQL.
func (s *Service) ForMemberships(ctx context.Context, memberships string) (Access, error) {
	number, links, _ := strings.Cut(memberships, " ")
	roleIDs, groupIDs, _ := strings.Cut(links, " ")
	revision, err := strconv.ParseInt(number, 10, 64)
	if err != nil {
		return Access{}, err
	}
	policy, err := s.policyAt(ctx, revision)
	if err != nil {
		return Access{}, err
	}
	return policy.Access(strings.Split(roleIDs, ","), strings.Split(groupIDs, ",")), nil
}

// Access returns what these roles and groups give. Unknown IDs give nothing.
func (p *Policy) Access(roleIDs, groupIDs []string) Access {
	a, seen := Access{policy: p, ceiling: allPermissions}, map[string]bool{}
	roleIDs, groupIDs = slices.Clone(roleIDs), slices.Clone(groupIDs)
	for i := 0; i < len(groupIDs); i++ {
		if group := p.groups[groupIDs[i]]; group != nil && !seen[group.ID] {
			seen[group.ID], a.Groups = true, append(a.Groups, group)
			roleIDs, groupIDs = append(roleIDs, group.RoleIDs...), append(groupIDs, group.ParentIDs...)
		}
	}
	clear(seen)
	for i := 0; i < len(roleIDs); i++ {
		if role := p.roles[roleIDs[i]]; role != nil && !seen[role.ID] {
			seen[role.ID], a.Roles = true, append(a.Roles, role)
			for _, part := range role.included {
				roleIDs = append(roleIDs, part.ID)
			}
		}
	}
	slices.SortFunc(a.Roles, func(x, y *Role) int { return strings.Compare(x.NameKey, y.NameKey) })
	slices.SortFunc(a.Groups, func(x, y *Group) int { return strings.Compare(x.NameKey, y.NameKey) })
	return a
}

// Narrow returns the access without any permission that is not listed.
func (a Access) Narrow(to []Permission) Access {
	a.ceiling = only(a.ceiling, func(p Permission) bool { return slices.Contains(to, p) })
	a.narrowed = true
	return a
}

// Narrowed reports whether the access came from Narrow.
func (a Access) Narrowed() bool { return a.narrowed }

// Can asks Casbin whether the access allows a permission.
func (a Access) Can(permission Permission) bool {
	if a.operator != nil {
		return a.operator.allows(operatorSubject, permission, a.ceiling)
	}
	return a.policy != nil && a.policy.rules.allowsAny(a.Roles, permission, a.ceiling)
}

// Permissions lists all that Can allows, without a call to Casbin for each. It never returns nil.
func (a Access) Permissions() []Permission {
	return only(a.ceiling, func(p Permission) bool {
		if a.operator != nil {
			return slices.Contains(a.operator.registry, p)
		}
		return slices.ContainsFunc(a.Roles, func(role *Role) bool { return slices.Contains(role.Permissions, p) })
	})
}

// IsAdmin reports whether the access holds any permission at all.
func (a Access) IsAdmin() bool { return len(a.Permissions()) > 0 }

// RoleNames never returns nil.
func (a Access) RoleNames() []string {
	names := make([]string, len(a.Roles))
	for i, role := range a.Roles {
		names[i] = role.Name
	}
	return names
}

// GroupNames never returns nil.
func (a Access) GroupNames() []string {
	names := make([]string, len(a.Groups))
	for i, group := range a.Groups {
		names[i] = group.Name
	}
	return names
}
