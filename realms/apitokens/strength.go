package apitokens

import (
	"context"

	"realmgate/internal/problem"
)

var errSingleFactor = problem.Unauthorized("ApiToken.SecondFactorRequired",
	"This token was made without the second factor that its owner now needs. It works again once they sign in with one and save it under API tokens.")

// checkStrength suspends a token and does not delete it, so that its owner can vouch
// for it without handing a new secret to every script.
func (s *Service) checkStrength(ctx context.Context, token *Token) error {
	honoured, err := s.Honours(ctx, token.UserID, token.ACR)
	if err == nil && !honoured {
		return errSingleFactor
	}
	return err
}
