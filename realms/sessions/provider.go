package sessions

import "context"

// EndFromProvider ends the sessions that an upstream provider vouched for: those
// of one user, or everybody's if userID is empty.
func (s *Service) EndFromProvider(ctx context.Context, providerID, userID string) error {
	return s.end(ctx, "provider_id = ? AND ? IN ('', user_id)", providerID, userID)
}
