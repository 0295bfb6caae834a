package login

import (
	"cmp"
	"context"
	"errors"
	"time"

	"realmgate/internal/problem"
	"realmgate/internal/ratelimit"
	"realmgate/internal/secret"
	"realmgate/internal/text"
	"realmgate/realms/limits"
	"realmgate/realms/users"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const (
	// LeastTime is what a failed sign-in or a recovery request takes, so that the
	// work done for an account that exists does not show.
	LeastTime = 300 * time.Millisecond

	recordTimeout = 10 * time.Second
)

// counters are the two limits on sign-ins from the request's address.
type counters struct{ name, address limits.Key }

// countersFor goes by the name as it was typed. Going by account would tell which
// name and email belong together.
func countersFor(ctx context.Context, name string, user *users.User) counters {
	c := counters{limits.ByAddress(ctx, limits.LoginPerName), limits.ByAddress(ctx, limits.LoginPerAddress)}
	c.name.Subject += " " + secret.Hash(name)
	c.name.UserID, c.address.UserID = user.ID, user.ID
	return c
}

// WithPassword signs in by user name or email. Of the intent, only Level counts.
func (s *Service) WithPassword(ctx context.Context, name, typed string, intent Intent) (result Result, err error) {
	wait := ratelimit.Floor(ctx, LeastTime)
	defer func() {
		if err != nil {
			wait()
		}
	}()
	user, err := s.Find(ctx, name)
	if err != nil {
		return result, err
	}
	c := countersFor(ctx, "name "+text.Fold(name), user)
	if err := s.Limits.Check(ctx, c.name, c.address); err != nil {
		return result, err
	}
	right, err := s.Hasher.Verify(ctx, typed, user.PasswordHash)
	if err != nil {
		return result, err
	}
	record, err := s.Limits.RecordOf(ctx, user.ID, c.name, c.address)
	if err != nil {
		return result, err
	}
	reason := judge(user, right, record.Locked)
	if record.Wait == 0 {
		if result, done, err := s.tryDirectories(ctx, passwordAttempt{name, typed, intent, c, user, reason}); done {
			return result, err
		}
	}
	if reason != "" {
		return result, s.fail(ctx, user, c, reason, ErrCredentials)
	}
	// Guesses that were sent together all passed the first check. Those that failed
	// while this one waited for its hash may have used the limit up.
	if record.Wait > 0 {
		return result, ratelimit.Exceeded(record.Wait)
	}
	if err := s.rehash(ctx, user, typed); err != nil {
		return result, err
	}
	claim := ByPassword()
	claim.WantMultiFactor = intent.WantsMultiFactor()
	if result, err = s.Finish(ctx, user, claim); err != nil || record.Clean {
		return result, err
	}
	// If these fail, the old failures merely run out by themselves.
	_, _ = s.Limits.Clear(ctx, c.name), s.Limits.Forgive(ctx, user.ID, limits.Password)
	return result, nil
}

const wrongPassword = "wrong-password"

// judge returns why a password does not sign this user in, or "".
func judge(user *users.User, right, locked bool) string {
	switch {
	case user.ID == "":
		return "unknown-user"
	case locked:
		return "locked"
	case !right:
		return wrongPassword
	case !user.Active:
		return "disabled"
	}
	return ""
}

// fail counts and audits a failure, even if the caller hangs up, and returns what
// to answer.
func (s *Service) fail(ctx context.Context, user *users.User, c counters, reason string, answer error) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), recordTimeout)
	defer cancel()
	if err := s.Limits.Fail(ctx, c.name, c.address); err != nil {
		return err
	}
	err := tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := refuse(ctx, user, reason, nil); err != nil {
			return err
		}
		return s.strike(ctx, user, reason)
	})
	return cmp.Or(err, answer)
}

func (s *Service) strike(ctx context.Context, user *users.User, reason string) error {
	if reason != wrongPassword {
		return nil
	}
	locks, err := s.Limits.Strike(ctx, user.ID, limits.Password)
	if locks {
		return recordLock(ctx, user, limits.Password)
	}
	if problem.HasCode(err, ratelimit.Code) { // a failure beside this one has locked it
		return nil
	}
	return err
}

func recordLock(ctx context.Context, user *users.User, guessed limits.Secret) error {
	return audit.Record(ctx, audit.Entry{Action: "security.lockout", Target: user.Target(), Outcome: audit.Failure, Reason: string(guessed)})
}

// rehash replaces an imported or weaker hash, now that the password is at hand.
func (s *Service) rehash(ctx context.Context, user *users.User, typed string) error {
	if !s.Hasher.Outdated(user.PasswordHash) {
		return nil
	}
	hash, err := s.Hasher.Hash(ctx, typed)
	if err != nil {
		return err
	}
	errOvertaken := errors.New("the hash has changed")
	err = tenancy.Tx(ctx, func(ctx context.Context) error {
		replaced := tenancy.DB(ctx).Exec("UPDATE users SET password_hash = ? WHERE id = ? AND password_hash = ?", hash, user.ID, user.PasswordHash)
		if replaced.Error != nil {
			return replaced.Error
		}
		if replaced.RowsAffected != 1 {
			return errOvertaken
		}
		user.PasswordHash = hash
		return audit.Record(Acting(ctx, user), audit.Entry{Action: "security.password_rehash", Target: user.Target()})
	})
	if !errors.Is(err, errOvertaken) {
		return err
	}
	// Either a sign-in beside this one was first, or the password is another by now.
	current, err := s.Users.Get(ctx, user.ID)
	if err != nil {
		return err
	}
	same, err := s.Hasher.Verify(ctx, typed, current.PasswordHash)
	if same {
		*user = *current
	}
	return err
}
