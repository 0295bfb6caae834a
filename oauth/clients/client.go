// Package clients holds the applications that are registered with a realm: their
// options, their secrets, and the addresses that they may be sent to.
//
// Admins manage them under /api/admin/clients and /admin/clients. The protocol
// endpoints read them with Lookup, which costs no SQL in a warm realm.
package clients

import (
	"cmp"
	"slices"
	"strconv"
	"strings"
	"time"

	"realmgate/oauth/grants"
	"realmgate/oauth/keys"
	"realmgate/rbac"
	"realmgate/realms/settings"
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

// TokenType is the typ header of a client's access tokens.
type TokenType string

// The token types. PlainJWT is for services that refuse the type of RFC 9068.
const (
	AccessJWT TokenType = "at+jwt"
	PlainJWT  TokenType = "JWT"
)

// Config is everything about a client that an admin chooses. Start from Defaults.
type Config struct {
	ClientID    string `json:"ClientId" doc:"Generated when left out. It can't be changed."`
	Name        string `doc:"Shown to people when they sign in. Defaults to the client ID."`
	Description string
	Type        Type   `doc:"confidential (the default), or public for an app that can't keep a secret."`
	Preset      string `doc:"What kind of app or which product it is. Naming one sets the options that are not sent with it."`
	IsActive    bool   `doc:"A client that is switched off gets no tokens, and those it has are refused."`

	GrantTypes    []string `doc:"Defaults to authorization_code and refresh_token."`
	Scopes        []string `doc:"What the client may ask for. Defaults to openid, profile, email and offline_access when it signs people in."`
	DefaultScopes []string `doc:"Those of Scopes that are granted without being asked for."`
	Audiences     []string `doc:"The resources that it may get, and introspect, tokens for."`

	ScopeRoles   []ScopeRole `doc:"Scopes that are left out of a token unless its subject holds a role."`
	LimitRoles   bool        `doc:"Tokens name only those of a person's roles that are in VisibleRoles."`
	VisibleRoles []string

	RedirectURIs           []string `json:"RedirectUris" doc:"Matched exactly, but for the port of a public client's loopback address."`
	PostLogoutRedirectURIs []string `json:"PostLogoutRedirectUris"`
	BackchannelLogoutURI   string   `json:"BackchannelLogoutUri" doc:"Receives a logout token when a session ends."`
	WebOrigins             []string `doc:"Origins allowed by CORS, besides those of a public client's redirect URIs."`

	RequirePKCE    bool `json:"RequirePkce" doc:"On by default. Only a confidential client can turn it off."`
	RequireConsent bool
	RequirePAR     bool `json:"RequirePar" doc:"Accept only pushed authorization requests."`
	RequireDPoP    bool `json:"RequireDpop" doc:"Issue only tokens that are bound to a key."`

	RequireSignedRequest bool `doc:"Accept only authorization requests in a request object that the client has signed."`

	Authentication Authentication `doc:"client_secret, private_key_jwt, or none for a public client. Follows from Type and the keys when left out."`
	JWKS           string         `json:"Jwks" doc:"The public keys for private_key_jwt and request objects: a JWK Set, as JSON text."`
	JWKSURI        string         `json:"JwksUri" doc:"Where to fetch those keys instead."`

	AccessTokenFormat   Format    `doc:"jwt (the default) or opaque."`
	AccessTokenType     TokenType `doc:"The typ header: at+jwt (the default), or JWT for services that refuse that."`
	AccessTokenAlg      string    `doc:"RS256 (the default) or ES256."`
	IDTokenAlg          string    `json:"IdTokenAlg" doc:"RS256 (the default) or ES256."`
	AccessTokenSeconds  int       `doc:"Lifetime of access and ID tokens. A day at most. 0 follows the realm's setting."`
	RefreshIdleSeconds  int       `doc:"How long a refresh token lasts unused. 0 follows the realm's setting."`
	RefreshMaxSeconds   int       `doc:"How long refreshing can go on after the authorization. 0 follows the realm's setting."`
	RefreshGraceSeconds int       `doc:"How long a rotated refresh token still works. 0 by default, 60 at most."`

	ClaimMappings           []ClaimMapping
	KeycloakClaims          bool `doc:"Add realm_access and resource_access to access tokens."`
	KeycloakClaimsInIDToken bool `json:"KeycloakClaimsInIdToken" doc:"Add those two to the ID token and userinfo."`
	MinimalIDToken          bool `json:"MinimalIdToken" doc:"Leave realm_id and the scopes' claims out of the ID token."`

	ServiceRoles   []string `doc:"The roles claim of the client's own tokens. They give no rights in Realmgate."`
	ServiceSubject string   `doc:"The sub claim of the client's own tokens, in place of its ID."`
	AdminRoles     []string `doc:"Roles that the client holds on the admin API."`
}

// Defaults returns the options of a client about which nothing was said. The
// lists are nil: their defaults depend on other options, and Check fills them.
func Defaults() Config {
	return Config{
		Type: Confidential, IsActive: true, RequirePKCE: true,
		AccessTokenFormat: JWT, AccessTokenType: AccessJWT, AccessTokenAlg: "RS256", IDTokenAlg: "RS256",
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
	ceiling rbac.Ceiling
	life    grants.Lifetimes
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

// HasKeys reports whether the client has public keys, or an address for them.
func (c *Config) HasKeys() bool { return c.JWKS != "" || c.JWKSURI != "" }

// Subject returns the sub claim of the tokens that the client gets for itself.
func (c *Config) Subject() string { return cmp.Or(c.ServiceSubject, c.ClientID) }

// ServiceName returns the preferred_username of the tokens that the client gets for itself, or "" if they have none.
func (c *Config) ServiceName() string {
	if c.AccessTokenType != PlainJWT || !c.HasGrant(GrantClientCredentials) {
		return ""
	}
	return "service-account-" + strings.ToLower(c.ClientID)
}

// Stamp differs between two clients that have had the same ID. Tokens carry it.
func (c *Client) Stamp() string { return strconv.FormatInt(c.CreatedAt.UnixMicro(), 36) }

// Lifetimes returns the limits on the tokens of a client from Lookup, with the
// realm's settings where it has none of its own.
func (c *Client) Lifetimes() grants.Lifetimes { return c.life }

func (c *Config) lifetimesIn(realm settings.General) grants.Lifetimes {
	life := grants.Lifetimes{Access: min(cmp.Or(seconds(c.AccessTokenSeconds), realm.AccessTokenLifetimeSeconds.Duration()), keys.MaxTokenLifetime)}
	if c.HasGrant(GrantRefresh) {
		life.Idle = cmp.Or(seconds(c.RefreshIdleSeconds), realm.RefreshTokenIdleSeconds.Duration())
		life.Absolute = cmp.Or(seconds(c.RefreshMaxSeconds), realm.RefreshTokenLifetimeSeconds.Duration())
		life.Grace = seconds(c.RefreshGraceSeconds)
	}
	return life
}

func seconds(n int) time.Duration { return time.Duration(n) * time.Second }
