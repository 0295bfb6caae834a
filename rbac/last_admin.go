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
)

// canSignIn is a condition on a row of users. A mailed link is no way in that
// lasts, and a provider that admins must use rules every other out.
const canSignIn = `(NOT EXISTS (SELECT 1 FROM providers WHERE required_for_admins)
		AND (password_hash <> '' OR EXISTS (SELECT 1 FROM factors WHERE factors.user_id = users.id AND kind = 'passkey'))
	OR EXISTS (SELECT 1 FROM identities JOIN providers ON providers.issuer = identities.issuer
		WHERE identities.user_id = users.id AND enabled
		AND (required_for_admins OR NOT EXISTS (SELECT 1 FROM providers WHERE required_for_admins))))`

// refusal says what the admins who would remain are short of.
func (s standing) refusal() error {
	advice := map[standing]string{
		noAdmin:  "Make somebody else an admin first.",
		nominal:  "No admin could sign in afterwards. Set a password for one, or wait until one has accepted their invite.",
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
		before, err := policy.standing(ctx)
		if err != nil {
			return err
		}
		if err := change(ctx, policy); err != nil || before == noAdmin {
			return err
		}
		if policy, err = s.Policy(ctx); err != nil {
			return err
		}
		after, err := policy.standing(ctx)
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
	return policy.hasAdmin(ctx, nominal)
}

func (p *Policy) standing(ctx context.Context) (standing, error) {
	for s := secure; s > noAdmin; s-- {
		if found, err := p.hasAdmin(ctx, s); found || err != nil {
			return s, err
		}
	}
	return noAdmin, nil
}

func (p *Policy) hasAdmin(ctx context.Context, least standing) (bool, error) {
	admin := p.RoleNamed(Admin)
	if admin == nil {
		return false, nil
	}
	user, grant := "active", "role_id = ?"
	if least >= borrowed {
		user += " AND " + canSignIn
	}
	if least == secure {
		grant += " AND source = ''"
	}
	var found bool
	err := tenancy.DB(ctx).Raw(`SELECT EXISTS (SELECT 1 FROM user_roles JOIN users ON id = user_id WHERE `+grant+` AND `+user+`)
		OR EXISTS (SELECT 1 FROM user_groups JOIN users ON id = user_id WHERE group_id IN ? AND `+user+`)`,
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
