package settings

import (
	"context"

	"realmgate/internal/seal"
	"realmgate/tenancy"
)

// Rekey moves the mail password of a realm's copy from under the original's key.
func (s *Service) Rekey(ctx context.Context, old seal.Key) error {
	if stored, err := s.smtp.Get(ctx); err != nil || !stored.HasPassword {
		return err
	}
	_, _, err := s.smtp.Update(ctx, func(stored *storedSMTP) error {
		key, err := tenancy.Key(ctx)
		stored.SealedPassword = key.Reseal(old, smtpPurpose, stored.SealedPassword)
		return err
	})
	return err
}
