package federation

import (
	"context"
	"reflect"
	"time"

	"realmgate/internal/storedjson"
	"realmgate/rbac"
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
	ProviderOptions
	Connection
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
	ProviderOptions
	Connection        Connection `gorm:"serializer:stored"`
	storedjson.Origin `gorm:"-"`
	SealedSecret      []byte
	CreatedAt         time.Time `gorm:"autoCreateTime:false"`
	UpdatedAt         time.Time `gorm:"autoUpdateTime:false"`

	// roles and groups are the mappings by ID.
	roles  []providerRole
	groups []providerGroup
	// readsAllClaims is set on the copy that a test sign-in uses.
	readsAllClaims bool
}

func (record) TableName() string { return "providers" }

type providerRole struct{ ProviderID, Value, RoleID string }

type providerGroup struct{ ProviderID, Value, GroupID string }

// auditedProvider is a provider in an audit record.
type auditedProvider struct {
	ProviderSettings
	ProviderOptions
	Connection
}

func (p *record) audited() *auditedProvider {
	return &auditedProvider{p.ProviderSettings, p.ProviderOptions, p.Connection}
}

func (p *record) view(ctx context.Context) Provider {
	view := Provider{
		ID: p.ID, Slug: p.Slug, ProviderSettings: p.ProviderSettings, ProviderOptions: p.ProviderOptions, Connection: p.Connection,
		HasClientSecret: len(p.SealedSecret) > 0, RedirectURI: p.redirectURI(ctx), PostLogoutRedirectURI: tenancy.Issuer(ctx) + signedOutPath,
		CreatedAt: p.CreatedAt.UTC(), UpdatedAt: p.UpdatedAt.UTC(),
	}
	if !p.takesBrowser() {
		view.RedirectURI, view.PostLogoutRedirectURI = "", ""
	}
	if p.Kind == KindSAML {
		view.HasClientSecret, view.RedirectURI, view.PostLogoutRedirectURI = false, tenancy.Issuer(ctx)+p.path("acs"),
			tenancy.Issuer(ctx)+p.path("slo")
	}
	return view
}

// redirectURI differs for each provider, so that one can't answer for another.
func (p *record) redirectURI(ctx context.Context) string {
	return tenancy.Issuer(ctx) + p.path("callback")
}

func (p *record) path(last string) string { return "/providers/" + p.Slug + "/" + last }

func (p *record) target() audit.Target {
	return audit.Target{Type: "provider", ID: p.ID, Name: p.Slug}
}

// acting names the provider as the actor of audit records.
func (p *record) acting(ctx context.Context) context.Context {
	return audit.WithActor(ctx, audit.Actor{Type: audit.Service, Subject: p.source(), Name: p.Name, Issuer: p.Issuer})
}

// source marks the role and group links that the provider's mappings made.
func (p *record) source() string { return rbac.ProviderSource + p.ID }

// sameClient reports whether both speak for the same people to the same client.
func (p *record) sameClient(other *record) bool {
	return p.Issuer == other.Issuer && p.ClientID == other.ClientID
}

// sameConnection reports whether both are reached and read in the same way.
func (p *record) sameConnection(other *record) bool {
	return p.sameClient(other) && p.Preset == other.Preset && reflect.DeepEqual(p.Connection.unscheduled(), other.Connection.unscheduled())
}

// unscheduled leaves out when a directory is read, which has no bearing on how.
func (c Connection) unscheduled() Connection {
	if c.LDAP != nil {
		c.LDAP = new(*c.LDAP)
		c.LDAP.SyncMinutes = 0
	}
	return c
}

// stampAfter sets UpdatedAt. It is the row's version, so it moves on whatever the clock does.
func (p *record) stampAfter(ctx context.Context, old *record) {
	if p.UpdatedAt = tenancy.Now(ctx); !p.UpdatedAt.After(old.UpdatedAt) {
		p.UpdatedAt = old.UpdatedAt.Add(time.Microsecond)
	}
}

func (p *record) secretPurpose() string { return "provider-secret:" + p.ID }

// setSecret leaves the same secret as it is, so that no change is recorded.
func (p *record) setSecret(ctx context.Context, secret string) error {
	if stored, err := p.secret(ctx); err == nil && stored == secret {
		return nil
	}
	key, err := tenancy.Key(ctx)
	if p.SealedSecret = nil; err == nil && secret != "" {
		p.SealedSecret = key.Seal(p.secretPurpose(), []byte(secret))
	}
	return err
}

func (p *record) secret(ctx context.Context) (string, error) {
	key, err := tenancy.Key(ctx)
	if err != nil || len(p.SealedSecret) == 0 {
		return "", err
	}
	secret, err := key.Open(p.secretPurpose(), p.SealedSecret)
	return string(secret), err
}
