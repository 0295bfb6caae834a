package admission

import (
	"context"

	"realmgate/rbac"
	"realmgate/realms/login/policy"
	"realmgate/tenancy"
)

// SignIn is somebody who has proved a first factor.
type SignIn struct {
	UserID string
	Way    Way
	// PasswordHash is what the account had when the proof was checked. A sign-in does
	// not outlast a change of password, whichever way it took.
	PasswordHash string
	// MultiFactor says that the proof amounts to two factors, and WantMultiFactor that
	// an app asks for as much.
	MultiFactor, WantMultiFactor bool
}

// Verdict is the answer to a sign-in that is not refused.
type Verdict struct {
	// SecondFactorDue means that there may be no session or token yet.
	SecondFactorDue bool
	// Ceiling goes on whatever comes of the sign-in.
	Ceiling rbac.Ceiling
}

// Admit says whether a sign-in may finish. Call it in the transaction that stores the
// session: a change that ends the sign-in then either comes first, or finds that session.
func (s *Service) Admit(ctx context.Context, in SignIn) (Verdict, error) {
	if err := lockRow(ctx, "providers", in.Way.ProviderID, "SHARE"); err != nil {
		return Verdict{}, err
	}
	if err := lockRow(ctx, "users", in.UserID, "NO KEY UPDATE"); err != nil {
		return Verdict{}, err
	}
	a, ceiling, err := s.try(ctx, in.UserID, in.Way)
	if err != nil {
		return Verdict{}, err
	}
	if a.PasswordHash != in.PasswordHash {
		return Verdict{}, ErrCredentials
	}
	verdict := Verdict{Ceiling: ceiling}
	if !in.MultiFactor {
		verdict.SecondFactorDue, err = s.secondFactorDue(ctx, in)
	}
	return verdict, err
}

func (s *Service) secondFactorDue(ctx context.Context, in SignIn) (bool, error) {
	var factors int64
	err := tenancy.DB(ctx).Table("factors").Where("user_id = ?", in.UserID).Count(&factors).Error
	if err != nil || factors > 0 || in.WantMultiFactor {
		return true, err
	}
	return s.RequiresSecondFactor(ctx, in.UserID)
}

// RequiresSecondFactor reports whether the realm requires a second factor of a user.
// It costs no SQL unless that depends on whether they are an admin.
func (s *Service) RequiresSecondFactor(ctx context.Context, userID string) (bool, error) {
	return s.requiresSecondFactor(ctx, userID, "")
}

func (s *Service) requiresSecondFactor(ctx context.Context, userID, memberships string) (bool, error) {
	rules, err := s.config.Policy.Get(ctx)
	if err != nil {
		return false, err
	}
	var access rbac.Access
	switch {
	case rules.RequireSecondFactor != policy.Admins:
	case memberships != "":
		access, err = s.config.RBAC.ForMemberships(ctx, memberships)
	default:
		access, err = s.config.RBAC.ForUser(ctx, userID)
	}
	return rules.Requires(access), err
}
