package settings

import (
	"context"

	"realmgate/internal/seal"
	"realmgate/tenancy"
)

// Rekey moves the mail secrets of a realm's copy from under the original's key.
func (s *Service) Rekey(ctx context.Context, old seal.Key) error {
	if stored, err := s.smtp.Get(ctx); err != nil || !stored.HasPassword && !stored.HasOAuthRefreshToken {
		return err
	}
	_, _, err := s.smtp.Update(ctx, func(stored *storedSMTP) error {
		key, err := tenancy.Key(ctx)
		if stored.HasPassword {
			stored.SealedPassword = key.Reseal(old, smtpPurpose, stored.SealedPassword)
		}
		if stored.HasOAuthRefreshToken {
			stored.SealedRefreshToken = key.Reseal(old, refreshPurpose, stored.SealedRefreshToken)
		}
		return err
	})
	return err
}
