package login

import "context"

// Honours reports whether a token that came of a user's sign-in with this acr still
// counts. Like a session, it does not while the realm requires a second factor of the
// user and that sign-in had none. It costs no SQL in a realm that requires none.
func (s *Service) Honours(ctx context.Context, userID, acr string) (bool, error) {
	if acr == MultiFactor {
		return true, nil
	}
	required, err := s.Factors.Required(ctx, userID)
	return !required && err == nil, err
}
