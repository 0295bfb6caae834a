// Package clients holds the applications that are registered with a realm: their
// options, their secrets, and the addresses that they may be sent to.
//
// Admins manage them under /api/admin/clients and /admin/clients. The protocol
// endpoints read them with Lookup, which costs no SQL in a warm realm.
package clients

import (
	"cmp"
	"slices"
	"time"

	"realmgate/oauth/grants"
)

// Type says whether a client can keep a credential.
type Type string

// The types of client.
const (
	Public       Type = "public"
	Confidential Type = "confidential"
)

// The grant types that a client can be given.
const (
	GrantCode              = "authorization_code"
	GrantRefresh           = "refresh_token"
	GrantClientCredentials = "client_credentials"
	GrantDevice            = "urn:ietf:params:oauth:grant-type:device_code"
	GrantExchange          = "urn:ietf:params:oauth:grant-type:token-exchange"
)

// Authentication is how a client proves who it is.
type Authentication string

// The ways to authenticate. A secret may be sent by Basic or in the form.
const (
	AuthNone       Authentication = "none"
	AuthSecret     Authentication = "client_secret"
	AuthPrivateKey Authentication = "private_key_jwt"
)

// Format is the form of a client's access tokens.
type Format string

// The formats.
const (
	JWT    Format = "jwt"
	Opaque Format = "opaque"
)

// Config is everything about a client that an admin chooses. Start from Defaults.
type Config struct {
	ClientID    string `json:"ClientId" required:"false" doc:"Generated when left out. It can't be changed."`
	Name        string `required:"false" doc:"Shown to people when they sign in. Defaults to the client ID."`
	Description string `required:"false"`
	Type        Type   `required:"false" doc:"confidential (the default), or public for an app that can't keep a secret."`
	IsActive    bool   `required:"false" doc:"A client that is switched off gets no tokens, and those it has are refused."`

	GrantTypes    []string `required:"false" doc:"Defaults to authorization_code and refresh_token."`
	Scopes        []string `required:"false" doc:"What the client may ask for. Defaults to openid, profile, email and offline_access when it signs people in."`
	DefaultScopes []string `required:"false" doc:"Those of Scopes that are granted without being asked for."`
	Audiences     []string `required:"false" doc:"The resources that it may get, and introspect, tokens for."`

	RedirectURIs           []string `json:"RedirectUris" required:"false" doc:"Matched exactly, but for the port of a public client's loopback address."`
	PostLogoutRedirectURIs []string `json:"PostLogoutRedirectUris" required:"false"`
	BackchannelLogoutURI   string   `json:"BackchannelLogoutUri" required:"false" doc:"Receives a logout token when a session ends."`
	WebOrigins             []string `required:"false" doc:"Origins allowed by CORS, besides those of a public client's redirect URIs."`

	RequirePKCE    bool `json:"RequirePkce" required:"false" doc:"On by default. Only a confidential client can turn it off."`
	RequireConsent bool `required:"false"`
	RequirePAR     bool `json:"RequirePar" required:"false" doc:"Accept only pushed authorization requests."`
	RequireDPoP    bool `json:"RequireDpop" required:"false" doc:"Issue only tokens that are bound to a key."`

	Authentication Authentication `required:"false" doc:"client_secret, private_key_jwt, or none for a public client. Follows from Type and the keys when left out."`
	JWKS           string         `json:"Jwks" required:"false" doc:"The public keys for private_key_jwt: a JWK Set, as JSON text."`
	JWKSURI        string         `json:"JwksUri" required:"false" doc:"Where to fetch those keys instead."`

	AccessTokenFormat   Format `required:"false" doc:"jwt (the default) or opaque."`
	AccessTokenAlg      string `required:"false" doc:"RS256 (the default) or ES256."`
	IDTokenAlg          string `json:"IdTokenAlg" required:"false" doc:"RS256 (the default) or ES256."`
	AccessTokenSeconds  int    `required:"false" doc:"Lifetime of access and ID tokens. 900 by default, a day at most."`
	RefreshIdleSeconds  int    `required:"false" doc:"How long a refresh token lasts unused. 30 days by default."`
	RefreshMaxSeconds   int    `required:"false" doc:"How long refreshing can go on after the authorization. 90 days by default."`
	RefreshGraceSeconds int    `required:"false" doc:"How long a rotated refresh token still works. 0 by default, 60 at most."`

	ClaimMappings  []ClaimMapping `required:"false"`
	KeycloakClaims bool           `required:"false" doc:"Add realm_access and resource_access to access tokens."`
	ServiceRoles   []string       `required:"false" doc:"The roles claim of the client's own tokens. They give no rights in Realmgate."`
	ServiceSubject string         `required:"false" doc:"The sub claim of the client's own tokens, in place of its ID."`
	AdminRoles     []string       `required:"false" doc:"Roles that the client holds on the admin API."`
}

// ClaimMapping copies a user attribute into the ID token and userinfo.
type ClaimMapping struct {
	Attribute     string `doc:"An attribute's name, or one of Id, UserName, Email, Firstname and Lastname."`
	Claim         string
	InAccessToken bool `required:"false"`
}

// Defaults returns the options of a client about which nothing was said. The
// lists are nil: their defaults depend on other options, and Check fills them.
func Defaults() Config {
	const day = 24 * 60 * 60
	return Config{
		Type: Confidential, IsActive: true, RequirePKCE: true,
		AccessTokenFormat: JWT, AccessTokenAlg: "RS256", IDTokenAlg: "RS256",
		AccessTokenSeconds: 900, RefreshIdleSeconds: 30 * day, RefreshMaxSeconds: 90 * day,
	}
}

// Client is a registered client. One from Lookup is shared and must not be changed.
type Client struct {
	Config
	IsDynamic bool         `doc:"The client registered itself. It always needs consent and can't hold admin roles."`
	Secrets   []SecretInfo `doc:"The current secret, then the previous one during a rotation."`
	CreatedAt time.Time
	UpdatedAt time.Time

	secrets []*storedSecret
}

// WithSecret is a client with a secret that was just made and is shown once.
type WithSecret struct {
	Client
	ClientSecret string `json:",omitempty"`
}

// IsPublic reports whether the client has no credential.
func (c *Config) IsPublic() bool { return c.Type == Public }

// HasGrant reports whether the client may use a grant type.
func (c *Config) HasGrant(grantType string) bool { return slices.Contains(c.GrantTypes, grantType) }

// Subject returns the sub claim of the tokens that the client gets for itself.
func (c *Config) Subject() string { return cmp.Or(c.ServiceSubject, c.ClientID) }

// AccessLifetime returns how long access and ID tokens last.
func (c *Config) AccessLifetime() time.Duration { return seconds(c.AccessTokenSeconds) }

// RefreshLifetimes returns the limits of the client's refresh tokens.
func (c *Config) RefreshLifetimes() grants.Lifetimes {
	return grants.Lifetimes{
		Access: c.AccessLifetime(), Idle: seconds(c.RefreshIdleSeconds), Absolute: seconds(c.RefreshMaxSeconds), Grace: seconds(c.RefreshGraceSeconds),
	}
}

func seconds(n int) time.Duration { return time.Duration(n) * time.Second }
