package rbac

import (
	"context"
	"slices"

	"realmgate/internal/problem"
	"realmgate/tenancy"
)

// ErrLastAdmin refuses a change after which nobody could run the realm.
var ErrLastAdmin = problem.Conflict("User.LastAdmin", "This would leave the realm without an active admin. Make somebody else an admin first.")

// Locked takes the realm's lock in the open transaction, and returns the policy,
// which nobody else can change from then on.
func (s *Service) Locked(ctx context.Context) (*Policy, error) {
	if err := tenancy.Lock(ctx); err != nil {
		return nil, err
	}
	return s.Policy(ctx)
}

// KeepAdmin runs a change under the realm's lock, and undoes it if it removed
// the last active admin. Whatever can take access away goes through it.
func (s *Service) KeepAdmin(ctx context.Context, change func(ctx context.Context, policy *Policy) error) error {
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		policy, err := s.Locked(ctx)
		if err != nil {
			return err
		}
		had, err := policy.hasAdmin(ctx)
		if err != nil {
			return err
		}
		if err := change(ctx, policy); err != nil || !had {
			return err
		}
		has, err := s.HasAdmin(ctx)
		if err == nil && !has {
			return ErrLastAdmin
		}
		return err
	})
}

// HasAdmin reports whether an active user holds global:admin, directly or
// through a group.
func (s *Service) HasAdmin(ctx context.Context) (bool, error) {
	policy, err := s.Policy(ctx)
	if err != nil {
		return false, err
	}
	return policy.hasAdmin(ctx)
}

func (p *Policy) hasAdmin(ctx context.Context) (bool, error) {
	admin := p.RoleNamed(Admin)
	if admin == nil {
		return false, nil
	}
	var found bool
	err := tenancy.DB(ctx).Raw(`SELECT EXISTS (SELECT 1 FROM user_roles JOIN users ON id = user_id WHERE role_id = ? AND active)
		OR EXISTS (SELECT 1 FROM user_groups JOIN users ON id = user_id WHERE group_id IN ? AND active)`,
		admin.ID, p.groupsGiving(admin.ID)).Scan(&found).Error
	return found, err
}

// groupsGiving returns the groups whose members hold a role.
func (p *Policy) groupsGiving(roleID string) []string {
	var giving []string
	children, seen := map[string][]string{}, map[string]bool{}
	for id, group := range p.groups {
		if slices.Contains(group.RoleIDs, roleID) {
			giving, seen[id] = append(giving, id), true
		}
		for _, parent := range group.ParentIDs {
			children[parent] = append(children[parent], id)
		}
	}
	for i := 0; i < len(giving); i++ {
		for _, child := range children[giving[i]] {
			if !seen[child] {
				giving, seen[child] = append(giving, child), true
			}
		}
	}
	return giving
}

// CheckGrantable refuses a caller who would hand out more than they hold.
//
// Apps act on the names of roles and groups, so even one without permissions
// opens doors. Handing out one that the caller is not in takes idp:user:write,
// whose holders can sign in as any ordinary user anyway.
func CheckGrantable(ctx context.Context, given Access) error {
	if err := RequireHeld(ctx, given.Permissions()); err != nil || Can(ctx, UserWrite) {
		return err
	}
	var held Access
	if p := From(ctx); p != nil {
		held = p.Access
	}
	if foreign := append(without(given.RoleNames(), held.RoleNames()), without(given.GroupNames(), held.GroupNames())...); len(foreign) > 0 {
		return problem.Forbidden("Auth.Escalation", "You don't hold %q, and apps may trust it. Handing it out needs the permission %s.", foreign[0], UserWrite)
	}
	return nil
}

// RequireGrantable is CheckGrantable for a grant that is being made. One that
// carries permissions also needs a recent sign-in.
func RequireGrantable(ctx context.Context, given Access) error {
	if err := CheckGrantable(ctx, given); err != nil || !given.IsAdmin() {
		return err
	}
	return RequireRecentSignIn(ctx)
}

// RequireManageable refuses a caller who would change an account that holds a
// permission that they lack. It returns what the account holds.
func (s *Service) RequireManageable(ctx context.Context, userID string) (Access, error) {
	access, err := s.ForUser(ctx, userID)
	if err != nil {
		return Access{}, err
	}
	if RequireHeld(ctx, access.Permissions()) != nil {
		return Access{}, problem.Forbidden("Auth.Escalation", "This account holds permissions that you don't. Ask an admin who holds them all.")
	}
	return access, nil
}

// RequireWholeAccount refuses a token with narrowed permissions. It guards what
// needs no permission, such as ending the owner's sessions.
func RequireWholeAccount(ctx context.Context) error {
	if p := From(ctx); p == nil || p.Narrowed() {
		return problem.Forbidden("Auth.SessionRequired", "A token with narrowed permissions can't change its owner's account. Sign in, and use the session.")
	}
	return nil
}
