package federation

import (
	"context"
	"time"

	"realmgate/realms/federation/upstream"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

// RoleMapping gives a role to whoever has a value in the provider's role claim.
type RoleMapping struct {
	Value string `required:"true" doc:"Matched exactly, letter case included."`
	Role  string `required:"true" doc:"Name of a role of this realm."`
}

// ProviderSettings is what an admin chooses about a provider, less its secret.
type ProviderSettings struct {
	Name               string
	Issuer             string
	ClientID           string   `json:"ClientId"`
	Scopes             []string `gorm:"serializer:json" nullable:"false"`
	Enabled            bool
	CreateUsers        bool
	TrustEmail         bool
	Domains            []string `gorm:"serializer:json" nullable:"false"`
	RoleClaim          string
	RoleMappings       []RoleMapping `gorm:"-" nullable:"false"`
	RequiredForAdmins  bool
	EndUpstreamSession bool
}

// Provider is a provider as admins see it.
type Provider struct {
	ID   string `json:"Id"`
	Slug string
	ProviderSettings
	HasClientSecret       bool
	RedirectURI           string `json:"RedirectUri" doc:"Register it at the provider, for each domain of the realm."`
	PostLogoutRedirectURI string `json:"PostLogoutRedirectUri" doc:"Register it at the provider if EndUpstreamSession is set."`
	CreatedAt             time.Time
	UpdatedAt             time.Time
}

// record is a stored provider. Those from the cache must not be changed.
type record struct {
	ID   string
	Slug string
	ProviderSettings
	SealedSecret []byte
	CreatedAt    time.Time `gorm:"autoCreateTime:false"`
	UpdatedAt    time.Time `gorm:"autoUpdateTime:false"`

	// grants are the RoleMappings by role ID.
	grants []providerRole
}

func (record) TableName() string { return "providers" }

type providerRole struct{ ProviderID, Value, RoleID string }

func (p *record) view(ctx context.Context) Provider {
	return Provider{
		ID: p.ID, Slug: p.Slug, ProviderSettings: p.ProviderSettings, HasClientSecret: len(p.SealedSecret) > 0,
		RedirectURI: p.redirectURI(ctx), PostLogoutRedirectURI: tenancy.Issuer(ctx) + signedOutPath,
		CreatedAt: p.CreatedAt.UTC(), UpdatedAt: p.UpdatedAt.UTC(),
	}
}

// redirectURI differs for each provider, so that one can't answer for another.
func (p *record) redirectURI(ctx context.Context) string {
	return tenancy.Issuer(ctx) + "/providers/" + p.Slug + "/callback"
}

func (p *record) target() audit.Target {
	return audit.Target{Type: "provider", ID: p.ID, Name: p.Slug}
}

// source marks the rows of user_roles that the provider's mappings made.
func (p *record) source() string { return "provider:" + p.ID }

func (p *record) roleIDs() []string {
	ids := make([]string, len(p.grants))
	for i, grant := range p.grants {
		ids[i] = grant.RoleID
	}
	return ids
}

// sameClient reports whether both accept the same ID tokens.
func (p *record) sameClient(other *record) bool {
	return p.Issuer == other.Issuer && p.ClientID == other.ClientID
}

func (p *record) secretPurpose() string { return "provider-secret:" + p.ID }

// setSecret leaves the same secret as it is, so that no change is recorded.
func (p *record) setSecret(ctx context.Context, secret string) error {
	if stored, err := p.registration(ctx); err == nil && stored.ClientSecret == secret {
		return nil
	}
	key, err := tenancy.Key(ctx)
	if p.SealedSecret = nil; err == nil && secret != "" {
		p.SealedSecret = key.Seal(p.secretPurpose(), []byte(secret))
	}
	return err
}

func (p *record) registration(ctx context.Context) (upstream.Provider, error) {
	key, err := tenancy.Key(ctx)
	if err != nil {
		return upstream.Provider{}, err
	}
	var secret []byte
	if len(p.SealedSecret) > 0 {
		secret, err = key.Open(p.secretPurpose(), p.SealedSecret)
	}
	return upstream.Provider{Tenant: tenancy.Current(ctx).ID, Issuer: p.Issuer, ClientID: p.ClientID, ClientSecret: string(secret)}, err
}
