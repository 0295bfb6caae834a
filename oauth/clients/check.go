package clients

import (
	"cmp"
	"context"
	"crypto/rsa"
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strings"

	"github.com/go-jose/go-jose/v4"

	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/oauth/keys"
	"realmgate/tenancy"
)

const (
	maxListLength    = 200
	maxGraceSeconds  = 60
	maxRefreshTime   = 5 * 365 * 24 * 60 * 60
	maxJWKSBytes     = 32 << 10
	minRSAModulus    = 2048
	codeInvalidInput = "Client.Invalid"
)

var (
	// wordPattern is a scope-token of RFC 6749.
	wordPattern = regexp.MustCompile(`^[\x21\x23-\x5B\x5D-\x7E]{1,255}$`)

	allGrantTypes = []string{GrantCode, GrantRefresh, GrantClientCredentials, GrantDevice, GrantExchange}
	algorithms    = []string{"RS256", "ES256"}

	// reservedClaims carry the protocol or a decision about access, so no attribute may set them.
	reservedClaims = strings.Fields(`iss sub aud exp nbf iat jti typ azp nonce auth_time acr amr sid at_hash c_hash s_hash events
		client_id origin_client_id scope scp tenantid cnf act may_act gid app_id active token_type username _claim_names _claim_sources
		email email_verified roles groups permissions realm_access resource_access client_stamp origin_client_stamp realm_id
		userinfo_claims`)
)

// Check tidies a configuration, fills what was left out, and reports every
// mistake that it can see without the database.
func (s *Service) Check(ctx context.Context, c *Config) error {
	c.complete()
	return problem.Join(
		c.checkIdentity(ctx), c.checkGrants(), c.checkAccess(ctx), c.checkAddresses(), c.checkAuthentication(), c.checkTokens(), c.checkMappings(),
		c.checkScopeRoles(),
		s.checkDestination("BackchannelLogoutUri", "back-channel logout URI", c.BackchannelLogoutURI),
		s.checkDestination("JwksUri", "JWKS URI", c.JWKSURI),
	)
}

func (c *Config) complete() {
	d := Defaults()
	c.ClientID = text.Clean(c.ClientID)
	c.Name = cmp.Or(text.Clean(c.Name), c.ClientID)
	c.Type = Type(strings.ToLower(string(cmp.Or(c.Type, d.Type))))
	c.AccessTokenFormat = Format(strings.ToLower(string(cmp.Or(c.AccessTokenFormat, d.AccessTokenFormat))))
	c.AccessTokenAlg, c.IDTokenAlg = strings.ToUpper(cmp.Or(c.AccessTokenAlg, d.AccessTokenAlg)), strings.ToUpper(cmp.Or(c.IDTokenAlg, d.IDTokenAlg))
	c.JWKS, c.JWKSURI, c.BackchannelLogoutURI = strings.TrimSpace(c.JWKS), text.Clean(c.JWKSURI), text.Clean(c.BackchannelLogoutURI)
	if c.GrantTypes == nil {
		c.GrantTypes = []string{GrantCode, GrantRefresh}
	}
	if c.Scopes == nil && c.signsPeopleIn() {
		c.Scopes = basicScopes()
	}
	for _, list := range []*[]string{
		&c.GrantTypes, &c.Scopes, &c.DefaultScopes, &c.Audiences, &c.RedirectURIs, &c.PostLogoutRedirectURIs, &c.WebOrigins,
		&c.ServiceRoles, &c.AdminRoles, &c.VisibleRoles,
	} {
		*list = text.CleanList(*list)
	}
	c.ClaimMappings, c.ScopeRoles = append([]ClaimMapping{}, c.ClaimMappings...), append([]ScopeRole{}, c.ScopeRoles...)
	if c.AccessTokenType = TokenType(strings.ToLower(string(cmp.Or(c.AccessTokenType, d.AccessTokenType)))); c.AccessTokenType == "jwt" {
		c.AccessTokenType = PlainJWT
	}
	switch {
	case c.IsPublic() && c.Authentication != AuthPrivateKey:
		c.Authentication = AuthNone
	case c.Authentication != "" && c.Authentication != AuthNone:
	case c.JWKS != "" || c.JWKSURI != "":
		c.Authentication = AuthPrivateKey
	default:
		c.Authentication = AuthSecret
	}
}

func basicScopes() []string { return []string{"openid", "profile", "email", "offline_access"} }

func (c *Config) signsPeopleIn() bool { return c.HasGrant(GrantCode) || c.HasGrant(GrantDevice) }

func (c *Config) checkIdentity(ctx context.Context) error {
	return problem.Join(
		refuse(!wordPattern.MatchString(c.ClientID), "ClientId", "A client ID has up to 255 ASCII characters, without spaces, quotes or backslashes."),
		refuse(slices.Contains([]string{"new", ".", ".."}, c.ClientID) || IsAdminAudience(ctx, c.ClientID), "ClientId",
			"The client ID %q is reserved.", c.ClientID),
		text.Line("ServiceSubject", "The service subject", &c.ServiceSubject, 255),
		text.Line("Name", "Name", &c.Name, 200),
		text.Line("Description", "Description", &c.Description, 1000),
		oneOf("Type", c.Type, Public, Confidential),
		c.checkPreset(),
	)
}

func (c *Config) checkGrants() error {
	return problem.Join(
		each("GrantTypes", "grant type", c.GrantTypes, func(grantType string) error {
			switch {
			case !slices.Contains(allGrantTypes, grantType):
				return errors.New("choose from " + strings.Join(allGrantTypes, ", "))
			case c.IsPublic() && (grantType == GrantClientCredentials || grantType == GrantExchange):
				return errors.New("it needs a confidential client")
			}
			return nil
		}),
		refuse(c.IsPublic() && !c.RequirePKCE, "RequirePkce", "A public client always needs PKCE."),
		refuse(c.RequireSignedRequest && !c.HasKeys(), "RequireSignedRequest", "Signed requests need the client's public keys or a JWKS URI."),
	)
}

func (c *Config) checkAccess(ctx context.Context) error {
	word := func(s string) error {
		if !wordPattern.MatchString(s) {
			return errors.New("write up to 255 ASCII characters without spaces, quotes or backslashes, and list each one separately")
		}
		return nil
	}
	return problem.Join(
		each("Scopes", "scope", c.Scopes, word),
		each("DefaultScopes", "default scope", c.DefaultScopes, func(scope string) error {
			if !slices.Contains(c.Scopes, scope) {
				return errors.New("it is not one of the client's scopes")
			}
			return nil
		}),
		each("Audiences", "audience", c.Audiences, word),
		refuse(len(c.AdminRoles) == 0 && slices.ContainsFunc(c.Audiences, func(a string) bool { return IsAdminAudience(ctx, a) }), "Audiences",
			"The admin API is open only to a client that has admin roles."),
		each("ServiceRoles", "role", c.ServiceRoles, checkRoleName),
		each("AdminRoles", "role", c.AdminRoles, checkRoleName),
		refuse(len(c.AdminRoles) > 0 && !c.HasGrant(GrantClientCredentials), "AdminRoles",
			"Admin roles need a confidential client with the client_credentials grant."),
	)
}

// IsAdminAudience reports whether an audience is <issuer>/api on any of the realm's domains.
func IsAdminAudience(ctx context.Context, audience string) bool {
	if !strings.HasSuffix(audience, "/api") {
		return false
	}
	u, err := url.Parse(audience)
	realm := tenancy.Current(ctx)
	return err == nil && realm != nil && u.Path == "/api" && slices.Contains(realm.Domains, u.Hostname())
}

func (c *Config) checkAddresses() error {
	return problem.Join(
		refuse(c.HasGrant(GrantCode) && len(c.RedirectURIs) == 0, "RedirectUris", "The authorization_code grant needs at least one redirect URI."),
		each("RedirectUris", "redirect URI", c.RedirectURIs, CheckRedirectURI),
		each("PostLogoutRedirectUris", "post-logout redirect URI", c.PostLogoutRedirectURIs, CheckRedirectURI),
		each("WebOrigins", "origin", c.WebOrigins, checkOrigin),
	)
}

func (s *Service) checkDestination(field, label, address string) error {
	if address == "" {
		return nil
	}
	err := s.outbound.CheckURL(address)
	return refuse(err != nil, field, "The %s can't be used: %v.", label, err)
}

func (c *Config) checkAuthentication() error {
	if c.IsPublic() {
		return refuse(c.Authentication != AuthNone, "Authentication", "private_key_jwt needs a confidential client.")
	}
	var keysErr error
	if c.JWKS != "" {
		_, keysErr = ParseKeys([]byte(c.JWKS))
	}
	return problem.Join(
		oneOf("Authentication", c.Authentication, AuthSecret, AuthPrivateKey),
		refuse(c.Authentication == AuthPrivateKey && (c.JWKS == "") == (c.JWKSURI == ""), "Jwks", "private_key_jwt needs either the public keys or a JWKS URI."),
		refuse(keysErr != nil, "Jwks", "The public keys can't be used: %v.", keysErr),
	)
}

// ParseKeys returns the signature keys of a client's JWK Set. It passes over
// keys of other kinds, as RFC 7517 asks, but refuses private and weak ones.
func ParseKeys(document []byte) ([]jose.JSONWebKey, error) {
	var set struct{ Keys []json.RawMessage }
	if len(document) > maxJWKSBytes {
		return nil, errors.New("the set is larger than 32 KiB")
	}
	if json.Unmarshal(document, &set) != nil {
		return nil, errors.New(`write a JWK Set, like {"keys": [...]}`)
	}
	var usable []jose.JSONWebKey
	for _, raw := range set.Keys {
		var key jose.JSONWebKey
		if key.UnmarshalJSON(raw) != nil {
			continue
		}
		if !key.IsPublic() {
			return nil, errors.New("the set holds a private or symmetric key, so give only the public part")
		}
		if public, ok := key.Key.(*rsa.PublicKey); ok && public.N.BitLen() < minRSAModulus {
			return nil, errors.New("an RSA key needs at least 2,048 bits")
		}
		if key.Use != "enc" {
			usable = append(usable, key)
		}
	}
	if len(usable) == 0 {
		return nil, errors.New(`there is no RSA, EC or Ed25519 signature key under "keys"`)
	}
	return usable, nil
}

func (c *Config) checkTokens() error {
	return problem.Join(
		oneOf("AccessTokenFormat", c.AccessTokenFormat, JWT, Opaque),
		oneOf("AccessTokenType", c.AccessTokenType, AccessJWT, PlainJWT),
		oneOf("AccessTokenAlg", c.AccessTokenAlg, algorithms...),
		oneOf("IdTokenAlg", c.IDTokenAlg, algorithms...),
		between("AccessTokenSeconds", c.AccessTokenSeconds, 0, int(keys.MaxTokenLifetime.Seconds())),
		between("RefreshIdleSeconds", c.RefreshIdleSeconds, 0, maxRefreshTime),
		between("RefreshMaxSeconds", c.RefreshMaxSeconds, 0, maxRefreshTime),
		between("RefreshGraceSeconds", c.RefreshGraceSeconds, 0, maxGraceSeconds),
	)
}

// IsReservedClaim reports whether a claim can't be mapped. It folds the name,
// because some JSON readers match field names in any case.
func IsReservedClaim(name string) bool { return slices.Contains(reservedClaims, text.Fold(name)) }

func refuse(wrong bool, field, format string, args ...any) error {
	if !wrong {
		return nil
	}
	return problem.Invalid(codeInvalidInput, format, args...).On(field)
}

func oneOf[T ~string](field string, value T, allowed ...T) error {
	return refuse(!slices.Contains(allowed, value), field, "%s must be one of %q.", field, allowed)
}

func between(field string, value, low, high int) error {
	return refuse(value < low || value > high, field, "%s must be between %d and %d.", field, low, high)
}

func each(field, label string, list []string, check func(string) error) error {
	if len(list) > maxListLength {
		return refuse(true, field, "%s can have at most %d entries.", field, maxListLength)
	}
	var errs []error
	for i, item := range list {
		if err := check(item); err != nil {
			errs = append(errs, refuse(true, fmt.Sprintf("%s[%d]", field, i),
				"The %s %q can't be used: %s.", label, text.Clip(item, 100), strings.TrimSuffix(err.Error(), ".")))
		}
	}
	return problem.Join(errs...)
}
