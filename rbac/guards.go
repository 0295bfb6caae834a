package rbac

import (
	"context"

	"realmgate/internal/problem"
)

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
