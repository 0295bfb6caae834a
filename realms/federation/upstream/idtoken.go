package upstream

import (
	"context"
	"slices"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/json" // unlike the standard one, it matches names in exact case
	"github.com/go-jose/go-jose/v4/jwt"

	"realmgate/internal/text"
)

const (
	// Leeway is how far a provider's clock may differ from ours.
	Leeway = time.Minute

	maxTokenBytes    = 64 << 10
	maxSubjectLength = 255
)

// Identity is what a provider vouches for.
type Identity struct {
	Subject  string
	IssuedAt time.Time
	// AuthTime is when the person last proved themselves to the provider. If the
	// provider does not say, it is when the token was issued.
	AuthTime time.Time
	Claims   Claims
	// IDToken is the token itself, to name the provider's session at logout.
	IDToken string

	nonce, accessToken string
}

type idClaims struct {
	jwt.Claims
	Party    string           `json:"azp"`
	Nonce    string           `json:"nonce"`
	AuthTime *jwt.NumericDate `json:"auth_time"`
}

// Addressing reads the issuer and the audiences of a token without validating
// it, to find the provider that can.
func Addressing(rawToken string) (issuer string, audiences []string, err error) {
	token, err := parse(rawToken)
	if err != nil {
		return "", nil, err
	}
	var claims jwt.Claims
	if json.Unmarshal(token.UnsafePayloadWithoutVerification(), &claims) != nil {
		return "", nil, Malformed.Err()
	}
	return claims.Issuer, claims.Audience, nil
}

// Validate applies every rule for an ID token but the one for its nonce.
func (c *Client) Validate(ctx context.Context, p Provider, rawToken string) (Identity, error) {
	token, err := parse(rawToken)
	if err != nil {
		return Identity{}, err
	}
	payload, err := c.verifySignature(ctx, p, token)
	if err != nil {
		return Identity{}, err
	}
	var claims idClaims
	all, err := decodeClaims(payload)
	if err != nil || json.Unmarshal(payload, &claims) != nil || claims.Expiry == nil || claims.IssuedAt == nil {
		return Identity{}, Malformed.Err()
	}
	if !isIDToken(token, all) {
		return Identity{}, WrongType.Err()
	}
	now := c.now(ctx)
	if refusal := claims.check(p, now); refusal != "" {
		return Identity{}, refusal.Err()
	}
	issued := claims.IssuedAt.Time().UTC()
	identity := Identity{Subject: claims.Subject, IssuedAt: issued, AuthTime: issued, Claims: all, IDToken: rawToken, nonce: claims.Nonce}
	if claims.AuthTime != nil {
		identity.AuthTime = claims.AuthTime.Time().UTC()
	}
	if identity.AuthTime.After(now) {
		identity.AuthTime = now
	}
	return identity, nil
}

func parse(rawToken string) (*jose.JSONWebSignature, error) {
	if len(rawToken) <= maxTokenBytes {
		if token, err := jose.ParseSignedCompact(rawToken, algorithms); err == nil {
			return token, nil
		}
	}
	return nil, Malformed.Err()
}

func (claims idClaims) check(p Provider, now time.Time) Reason {
	ahead := func(t *jwt.NumericDate) bool { return t != nil && int64(*t) > now.Add(Leeway).Unix() }
	switch {
	case claims.Issuer != p.Issuer:
		return WrongIssuer
	case !claims.Audience.Contains(p.ClientID):
		return WrongAudience
	case (len(claims.Audience) > 1 || claims.Party != "") && claims.Party != p.ClientID:
		return WrongParty
	case int64(*claims.Expiry) <= now.Add(-Leeway).Unix():
		return Expired
	case ahead(claims.NotBefore) || ahead(claims.IssuedAt):
		return NotYetValid
	case !ValidSubject(claims.Subject):
		return BadSubject
	}
	return ""
}

// ValidSubject reports whether a subject can name a person.
func ValidSubject(subject string) bool {
	return subject != "" && len(subject) <= maxSubjectLength && text.Storable(subject)
}

// isIDToken tells an ID token from the other JWTs that a provider signs with the
// same key, by the marks of RFC 9068, back-channel logout, Cognito and Keycloak.
func isIDToken(token *jose.JSONWebSignature, claims Claims) bool {
	kind, _ := token.Signatures[0].Header.ExtraHeaders[jose.HeaderType].(string)
	kind = strings.TrimPrefix(strings.ToLower(kind), "application/")
	return (!strings.HasSuffix(kind, "+jwt") || kind == "id_token+jwt") && !claims.Has("events") &&
		slices.Contains([]string{"", "id"}, claims.Text("token_use")) &&
		slices.Contains([]string{"", "ID"}, claims.Text("typ"))
}
