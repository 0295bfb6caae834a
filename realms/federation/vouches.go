package federation

import (
	"context"

	"realmgate/internal/problem"
	"realmgate/tenancy"
)

// StillVouches reports whether a provider is on, has an identity linked to the
// user, and may sign them in. It is for tokens, which end with no session.
func (s *Service) StillVouches(ctx context.Context, providerID, userID string) (bool, error) {
	if err := s.Admit(ctx, userID, providerID); err != nil {
		if problem.From(err).CallerFault() {
			return false, nil
		}
		return false, err
	}
	var linked int64
	err := tenancy.DB(ctx).Table("identities").
		Where("user_id = ? AND issuer = (SELECT issuer FROM providers WHERE id = ?)", userID, providerID).Count(&linked).Error
	return linked > 0, err
}

// endSignIns ends the sessions and tokens that a provider vouched for: those of one
// user, or everybody's if userID is empty.
func (s *Service) endSignIns(ctx context.Context, providerID, userID string) error {
	if err := s.Sessions.EndFromProvider(ctx, providerID, userID); err != nil {
		return err
	}
	return s.RevokeTokens(ctx, providerID, userID)
}
