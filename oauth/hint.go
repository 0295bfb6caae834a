package oauth

import (
	"context"
	"encoding/json"
	"errors"

	"realmgate/oauth/access"
	"realmgate/oauth/keys"
)

// readHint reads an id_token_hint. A hint grants nothing, so it may have expired
// and its key may be retired.
func (p *Provider) readHint(ctx context.Context, hint string) (idClaims, error) {
	var claims idClaims
	verified, err := p.Keys.VerifyHint(ctx, hint, idTokenType)
	if err != nil && !errors.Is(err, keys.ErrInvalid) {
		return claims, err
	}
	if err != nil || json.Unmarshal(verified.Payload, &claims) != nil || !access.IsOwnIssuer(ctx, claims.Issuer) {
		return claims, invalidRequest("The id_token_hint is not an ID token from this issuer.")
	}
	return claims, nil
}
