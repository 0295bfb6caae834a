package users

import (
	"cmp"
	"context"

	"realmgate/rbac"
	"realmgate/realms/admission"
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

func (c Cause) event() admission.Event {
	switch c {
	case Deleted:
		return admission.Deleted
	case PasswordReset:
		return admission.PasswordReset
	}
	return admission.Disabled
}

// Revoker hears that a user's credentials have ended, in the transaction that ends them.
type Revoker func(ctx context.Context, userID string, cause Cause) error

// OnRevoke adds a Revoker, for what is no credential that package admission knows.
// Call it before serving.
func (s *Service) OnRevoke(revoke Revoker) { s.revokers = append(s.revokers, revoke) }

// Revoke ends a user's credentials, and runs every Revoker.
func (s *Service) Revoke(ctx context.Context, userID string, cause Cause) error {
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := s.admission.Apply(ctx, admission.Change{Event: cause.event(), UserID: userID}); err != nil {
			return err
		}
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

// ResetPassword stores a hash from HashPassword of a password that the caller has set,
// and ends the user's sessions and tokens. The caller has checked the right to do this.
func (s *Service) ResetPassword(ctx context.Context, user *User, hash string) error {
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := s.reset(ctx, user, admission.NewPassword{Hash: hash, Ceiling: admission.CeilingOf(ctx, user.ID)}); err != nil {
			return err
		}
		if user.PasswordCeiling == nil || rbac.From(ctx).UserID == user.ID {
			return nil
		}
		return s.admission.TellPasswordSet(ctx, user.UserName, user.Email)
	})
}

// RecoverPassword is ResetPassword for a password that somebody has chosen with a link
// or a recovery code, which has this ceiling.
func (s *Service) RecoverPassword(ctx context.Context, user *User, hash string, proof rbac.Ceiling) error {
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		return s.reset(ctx, user, admission.NewPassword{Hash: hash, Ceiling: proof})
	})
}

func (s *Service) reset(ctx context.Context, user *User, p admission.NewPassword) error {
	if err := s.replacePassword(ctx, user, p); err != nil {
		return err
	}
	return audit.Record(ctx, audit.Entry{
		Action: "security.password_reset", Target: user.Target(), Changes: []audit.Change{audit.SecretChanged("Password")},
	})
}

func (s *Service) replacePassword(ctx context.Context, user *User, p admission.NewPassword) error {
	p.UserID = user.ID
	stored, err := admission.StorePassword(ctx, p)
	if !stored {
		return cmp.Or[error](err, ErrNotFound)
	}
	user.PasswordHash, user.PasswordCeiling, user.UpdatedAt = p.Hash, p.Ceiling, tenancy.Now(ctx)
	return s.Revoke(ctx, user.ID, PasswordReset)
}

// ChangePassword stores a hash from HashPassword for a user who has proved the password
// that they were read with, and ends what a change of password ends. It reports false
// if that password has been replaced since. The caller writes the audit record.
func (s *Service) ChangePassword(ctx context.Context, user *User, hash string) (changed bool, err error) {
	change, proof := admission.Change{Event: admission.PasswordChanged, UserID: user.ID}, user.PasswordCeiling
	if p := rbac.From(ctx); p != nil && p.UserID == user.ID {
		// It takes both the session and the password, so an admin must have been able to have both.
		if change.SessionID = p.CredentialID; p.Ceiling == nil {
			proof = nil
		}
	}
	err = tenancy.Tx(ctx, func(ctx context.Context) error {
		changed, err = admission.StorePassword(ctx, admission.NewPassword{
			UserID: user.ID, Hash: hash, Ceiling: proof, Replaces: user.PasswordHash, SessionID: change.SessionID,
		})
		if !changed || err != nil {
			return err
		}
		return s.voidLinks(ctx, change)
	})
	return changed, err
}

// VoidLinks ends what a change of email ends.
func (s *Service) VoidLinks(ctx context.Context, userID string) error {
	return s.voidLinks(ctx, admission.Change{Event: admission.EmailChanged, UserID: userID})
}

func (s *Service) voidLinks(ctx context.Context, change admission.Change) error {
	if err := s.admission.Apply(ctx, change); err != nil {
		return err
	}
	for _, void := range s.voiders {
		if err := void(ctx, change.UserID); err != nil {
			return err
		}
	}
	return nil
}
