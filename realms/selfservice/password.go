package selfservice

import (
	"context"
	"errors"

	"realmgate/internal/problem"
	"realmgate/internal/ratelimit"
	"realmgate/realms/limits"
	"realmgate/realms/login"
	"realmgate/realms/mfa"
	"realmgate/realms/users"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const (
	forgotAction  = "security.password_reset_request"
	recoverAction = "security.password_recover"
)

var errRecovery = problem.Unauthorized("Recovery.InvalidCode", "The user name or recovery code is not right, or a code of that set was already used.")

// passwordless reports an account that has only ever signed in some other way, such
// as through a provider. A password would let it go on once the provider says no.
func passwordless(user *users.User) bool { return user.PasswordHash == "" && user.LastLoginAt != nil }

// MailReset mails a link with which to choose a new password.
func (s *Service) MailReset(ctx context.Context, name string, intent login.Intent) error {
	return s.mailTo(ctx, forgotAction, name, passwordless, func(ctx context.Context, user *users.User) error {
		return s.Invites.MailReset(ctx, user, intent)
	})
}

// Recovery asks for a new password on the strength of a recovery code.
type Recovery struct {
	UserName    string `required:"true" doc:"User name or email."`
	Code        string `required:"true"`
	NewPassword string `required:"true"`
}

// Recover sets a new password, voids the recovery codes and ends every session. It
// starts none, so a second factor is still asked for. A weak password spends nothing.
func (s *Service) Recover(ctx context.Context, r Recovery) error {
	defer ratelimit.Floor(ctx, login.LeastTime)()
	user, err := s.Login.Find(ctx, r.UserName)
	if err != nil {
		return err
	}
	var passed mfa.Passed
	right, err := s.Limits.Attempt(ctx, limits.ByAddress(ctx, limits.PasswordRecovery), func() (bool, error) {
		if passed, err = s.Factors.CheckRecoveryCode(ctx, user, r.Code); errors.Is(err, mfa.ErrWrongCode) {
			return false, nil
		}
		return user.Active && user.PasswordHash != "", err
	})
	if err != nil {
		return err
	}
	if right {
		if err = s.replacePassword(login.Acting(ctx, user), user, passed, r.NewPassword); !errors.Is(err, mfa.ErrWrongCode) {
			return err
		}
	}
	if err := audit.Record(ctx, audit.Entry{Action: recoverAction, Target: user.Target(), Outcome: audit.Failure, Reason: errRecovery.Code}); err != nil {
		return err
	}
	return errRecovery
}

func (s *Service) replacePassword(ctx context.Context, user *users.User, code mfa.Passed, password string) error {
	hash, err := s.Users.HashPassword(ctx, "NewPassword", password, user.Profile)
	if err != nil {
		return err
	}
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := code.Spend(ctx); err != nil {
			return err
		}
		if err := s.Users.ResetPassword(ctx, user, hash); err != nil {
			return err
		}
		return audit.Record(ctx, audit.Entry{Action: recoverAction, Target: user.Target()})
	})
}
