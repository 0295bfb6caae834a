package verify

import (
	"slices"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v3/jwt"

	"realmgate/oauth/verify/internal/jws"
)

// Claims is what a verified access token says.
type Claims struct {
	Issuer    string    // iss
	Subject   string    // sub: a user, or the client when it acts for itself
	Audience  []string  // aud
	ExpiresAt time.Time // exp
	ClientID  string    // client_id
	Scopes    []string  // scope, split at spaces
	TenantID  string    // tenantId: the realm's slug
	RealmID   string    // realm_id, which unlike the slug is never reused
	AppID     string    // app_id, in the launcher's tokens
	Roles     []string  // roles
	Actor     *Actor    // act, in a token that was exchanged; otherwise nil
	// KeyThumbprint is cnf.jkt, the DPoP key that the caller proved to hold.
	// It is empty for a bearer token.
	KeyThumbprint string

	payload []byte
}

// Actor is the party that acts for the subject (RFC 8693).
type Actor struct {
	Subject  string `json:"sub"`
	ClientID string `json:"client_id,omitempty"`
	// Actor is the one before it in a chain of exchanges, for the record only.
	Actor *Actor `json:"act,omitempty"`
}

// HasScope reports whether the token was granted exactly this scope.
func (c *Claims) HasScope(scope string) bool { return slices.Contains(c.Scopes, scope) }

// HasRole reports whether the token lists exactly this role.
func (c *Claims) HasRole(role string) bool { return slices.Contains(c.Roles, role) }

// Decode unmarshals all of the token's claims into a struct with json tags, or
// into a map. Names must match exactly, in letter case too.
func (c *Claims) Decode(into any) error { return jws.Unmarshal(c.payload, into) }

// payload is the wire form of Claims.
type payload struct {
	jwt.Claims
	ClientID     string   `json:"client_id"`
	Scope        string   `json:"scope"`
	TenantID     string   `json:"tenantId"`
	RealmID      string   `json:"realm_id"`
	AppID        string   `json:"app_id"`
	Roles        []string `json:"roles"`
	Actor        *Actor   `json:"act"`
	Confirmation *struct {
		Thumbprint string `json:"jkt"`
	} `json:"cnf"`
}

func (p *payload) claims(raw []byte) *Claims {
	c := &Claims{
		Issuer:    p.Issuer,
		Subject:   p.Subject,
		Audience:  p.Audience,
		ExpiresAt: p.Expiry.Time().UTC(),
		ClientID:  p.ClientID,
		Scopes:    strings.FieldsFunc(p.Scope, func(r rune) bool { return r == ' ' }),
		TenantID:  p.TenantID,
		RealmID:   p.RealmID,
		AppID:     p.AppID,
		Roles:     p.Roles,
		Actor:     p.Actor,
		payload:   raw,
	}
	if p.Confirmation != nil {
		c.KeyThumbprint = p.Confirmation.Thumbprint
	}
	return c
}
