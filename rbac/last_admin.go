package rbac

import (
	"context"
	"slices"

	"realmgate/internal/problem"
	"realmgate/tenancy"
)

// standing is how far a realm can count on its best active holder of global:admin.
type standing int

const (
	noAdmin standing = iota
	// nominal is an admin who has no way to sign in, such as one who is only invited.
	nominal
	// borrowed is an admin who can sign in, but whose role a provider may take back.
	borrowed
	// secure is an admin who can sign in, and whose role was given in this realm.
	secure
	// complete is secure, and so is each break-glass admin.
	complete
)

// refusal says what the admins who would remain are short of.
func (s standing) refusal() error {
	if s == secure {
		return problem.Conflict("User.LastAdmin",
			"An enforced provider needs a break-glass admin who can sign in with all rights. Name another on the provider's page first.")
	}
	advice := map[standing]string{
		noAdmin:  "Make somebody else an admin first.",
		nominal:  "No admin could sign in afterwards with all of their rights. Set a password for one, or wait until one has set their own.",
		borrowed: "The other admins have the role from a provider, which can take it back. Add one of them to the group " + Administrators + " first.",
	}
	return problem.Conflict("User.LastAdmin", "This would leave the realm without an active admin. %s", advice[s])
}

// Locked takes the realm's lock in the open transaction, and returns the policy,
// which nobody else can change from then on.
func (s *Service) Locked(ctx context.Context) (*Policy, error) {
	if err := tenancy.Lock(ctx); err != nil {
		return nil, err
	}
	return s.Policy(ctx)
}

// KeepAdmin runs a change under the realm's lock, and undoes it if it removed the
// last admin: the last who is active, the last who can sign in, or the last whose
// role does not hang on a provider's claim. Whatever can take access or a way to
// sign in away goes through it.
func (s *Service) KeepAdmin(ctx context.Context, change func(ctx context.Context, policy *Policy) error) error {
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		policy, err := s.Locked(ctx)
		if err != nil {
			return err
		}
		before, err := s.standing(ctx, policy)
		if err != nil {
			return err
		}
		if err := change(ctx, policy); err != nil || before == noAdmin {
			return err
		}
		if policy, err = s.Policy(ctx); err != nil {
			return err
		}
		after, err := s.standing(ctx, policy)
		if err == nil && after < before {
			return after.refusal()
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
	admins, err := policy.activeAdmins(ctx, false)
	return len(admins) > 0, err
}

func (s *Service) standing(ctx context.Context, policy *Policy) (standing, error) {
	var admins []string
	for _, level := range []standing{secure, borrowed} {
		var err error
		if admins, err = policy.activeAdmins(ctx, level == secure); err != nil {
			return noAdmin, err
		}
		if len(admins) == 0 || s.CanSignIn == nil {
			continue
		}
		if found, err := s.CanSignIn(ctx, admins); found && level == secure {
			return s.breakGlassStanding(ctx, admins)
		} else if found || err != nil {
			return level, err
		}
	}
	if len(admins) == 0 {
		return noAdmin, nil
	}
	return nominal, nil
}

// breakGlassStanding is for a realm that has a secure admin among these.
func (s *Service) breakGlassStanding(ctx context.Context, admins []string) (standing, error) {
	if s.BreakGlassAdmins == nil {
		return complete, nil
	}
	named, err := s.BreakGlassAdmins(ctx)
	for _, id := range named {
		if !slices.Contains(admins, id) {
			return secure, nil
		}
		if found, err := s.CanSignIn(ctx, []string{id}); !found || err != nil {
			return secure, err
		}
	}
	return complete, err
}

// activeAdmins returns the active holders of global:admin: all of them, or only those
// who were given it in this realm.
func (p *Policy) activeAdmins(ctx context.Context, givenHere bool) (ids []string, err error) {
	admin := p.RoleNamed(Admin)
	if admin == nil {
		return nil, nil
	}
	role, group := "role_id = ?", "group_id IN ?"
	if givenHere {
		role, group = role+" AND source = ''", group+" AND "+GrantedGroupSQL
	}
	err = tenancy.DB(ctx).Raw(`SELECT id FROM user_roles JOIN users ON id = user_id WHERE active AND `+role+`
		UNION SELECT id FROM user_groups JOIN users ON id = user_id WHERE active AND `+group,
		admin.ID, p.groupsGiving(admin.ID)).Scan(&ids).Error
	return ids, err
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
