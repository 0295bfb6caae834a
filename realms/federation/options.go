package federation

import "encoding/json"

// Kind is the protocol that a provider speaks.
type Kind string

// The kinds of provider.
const (
	KindOIDC   Kind = "oidc"
	KindOAuth2 Kind = "oauth2"
	KindSAML   Kind = "saml"
	KindLDAP   Kind = "ldap"
)

// GroupMapping puts whoever has a value in the provider's group claim into a group.
type GroupMapping struct {
	Value string `required:"true" doc:"Matched exactly, letter case included."`
	Group string `required:"true" doc:"Name of a group of this realm."`
}

// ProviderOptions is a provider's kind, and its policy for accounts.
type ProviderOptions struct {
	Kind            Kind `enum:"oidc,oauth2,saml,ldap"`
	Preset          string
	GroupClaim      string
	GroupMappings   []GroupMapping `gorm:"-" nullable:"false"`
	LinkByEmail     bool
	Enforced        bool
	BreakGlassAdmin string `gorm:"column:break_glass_user_id" doc:"The ID of the admin who keeps their own ways in while Enforced is set."`
}

// Connection holds the settings of a provider's kind. The others are absent.
type Connection struct {
	OIDC   *OIDCSettings   `json:"Oidc,omitempty"`
	OAuth2 *OAuth2Settings `json:"OAuth2,omitempty"`
	SAML   *SAMLSettings   `json:"Saml,omitempty"`
	LDAP   *LDAPSettings   `json:"Ldap,omitempty"`
}

// ConnectionInput changes the fields of a Connection that are set.
type ConnectionInput struct {
	OIDC   *OIDCInput `json:"Oidc"`
	OAuth2 *OAuth2Input
	SAML   *SAMLInput `json:"Saml"`
	LDAP   *LDAPInput `json:"Ldap"`
}

// Input returns the change that sets every field as the connection has it.
func (c Connection) Input() (in ConnectionInput) {
	overlay(&in, c)
	return in
}

// overlay copies the fields of from that are not nil to those of the same name. The
// types of a Connection hold only strings, numbers and booleans, so this can't fail.
func overlay[To, From any](to *To, from From) {
	encoded, _ := json.Marshal(from)
	_ = json.Unmarshal(encoded, to)
}

// patched returns new settings, since the old ones may be the cache's.
func patched[Settings, Input any](old *Settings, in *Input) *Settings {
	settings := new(Settings)
	set(settings, old)
	overlay(settings, in)
	return settings
}
