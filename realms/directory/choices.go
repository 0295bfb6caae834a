package directory

import (
	"context"
	"slices"
	"strings"

	"realmgate/rbac"
)

// choices are the roles and groups that a form offers.
type choices struct {
	Roles  []*rbac.Role
	Groups []*rbac.Group
	// Stale is set when granting permissions would need a fresh sign-in.
	Stale bool
}

// offer returns what the caller may hand out, and what is held already: a box
// that is missing from the form would take that away.
func offer(ctx context.Context, policy *rbac.Policy, held rbac.Membership) choices {
	return choices{
		Roles: slices.DeleteFunc(policy.Roles(), func(r *rbac.Role) bool {
			return !slices.Contains(held.Roles, r.Name) && rbac.CheckGrantable(ctx, policy.Access([]string{r.ID}, nil)) != nil
		}),
		Groups: slices.DeleteFunc(policy.Groups(), func(g *rbac.Group) bool {
			return !slices.Contains(held.Groups, g.Name) &&
				(g.FromDirectory() || rbac.CheckGrantable(ctx, policy.Access(nil, []string{g.ID})) != nil)
		}),
		Stale: rbac.RequireRecentSignIn(ctx) != nil,
	}
}

// editable reports whether the caller may change a role or group that gives these permissions.
func editable(ctx context.Context, needed rbac.Permission, e Entry, gives []rbac.Permission) bool {
	return (e.Owner == "" || strings.HasPrefix(e.Owner, rbac.DirectoryOwner)) && rbac.Can(ctx, needed) && rbac.RequireHeld(ctx, gives) == nil
}
