package account

import (
	"cmp"
	"context"

	"realmgate/internal/problem"
	"realmgate/realms/limits"
	"realmgate/realms/users"
	"realmgate/tenancy/audit"
)

var errWrongPassword = problem.Invalid("Password.Incorrect", "This is not your current password.").On("CurrentPassword")

// PasswordChange is what a person sends to change their password.
type PasswordChange struct {
	CurrentPassword string `required:"true"`
	NewPassword     string `required:"true"`
}

// ChangePassword sets the caller's password and ends their other sessions and all
// of their refresh tokens.
func (s *Service) ChangePassword(ctx context.Context, c PasswordChange) error {
	proved, err := s.caller(ctx)
	if err != nil {
		return err
	}
	if proved.PasswordHash == "" {
		return problem.Conflict("Password.NotSet", "Your account has no password, since you sign in another way. An admin can send you a link to set one.")
	}
	if err := s.checkPassword(ctx, proved, c.CurrentPassword); err != nil {
		return err
	}
	hash, err := s.Users.HashPassword(ctx, "NewPassword", c.NewPassword, proved.Profile)
	if err != nil {
		return err
	}
	return s.locked(ctx, func(ctx context.Context, user *users.User) error {
		if changed, err := s.Users.ChangePassword(ctx, proved, hash); !changed || err != nil {
			return cmp.Or[error](err, errWrongPassword)
		}
		if err := s.Outbox.Notify(ctx, user.Email, "Your password was changed", "The password of your account "+user.UserName+" was changed."); err != nil {
			return err
		}
		return audit.Record(ctx, audit.Entry{Action: "security.password_change", Target: user.Target(), Changes: []audit.Change{audit.SecretChanged("Password")}})
	})
}

func (s *Service) checkPassword(ctx context.Context, user *users.User, typed string) error {
	right, err := s.Limits.Attempt(ctx, limits.ByUser(limits.PasswordChange, user.ID), func() (bool, error) {
		return s.Hasher.Verify(ctx, typed, user.PasswordHash)
	})
	if err == nil && !right {
		return errWrongPassword
	}
	return err
}
