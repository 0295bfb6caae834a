package users

import (
	"context"

	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

// Cause says why a user's credentials end.
type Cause string

// The causes.
const (
	Disabled Cause = "disabled"
	// Deleted is announced while the user's rows still exist.
	Deleted       Cause = "deleted"
	PasswordReset Cause = "password-reset"
)

// Revoker ends one kind of credential of a user, in the open transaction.
type Revoker func(ctx context.Context, userID string, cause Cause) error

// OnRevoke adds a Revoker. Call it before serving.
func (s *Service) OnRevoke(revoke Revoker) { s.revokers = append(s.revokers, revoke) }

// Revoke runs every Revoker.
func (s *Service) Revoke(ctx context.Context, userID string, cause Cause) error {
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		for _, revoke := range s.revokers {
			if err := revoke(ctx, userID, cause); err != nil {
				return err
			}
		}
		return nil
	})
}

// HashPassword applies the policy and hashes. It is slow, so call it before the
// transaction.
func (s *Service) HashPassword(ctx context.Context, field, candidate string, owner Profile) (string, error) {
	if err := owner.CheckPassword(field, candidate); err != nil {
		return "", err
	}
	return s.hasher.Hash(ctx, candidate)
}

// ResetPassword stores a hash from HashPassword, and ends the user's sessions and
// tokens. The caller has checked the right to do this.
func (s *Service) ResetPassword(ctx context.Context, user *User, hash string) error {
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		user.PasswordHash, user.UpdatedAt = hash, tenancy.Now(ctx)
		updated := tenancy.DB(ctx).Model(user).Select("password_hash", "updated_at").UpdateColumns(user)
		if updated.Error != nil {
			return updated.Error
		}
		if updated.RowsAffected != 1 {
			return ErrNotFound
		}
		if err := s.Revoke(ctx, user.ID, PasswordReset); err != nil {
			return err
		}
		return audit.Record(ctx, audit.Entry{
			Action: "security.password_reset", Target: user.Target(), Changes: []audit.Change{audit.SecretChanged("Password")},
		})
	})
}

// ChangePassword stores a hash from HashPassword for a user who has proved the
// password that they were read with, and voids the links mailed to them. It
// reports false if that password has been replaced since. The caller ends their
// other sessions and writes the audit record.
func (s *Service) ChangePassword(ctx context.Context, user *User, hash string) (bool, error) {
	changed := tenancy.DB(ctx).Model(&User{ID: user.ID}).Where("active AND password_hash = ?", user.PasswordHash).
		UpdateColumns(&User{PasswordHash: hash, UpdatedAt: tenancy.Now(ctx)})
	if changed.Error != nil || changed.RowsAffected != 1 {
		return false, changed.Error
	}
	return true, s.VoidLinks(ctx, user.ID)
}
