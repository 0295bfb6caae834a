// Package access makes access tokens, as JWTs (RFC 9068) or opaque strings, and
// says whether one is still good.
//
// Minting a JWT costs one signature and no SQL. Inspecting one costs one query,
// which asks at once about its grant, its user and its own revocation, so that
// every node sees a revocation at the next request.
package access

import (
	"encoding/json"
	"slices"

	"realmgate/oauth/clients"
	"realmgate/oauth/keys"
)

// Type is the typ header of an access token.
const Type = "at+jwt"

// Bearer is the typ claim of an access token whose typ header is JWT. An ID token
// has that header too, and never this claim.
const Bearer = "Bearer"

// Claims is the content of an access token.
type Claims struct {
	// Mint sets Issuer, IssuedAt, Expiry, ID, Scope, TenantID and RealmID.
	Issuer   string   `json:"iss"`
	Subject  string   `json:"sub"`
	Audience []string `json:"aud"`
	IssuedAt int64    `json:"iat"`
	Expiry   int64    `json:"exp"`
	ID       string   `json:"jti"`
	ClientID string   `json:"client_id,omitempty"`
	Scope    string   `json:"scope"`
	Scopes   []string `json:"scp"`
	TenantID string   `json:"tenantId"`
	RealmID  string   `json:"realm_id"`
	// Kind is Bearer or empty, and decides the typ header.
	Kind string `json:"typ,omitempty"`

	// GrantID is set exactly when the subject is a person.
	GrantID   string   `json:"gid,omitempty"`
	SessionID string   `json:"sid,omitempty"`
	AuthTime  int64    `json:"auth_time,omitempty"`
	ACR       string   `json:"acr,omitempty"`
	AMR       []string `json:"amr,omitempty"`

	AppID        string       `json:"app_id,omitempty"`
	Roles        []string     `json:"roles,omitzero"`
	Groups       []string     `json:"groups,omitzero"`
	Confirmation Confirmation `json:"cnf,omitzero"`
	Actor        *Actor       `json:"act,omitempty"`
	// OriginClientID is the client of the token that a chain of exchanges began with.
	OriginClientID string `json:"origin_client_id,omitempty"`
	// The stamps tell each of the two clients from a later one with its ID; see clients.Client.Stamp.
	ClientStamp       string `json:"client_stamp,omitempty"`
	OriginClientStamp string `json:"origin_client_stamp,omitempty"`
	// UserinfoClaims are those that the client asked for by name, with the claims parameter.
	UserinfoClaims []string `json:"userinfo_claims,omitempty"`
	// DomainStamp is when the issuer's domain was added, in microseconds. Mint sets it where IssuedAt is too coarse to tell.
	DomainStamp int64 `json:"domain_stamp,omitempty"`

	// Extra holds further claims, whose names must differ from those above.
	// Inspect leaves it empty; they are in Token.Payload.
	Extra Extra `json:"-"`
}

// Confirmation binds a token to a DPoP key.
type Confirmation struct {
	JKT string `json:"jkt"`
}

// Actor is who acts for the subject, after a token exchange.
type Actor struct {
	Subject  string `json:"sub"`
	ClientID string `json:"client_id,omitempty"`
	Actor    *Actor `json:"act,omitempty"`
}

// Extra is a set of claims whose names and types are not known in advance.
type Extra map[string]any

func (c *Claims) headerType() string {
	if c.Kind == Bearer {
		return string(clients.PlainJWT)
	}
	return Type
}

// HasScope reports whether the token carries a scope.
func (c *Claims) HasScope(scope string) bool { return slices.Contains(c.Scopes, scope) }

// DeriveFrom makes the claims those of a token exchanged for source: they get its
// subject, and keep no role, group or extra claim that it lacks. An extra claim
// takes the value that it has there, except azp, which names the new holder.
func (c *Claims) DeriveFrom(source *Token) error {
	var held map[string]json.RawMessage
	if err := json.Unmarshal(source.Payload, &held); err != nil {
		return err
	}
	c.Subject, c.OriginClientID, c.OriginClientStamp = source.Subject, source.OriginClientID, source.OriginClientStamp
	if source.OriginClientID == "" {
		c.OriginClientID, c.OriginClientStamp = source.ClientID, source.ClientStamp
	}
	c.Roles, c.Groups = common(c.Roles, source.Roles), common(c.Groups, source.Groups)
	for name := range c.Extra {
		if value, ok := held[name]; !ok {
			delete(c.Extra, name)
		} else if name != "azp" {
			c.Extra[name] = value
		}
	}
	return nil
}

func common(list, other []string) []string {
	return slices.DeleteFunc(slices.Clone(list), func(item string) bool { return !slices.Contains(other, item) })
}

// Encode returns one JSON object with the fields of a struct and the extra claims.
func Encode(fixed any, extra Extra) ([]byte, error) {
	head, err := json.Marshal(fixed)
	if err != nil || len(extra) == 0 {
		return head, err
	}
	tail, err := json.Marshal(extra)
	if err != nil {
		return nil, err
	}
	return JoinObjects(head, tail), nil
}

// JoinObjects merges two compact JSON objects that are not empty and share no name.
func JoinObjects(a, b []byte) []byte { return slices.Concat(a[:len(a)-1], []byte{','}, b[1:]) }

// Format says how a token is written. The zero value is an RS256 JWT.
type Format struct {
	Opaque    bool
	Algorithm keys.Algorithm
}
