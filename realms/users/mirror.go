package users

import (
	"context"

	"realmgate/internal/problem"
	"realmgate/rbac"
	"realmgate/tenancy/audit"
)

// Keeper returns the name of the outside directory that keeps an account's profile, or "".
type Keeper func(ctx context.Context, userID string) (string, error)

// mirroringKey marks a change that the keeper itself makes.
type mirroringKey struct{}

// AddKeeper adds a kind of directory. The profiles that it keeps change only through Mirror.
func (e *extensions) AddKeeper(keeper Keeper) { e.keepers = append(e.keepers, keeper) }

// KeptBy returns the name of the directory that keeps an account's profile, or "".
func (e *extensions) KeptBy(ctx context.Context, userID string) (string, error) {
	for _, keeper := range e.keepers {
		if name, err := keeper(ctx, userID); name != "" || err != nil {
			return name, err
		}
	}
	return "", nil
}

// RequireOwnProfile refuses to give an account another profile while a directory keeps it.
func (e *extensions) RequireOwnProfile(ctx context.Context, user *User, wanted Profile) error {
	if wanted == user.Profile || ctx.Value(mirroringKey{}) != nil {
		return nil
	}
	keeper, err := e.KeptBy(ctx, user.ID)
	if keeper != "" {
		return problem.Conflict("User.Managed", "The names and the email of this account come from %s. Have them changed there.", keeper)
	}
	return err
}

// Mirror stores and audits what a directory says of an account, and reports whether that
// was news. The directory vouches for a new email. Disabling ends what it always ends, and is
// held to the last-admin rule. Read the user under tenancy.Lock first; the caller checks the right.
func (s *Service) Mirror(ctx context.Context, user *User, p Profile, active bool) (changed bool, err error) {
	if err := p.Clean("", false); err != nil || (p == user.Profile && active == user.Active) {
		return false, err
	}
	before := user.account(rbac.Membership{}).Details
	wanted := before
	wanted.Profile, wanted.IsActive = p, active
	if p.Email != user.Email {
		wanted.EmailVerified = p.Email != ""
	}
	store := func(ctx context.Context, _ *rbac.Policy) error {
		if err := s.store(context.WithValue(ctx, mirroringKey{}, true), user, wanted, ""); err != nil {
			return err
		}
		return audit.Record(ctx, audit.Entry{Action: "user.update", Target: user.Target(), Changes: audit.Diff(&before, &wanted)})
	}
	access, err := s.rbac.ForUser(ctx, user.ID)
	switch {
	case err != nil:
		return false, err
	case access.IsAdmin():
		return true, s.rbac.KeepAdmin(ctx, store)
	}
	return true, store(ctx, nil)
}
