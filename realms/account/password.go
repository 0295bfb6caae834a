package account

import (
	"context"

	"realmgate/internal/problem"
	"realmgate/realms/limits"
	"realmgate/realms/users"
	"realmgate/tenancy"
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
	_, err := s.changePassword(ctx, c)
	return err
}

// changePassword returns what else the person should know, as sentences that each start with a space.
func (s *Service) changePassword(ctx context.Context, c PasswordChange) (besides string, err error) {
	proved, err := s.caller(ctx)
	if err != nil {
		return "", err
	}
	if proved.PasswordHash == "" {
		return "", problem.Conflict("Password.NotSet",
			"Your account has no password, since you sign in another way. An admin can send you a link to set one.")
	}
	if err := s.checkPassword(ctx, proved, c.CurrentPassword); err != nil {
		return "", err
	}
	hash, err := s.Users.HashPassword(ctx, "NewPassword", c.NewPassword, proved.Profile)
	if err != nil {
		return "", err
	}
	err = s.locked(ctx, func(ctx context.Context, user *users.User) error {
		besides, err = voiding(ctx, user.ID, func() error {
			changed, err := s.Users.ChangePassword(ctx, proved, hash)
			if err == nil && !changed {
				return errWrongPassword
			}
			return err
		})
		if err != nil {
			return err
		}
		notice := "The password of your account " + user.UserName + " was changed." + besides
		if err := s.Outbox.Notify(ctx, user.Email, "Your password was changed", notice); err != nil {
			return err
		}
		return audit.Record(ctx, audit.Entry{Action: "security.password_change", Target: user.Target(), Changes: []audit.Change{audit.SecretChanged("Password")}})
	})
	return besides, err
}

// voiding runs a change, and says what it has voided that the person would count on.
func voiding(ctx context.Context, userID string, change func() error) (sentences string, err error) {
	var before, after struct{ Codes, Emails int }
	const held = `SELECT (SELECT COUNT(*) FROM recovery_codes WHERE user_id = ?) AS codes,
		(SELECT COUNT(*) FROM email_changes WHERE user_id = ? AND pending AND expires_at > ?) AS emails`
	if err := tenancy.DB(ctx).Raw(held, userID, userID, tenancy.Now(ctx)).Scan(&before).Error; err != nil {
		return "", err
	}
	if err := change(); err != nil {
		return "", err
	}
	err = tenancy.DB(ctx).Raw(held, userID, userID, tenancy.Now(ctx)).Scan(&after).Error
	if after.Codes < before.Codes {
		sentences += " Your recovery codes are void: get new ones under Second factors."
	}
	if after.Emails < before.Emails {
		sentences += " Your change of email is cancelled: ask for it again."
	}
	return sentences, err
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
