package login

import (
	"context"

	"realmgate/internal/problem"
	"realmgate/realms/admission"
	"realmgate/realms/limits"
	"realmgate/realms/users"
)

// Directories check the passwords that the realm doesn't hold, such as those in LDAP.
type Directories interface {
	HasDirectory(ctx context.Context) (bool, error)
	// CheckPassword returns no user and no error if no directory accepts the two. It has
	// audited any refusal that it returns, which comes only after a right password.
	CheckPassword(ctx context.Context, name, password string) (*users.User, Claim, error)
}

// passwordAttempt is a name and a password, and what the realm's own accounts make of them.
type passwordAttempt struct {
	name, typed string
	intent      Intent
	counters    counters
	// user is the zero User for an unknown name, and failure is judge's answer.
	user    *users.User
	failure string
}

// tryDirectories is for a password that opens no account here. Unless it is done, the
// realm's own answer stands. An outage is counted as a failure too, since the realm's
// own password was tried.
func (s *Service) tryDirectories(ctx context.Context, a passwordAttempt) (result Result, done bool, err error) {
	if s.Directories == nil || a.failure == "locked" {
		return result, false, nil
	}
	if has, err := s.Directories.HasDirectory(ctx); !has {
		return result, err != nil, err
	}
	if a.failure == "" && !admission.Refused(s.Admission.Allows(ctx, a.user.ID, admission.Way{Method: admission.Password})) {
		return result, false, nil
	}
	user, claim, err := s.Directories.CheckPassword(ctx, a.name, a.typed)
	switch {
	case err != nil && a.failure != "" && !problem.From(err).CallerFault():
		return result, true, s.fail(ctx, a.user, a.counters, a.failure, err)
	case user == nil:
		return result, err != nil, err
	}
	claim.WantMultiFactor = a.intent.WantsMultiFactor()
	// The failures stay if the name is another account's here, whose password could otherwise be guessed without end.
	if result, err = s.Finish(ctx, user, claim); err == nil && (a.user.ID == user.ID || a.user.ID == "") {
		_, _ = s.Limits.Clear(ctx, a.counters.name), s.Limits.Forgive(ctx, user.ID, limits.Password) // or else they run out
	}
	return result, true, err
}
