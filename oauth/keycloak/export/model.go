package export

import (
	"encoding/json"
	"strings"
)

// Realm is the part of Keycloak's RealmRepresentation that an import either uses
// or must report on. Users are streamed apart from it.
type Realm struct {
	Realm           string
	DisplayName     string
	KeycloakVersion string
	Enabled         *bool

	Roles struct {
		Realm  []Role
		Client map[string][]Role
	}
	Groups []Group
	// DefaultRoles is the form before version 13, and DefaultRole the one since.
	DefaultRoles  []string
	DefaultRole   Role
	DefaultGroups []string

	Clients                     []Client
	ClientScopes                []ClientScope
	DefaultDefaultClientScopes  []string
	DefaultOptionalClientScopes []string
	// ScopeMappings are of realm roles, and ClientScopeMappings of each client's roles.
	ScopeMappings       []ScopeMapping
	ClientScopeMappings map[string][]ScopeMapping

	IdentityProviders       []Provider
	IdentityProviderMappers []struct{ Name, IdentityProviderAlias string }

	AccessTokenLifespan       int
	SsoSessionIdleTimeout     int
	SsoSessionMaxLifespan     int
	ClientSessionIdleTimeout  int
	ClientSessionMaxLifespan  int
	DefaultSignatureAlgorithm string

	RegistrationAllowed bool
	VerifyEmail         bool
	PasswordPolicy      string
	LoginTheme          string
	SMTPServer          Config
	RevokeRefreshToken  bool
	BrowserFlow         string
	AuthenticationFlows []Flow
	RequiredActions     []struct {
		Alias                  string
		Enabled, DefaultAction bool
	}
	Components              map[string][]Named
	UserFederationProviders []struct{ DisplayName string }
	Organizations           []Named
	ClientPolicies          struct{ Policies []Named }
	EventsListeners         []string
	ResetPasswordAllowed    bool
	Attributes              Config

	// Applications and OAuthClients are how the first versions listed clients. Open adds them to Clients.
	Applications []Client
	OAuthClients []Client
	// Parts and ProviderMappers are Components and IdentityProviderMappers in full.
	Parts           map[string][]Component `json:"-"`
	ProviderMappers []ProviderMapper       `json:"-"`
}

// Component is a pluggable part of a realm, such as an LDAP directory with its mappers.
type Component struct {
	ID, Name, ProviderID string
	Config               Attributes
	SubComponents        map[string][]Component
}

// ProviderMapper does something at each sign-in through a provider.
type ProviderMapper struct {
	Name, IdentityProviderAlias, IdentityProviderMapper string
	Config                                              Config
}

// Flow is a way to sign in, or a part of one.
type Flow struct {
	Alias             string
	BuiltIn, TopLevel bool
	// Each step runs an Authenticator, or the flow with the FlowAlias.
	AuthenticationExecutions []struct{ Authenticator, FlowAlias, Requirement string }
}

// ScopeMapping ties roles to a client or to a client scope.
type ScopeMapping struct {
	Client, ClientScope string
	Roles               []string
}

// Named is something of which only the name matters.
type Named struct{ Name string }

// Role is a realm role or a client's role.
type Role struct {
	Name        string
	Description string
	Attributes  Attributes
	Composites  struct {
		Realm  []string
		Client map[string][]string
	}
}

// Grants are the roles given to a user or a group.
type Grants struct {
	RealmRoles  []string
	ClientRoles map[string][]string
	// ApplicationRoles is the first versions' name for ClientRoles.
	ApplicationRoles map[string][]string
}

// Group is a group with those below it. Its name is unique among siblings only.
type Group struct {
	Grants
	Name        string
	Description string
	Attributes  Attributes
	SubGroups   []Group
}

// Client is an application. A nil flag has Keycloak's default, which is true.
type Client struct {
	ClientID     string
	Name         string
	Description  string
	Protocol     string
	Enabled      *bool
	RootURL      string
	BaseURL      string
	AdminURL     string
	Secret       string
	Attributes   Config
	WebOrigins   []string
	BearerOnly   bool
	PublicClient bool

	ClientAuthenticatorType   string
	RedirectURIs              []string
	ConsentRequired           bool
	StandardFlowEnabled       *bool
	ImplicitFlowEnabled       bool
	DirectAccessGrantsEnabled bool
	ServiceAccountsEnabled    bool
	FullScopeAllowed          *bool

	DefaultClientScopes  []string
	OptionalClientScopes []string
	ProtocolMappers      []Mapper

	AuthenticationFlowBindingOverrides Config
	AuthorizationServicesEnabled       bool
	AuthorizationSettings              struct {
		Policies []struct{ Name, Type string }
	}
}

// ClientScope is a scope with the claims that it adds.
type ClientScope struct {
	Name            string
	Protocol        string
	Attributes      Config
	ProtocolMappers []Mapper
}

// Mapper puts something into tokens.
type Mapper struct {
	Name           string
	ProtocolMapper string
	Config         Config
}

// Provider is an upstream identity provider.
type Provider struct {
	Alias                     string
	DisplayName               string
	ProviderID                string
	Enabled                   *bool
	TrustEmail                bool
	LinkOnly                  bool
	HideOnLogin               bool
	FirstBrokerLoginFlowAlias string
	PostBrokerLoginFlowAlias  string
	Config                    Config
}

// User is a person, or the service account of a client.
type User struct {
	Grants
	ID               string
	Username         string
	Email            string
	EmailVerified    bool
	FirstName        string
	LastName         string
	Enabled          bool
	CreatedTimestamp int64
	Attributes       Attributes
	Credentials      []Credential
	RequiredActions  []string
	// Groups are paths, such as /staff/admins.
	Groups                 []string
	FederationLink         string
	ServiceAccountClientID string
	FederatedIdentities    []struct{ IdentityProvider, UserID string }
	ClientConsents         []struct{ ClientID string }

	// Size is the length of the user's JSON.
	Size int `json:"-"`
}

// Config is a free-form map of texts. Files written by hand also put numbers and
// booleans there, which are read as their text.
type Config map[string]Scalar

// Get returns a value, trimmed.
func (c Config) Get(key string) string { return strings.TrimSpace(string(c[key])) }

// Is reports whether a value is true.
func (c Config) Is(key string) bool { return strings.EqualFold(c.Get(key), "true") }

// Scalar is any JSON value as text.
type Scalar string

// UnmarshalJSON implements json.Unmarshaler.
func (s *Scalar) UnmarshalJSON(value []byte) error {
	if value[0] == '"' || value[0] == 'n' {
		return json.Unmarshal(value, (*string)(s))
	}
	*s = Scalar(value)
	return nil
}

// Attributes have any number of values a name.
type Attributes map[string]Values

// First returns an attribute's first value.
func (a Attributes) First(name string) string {
	if len(a[name]) == 0 {
		return ""
	}
	return a[name][0]
}

// Values is a list of texts, or one text without a list around it.
type Values []string

// UnmarshalJSON implements json.Unmarshaler.
func (v *Values) UnmarshalJSON(value []byte) error {
	if value[0] != '[' && value[0] != 'n' {
		value = []byte("[" + string(value) + "]")
	}
	var scalars []Scalar
	err := json.Unmarshal(value, &scalars)
	for _, scalar := range scalars {
		*v = append(*v, string(scalar))
	}
	return err
}

// Masked reports whether a secret is only a stand-in: the asterisks of a partial
// export, or a reference to a vault or an environment variable.
func Masked(secret string) bool {
	return (secret != "" && strings.Trim(secret, "*") == "") || HasVariable(secret) ||
		(strings.HasPrefix(secret, "${") && strings.HasSuffix(secret, "}"))
}
