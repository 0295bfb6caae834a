package selfservice

import (
	"context"
	"errors"

	"realmgate/internal/problem"
	"realmgate/internal/ratelimit"
	"realmgate/realms/admission"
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

// MailReset mails a link with which to choose a new password.
func (s *Service) MailReset(ctx context.Context, name string, intent login.Intent) error {
	return s.mailTo(ctx, forgotAction, name, admission.ResetLink, func(ctx context.Context, user *users.User) error {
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
	var (
		passed  mfa.Passed
		refusal error
	)
	right, err := s.Limits.Attempt(ctx, limits.ByAddress(ctx, limits.PasswordRecovery), func() (bool, error) {
		if passed, err = s.Factors.CheckRecoveryCode(ctx, user, r.Code); errors.Is(err, mfa.ErrWrongCode) {
			return false, nil
		}
		if err != nil {
			return false, err
		}
		refusal = s.Login.Admission.Allows(ctx, user.ID, admission.Way{Method: admission.RecoveryCode, Ceiling: passed.Ceiling})
		return !errors.Is(refusal, admission.ErrCredentials), nil
	})
	if err != nil {
		return err
	}
	answer := error(errRecovery)
	if right && refusal != nil {
		right, answer = false, refusal
	}
	if right {
		if err = s.replacePassword(login.Acting(ctx, user), user, passed, r.NewPassword); !errors.Is(err, mfa.ErrWrongCode) {
			return err
		}
	}
	if err := audit.Record(ctx,
		audit.Entry{Action: recoverAction, Target: user.Target(), Outcome: audit.Failure, Reason: problem.From(answer).Code}); err != nil {
		return err
	}
	return answer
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
		if err := s.Users.RecoverPassword(ctx, user, hash, code.Ceiling); err != nil {
			return err
		}
		return audit.Record(ctx, audit.Entry{Action: recoverAction, Target: user.Target()})
	})
}
