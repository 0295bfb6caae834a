package mfa

import (
	"context"
	"errors"
	"slices"
	"time"

	"realmgate/internal/problem"
	"realmgate/rbac"
	"realmgate/realms/admission"
	"realmgate/realms/limits"
	"realmgate/realms/sessions"
	"realmgate/realms/users"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const removeAction = "security.factor_remove"

// Status is how an account is protected.
type Status struct {
	Factors                []Factor   `nullable:"false"`
	Required               bool       `doc:"The realm requires a second factor of this account."`
	RecoveryCodesCreatedAt *time.Time `doc:"Null without unused recovery codes."`
	LockedUntil            *time.Time `doc:"Set while failed sign-ins have locked the account."`
}

// StatusOf describes a user. The caller has checked the right to know.
func (s *Service) StatusOf(ctx context.Context, userID string) (status Status, err error) {
	rows, err := load(ctx, userID, TOTP, Passkey)
	if err != nil {
		return status, err
	}
	status.Factors = make([]Factor, len(rows))
	for i, row := range rows {
		if row.CreatedAt = row.CreatedAt.UTC(); row.LastUsedAt != nil {
			row.LastUsedAt = new(row.LastUsedAt.UTC())
		}
		status.Factors[i] = row.Factor
	}
	set, err := codesOf(ctx, userID)
	if err != nil {
		return status, err
	}
	if set != nil {
		status.RecoveryCodesCreatedAt = new(set.CreatedAt.UTC())
	}
	if status.LockedUntil, err = s.Limits.LockedUntil(ctx, userID, limits.Password, limits.SecondFactor); err != nil {
		return status, err
	}
	status.Required, err = s.Required(ctx, userID)
	return status, err
}

// Required reports whether the realm requires a second factor of a user.
func (s *Service) Required(ctx context.Context, userID string) (bool, error) {
	return s.Users.Admission().RequiresSecondFactor(ctx, userID)
}

// self returns the caller, if they may change their factors now.
func (s *Service) self(ctx context.Context) (*users.User, error) {
	p := rbac.From(ctx)
	if p == nil || p.Credential != rbac.Session {
		return nil, rbac.ErrAnonymous
	}
	if p.Limited {
		return nil, admission.ErrLimited
	}
	if err := rbac.RequireRecentSignIn(ctx); err != nil {
		return nil, err
	}
	if p.ACR != sessions.MultiFactor { // the session may be older than the account's first factor
		switch kinds, err := s.Kinds(ctx, p.UserID); {
		case err != nil:
			return nil, err
		case len(kinds) > 0:
			return nil, rbac.ErrStepUp
		}
	}
	return s.Users.Get(ctx, p.UserID)
}

// change runs edit for the caller under the realm's lock. A reset that overtakes the
// request makes it fail, so that no intruder's factor gets in behind the reset.
func (s *Service) change(ctx context.Context, edit func(context.Context, *users.User) error) error {
	return s.RBAC.KeepAdmin(ctx, func(ctx context.Context, _ *rbac.Policy) error {
		user, err := s.self(ctx)
		if err != nil {
			return err
		}
		if err := holdSignIn(ctx, user); err != nil {
			return err
		}
		return edit(ctx, user)
	})
}

// Add enrols a factor for the caller. Their session counts as having passed it.
func (s *Service) Add(ctx context.Context, e Enrolment) (added Factor, err error) {
	p := rbac.From(ctx)
	err = s.change(ctx, func(ctx context.Context, user *users.User) error {
		var method string
		if added, method, err = s.Enrol(ctx, user, e); err != nil {
			return err
		}
		return s.Sessions.Restate(ctx, p.CredentialID, sessions.Proof{Methods: p.AMR}.Strengthened(method), p.AuthTime)
	})
	return added, err
}

// Remove deletes one of the caller's factors, unless it is the last and the realm requires one.
func (s *Service) Remove(ctx context.Context, id string) error {
	return s.change(ctx, func(ctx context.Context, user *users.User) error {
		rows, err := load(ctx, user.ID, TOTP, Passkey)
		if err != nil {
			return err
		}
		i := slices.IndexFunc(rows, func(row *factorRow) bool { return row.ID == id })
		if i < 0 {
			return problem.NotFound("Mfa.FactorNotFound", "Your account has no such second factor.")
		}
		switch required, err := s.Required(ctx, user.ID); {
		case err != nil:
			return err
		case required && len(rows) == 1:
			return problem.Conflict("Mfa.LastFactor", "Your account must have a second factor. Add another before you remove this one.")
		}
		if err := tenancy.DB(ctx).Delete(rows[i]).Error; err != nil {
			return err
		}
		if err := s.announce(ctx, user, rows[i], "removed", "from"); err != nil {
			return err
		}
		return audit.Record(ctx, audit.Entry{Action: removeAction, Target: user.Target(), Changes: audit.Diff(rows[i].summary(), nil)})
	})
}

// CreateRecoveryCodes replaces the caller's recovery codes.
func (s *Service) CreateRecoveryCodes(ctx context.Context) ([]string, error) {
	user, err := s.self(ctx)
	if errors.Is(err, rbac.ErrStepUp) {
		user, err = s.justEnrolled(ctx)
	}
	if err != nil {
		return nil, err
	}
	return s.newCodes(ctx, user)
}

// justEnrolled returns a caller who has no codes, and has passed a first factor that is
// minutes old. That is as recent as a sign-in, whose time may be a provider's earlier one.
func (s *Service) justEnrolled(ctx context.Context) (*users.User, error) {
	p := rbac.From(ctx)
	status, err := s.StatusOf(ctx, p.UserID)
	if err != nil {
		return nil, err
	}
	if p.ACR != sessions.MultiFactor || status.RecoveryCodesCreatedAt != nil || len(status.Factors) == 0 ||
		tenancy.Now(ctx).Sub(status.Factors[0].CreatedAt) > rbac.RecentSignIn {
		return nil, rbac.ErrStepUp
	}
	return s.Users.Get(ctx, p.UserID)
}

// lostFactors returns the factors that the caller could not show: those of an account
// that was signed in to with a recovery code, and has got no new factor since.
func lostFactors(ctx context.Context, status Status) []Factor {
	p := rbac.From(ctx)
	replaced := slices.ContainsFunc(p.AMR, func(method string) bool { return method == "otp" || method == "hwk" || method == "swk" })
	if replaced || !slices.Contains(p.AMR, recoveryMethod) {
		return nil
	}
	return status.Factors
}
