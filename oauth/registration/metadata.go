package registration

import (
	"cmp"
	"encoding/json"
	"slices"
	"strings"

	"realmgate/internal/text"
	"realmgate/oauth"
	"realmgate/oauth/clients"
	"realmgate/oauth/resources"
)

const authBasic = "client_secret_basic"

// metadata is the part of a client's description that is understood. The rest is
// ignored, as RFC 7591 asks.
type metadata struct {
	Name                   string          `json:"client_name,omitempty"`
	RedirectURIs           []string        `json:"redirect_uris"`
	GrantTypes             []string        `json:"grant_types"`
	ResponseTypes          []string        `json:"response_types"`
	AuthMethod             string          `json:"token_endpoint_auth_method"`
	Scope                  string          `json:"scope,omitempty"`
	JWKS                   json.RawMessage `json:"jwks,omitempty"`
	JWKSURI                string          `json:"jwks_uri,omitempty"`
	PostLogoutRedirectURIs []string        `json:"post_logout_redirect_uris,omitempty"`
	BackchannelLogoutURI   string          `json:"backchannel_logout_uri,omitempty"`
	IDTokenAlg             string          `json:"id_token_signed_response_alg,omitempty"`
	RequireDPoP            bool            `json:"dpop_bound_access_tokens,omitempty"`
	RequirePAR             bool            `json:"require_pushed_authorization_requests,omitempty"`
	RequireSignedRequest   bool            `json:"require_signed_request_object,omitempty"`
	RequestObjectAlg       string          `json:"request_object_signing_alg,omitempty"`
}

// answer tells a client what it was registered as.
type answer struct {
	metadata
	ClientID string `json:"client_id"`
	IssuedAt int64  `json:"client_id_issued_at"`
	Secret   string `json:"client_secret,omitempty"`
	// SecretExpiresAt is 0, for never, where there is a secret.
	SecretExpiresAt *int64 `json:"client_secret_expires_at,omitempty"`
}

// config fills in the defaults of RFC 7591 and returns the client to create.
func (m *metadata) config(policy Policy, catalog *resources.Catalog) (clients.Config, error) {
	if err := m.completeGrants(); err != nil {
		return clients.Config{}, err
	}
	c := clients.Defaults()
	c.Name, c.GrantTypes, c.RedirectURIs = m.Name, m.GrantTypes, m.RedirectURIs
	if some := registrable(m.RedirectURIs); len(some) > 0 { // with none, the refusal says what is wrong with them
		c.RedirectURIs = some
	}
	c.PostLogoutRedirectURIs, c.BackchannelLogoutURI = registrable(m.PostLogoutRedirectURIs), m.BackchannelLogoutURI
	c.IDTokenAlg, c.RequireDPoP, c.RequirePAR = m.IDTokenAlg, m.RequireDPoP, m.RequirePAR

	m.AuthMethod, c.RequireSignedRequest = cmp.Or(m.AuthMethod, authBasic), m.RequireSignedRequest
	signs := m.AuthMethod == string(clients.AuthPrivateKey) || m.RequireSignedRequest || cmp.Or(m.RequestObjectAlg, "none") != "none"
	if !signs || string(m.JWKS) == "null" {
		m.JWKS = nil
	}
	if signs {
		c.JWKS, c.JWKSURI = string(m.JWKS), m.JWKSURI
	}
	switch m.AuthMethod {
	case string(clients.AuthNone):
		c.Type = clients.Public
	case authBasic, "client_secret_post":
		c.Authentication = clients.AuthSecret
	case string(clients.AuthPrivateKey):
		c.Authentication = clients.AuthPrivateKey
	default:
		return c, badMetadata("The token_endpoint_auth_method must be none, client_secret_basic, client_secret_post or private_key_jwt.")
	}

	c.Scopes = append([]string{}, policy.Scopes...)
	for _, audience := range policy.Audiences {
		if resource := catalog.Find(audience); resource != nil {
			c.Audiences, c.Scopes = append(c.Audiences, audience), append(c.Scopes, resource.Scopes...)
		}
	}
	// The scope that it names is no ceiling: a client can't amend its registration
	// when it needs more, and consent covers each request.
	return c, nil
}

// completeGrants keeps what a client that acts only with a person's consent can have.
func (m *metadata) completeGrants() error {
	if len(m.GrantTypes) == 0 {
		m.GrantTypes = []string{clients.GrantCode}
	}
	allowed := []string{clients.GrantRefresh, clients.GrantDevice}
	if len(m.ResponseTypes) == 0 || slices.Contains(m.ResponseTypes, "code") {
		allowed = append(allowed, clients.GrantCode)
	}
	m.GrantTypes = without(m.GrantTypes, without(m.GrantTypes, allowed))
	switch m.ResponseTypes = []string{}; {
	case slices.Contains(m.GrantTypes, clients.GrantCode):
		m.ResponseTypes = []string{"code"}
	case !slices.Contains(m.GrantTypes, clients.GrantDevice):
		return badMetadata("A client that registers itself needs authorization_code with the response type code, or the device grant.")
	}
	return nil
}

// registrable returns the addresses that can be registered.
func registrable(addresses []string) []string {
	return slices.DeleteFunc(slices.Clone(addresses), func(address string) bool {
		return clients.CheckRedirectURI(text.Clean(address)) != nil
	})
}

func (m metadata) answer(c clients.WithSecret) answer {
	m.Name, m.RedirectURIs, m.GrantTypes, m.Scope = c.Name, c.RedirectURIs, c.GrantTypes, strings.Join(c.Scopes, " ")
	m.JWKSURI, m.IDTokenAlg, m.PostLogoutRedirectURIs = c.JWKSURI, c.IDTokenAlg, c.PostLogoutRedirectURIs
	m.RequestObjectAlg = "" // no one algorithm is enforced
	a := answer{metadata: m, ClientID: c.ClientID, IssuedAt: c.CreatedAt.Unix(), Secret: c.ClientSecret}
	if a.Secret != "" {
		a.SecretExpiresAt = new(int64)
	}
	return a
}

func badMetadata(format string, args ...any) error {
	return oauth.Refuse("invalid_client_metadata", format, args...)
}
