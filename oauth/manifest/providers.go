package manifest

import (
	"cmp"
	"context"
	"errors"

	"realmgate/internal/text"
	"realmgate/rbac"
	"realmgate/realms/federation"
	"realmgate/realms/imports"
)

// Provider is an upstream provider. It is not contacted when a manifest is applied.
type Provider struct {
	Slug string
	federation.ProviderSettings
	federation.ProviderOptions
	federation.Connection
	Secret *Secret `doc:"The client secret, or a directory's bind password. Give it again when the issuer changes."`
}

func providerEntry(p federation.Provider) Provider {
	return Provider{Slug: p.Slug, ProviderSettings: p.ProviderSettings, ProviderOptions: p.ProviderOptions, Connection: p.Connection}
}

func (s *Service) providerSection() part {
	return section[Provider]{
		field: providersField, kind: "provider", read: rbac.ProviderRead, write: rbac.ProviderWrite, keyField: "Slug", fold: text.Fold,
		name:  func(p *Provider) string { return p.Slug },
		slot:  func(d *Document) **[]Provider { return &d.Providers },
		fresh: Provider{ProviderSettings: federation.ProviderSettings{Enabled: true}},
		known: known{page: "/admin/providers", nameOf: func(ctx context.Context, id string) (string, error) {
			p, err := s.Providers.Get(ctx, id)
			return p.Slug, err
		}},
		uses: (*Provider).mapped, complete: completeProvider,
		unmet: func(given, stored *Provider) bool {
			return (given.Enforced && !stored.Enforced) || (given.RequiredForAdmins && !stored.RequiredForAdmins)
		},
		list: func(ctx context.Context) (list []Provider, err error) {
			all, err := s.Providers.All(ctx)
			for _, p := range all {
				list = append(list, providerEntry(p))
			}
			return list, err
		},
		secret: func(ctx context.Context, a *application, before, wanted *Provider) (bool, error) {
			given := wanted.Secret
			if wanted.Secret = nil; given == nil || before == nil {
				return false, nil
			}
			plain, err := given.resolve(a.Local, "Secret")
			if err != nil {
				return false, err
			}
			same, err := s.Providers.UsesSecret(ctx, before.Slug, plain)
			return !same, err
		},
		save:   s.saveProvider,
		remove: func(ctx context.Context, p *Provider) error { return s.Providers.Delete(ctx, p.Slug) },
	}
}

// mapped names the roles and groups that the provider gives.
func (p *Provider) mapped() (refs []ref) {
	for _, mapping := range p.RoleMappings {
		refs = append(refs, ref{rolesField, text.Fold(mapping.Role)})
	}
	for _, mapping := range p.GroupMappings {
		refs = append(refs, ref{groupsField, text.Fold(mapping.Group)})
	}
	return refs
}

// completeProvider keeps what the provider's kind and preset filled in. On a takeover it asks
// them anew, or the blueprint's secret would go to an address that the tenant chose.
func completeProvider(before, p *Provider, takeover bool) {
	if takeover {
		defaults := providerEntry(federation.Defaults(p.Kind, p.Preset))
		if defaults.Kind != federation.KindOIDC { // only that kind's issuer is an address
			defaults.Issuer = before.Issuer
		}
		if p.OAuth2 = cmp.Or(p.OAuth2, defaults.OAuth2); before.OIDC != nil {
			p.OIDC = cmp.Or(p.OIDC, &federation.OIDCSettings{})
		}
		before = &defaults
	}
	p.Kind, p.Preset, p.Name, p.Issuer = cmp.Or(p.Kind, before.Kind), cmp.Or(p.Preset, before.Preset), cmp.Or(p.Name, before.Name),
		cmp.Or(p.Issuer, before.Issuer)
	if p.Scopes == nil {
		p.Scopes = before.Scopes
	}
	if p.Preset != "" || p.Kind == federation.KindSAML || p.Kind == federation.KindLDAP {
		p.RoleClaim, p.GroupClaim = cmp.Or(p.RoleClaim, before.RoleClaim), cmp.Or(p.GroupClaim, before.GroupClaim)
	}
}

func (s *Service) saveProvider(ctx context.Context, a *application, before, p *Provider) (Provider, error) {
	in := federation.ProviderInput{
		Name: &p.Name, Issuer: &p.Issuer, ClientID: &p.ClientID, Scopes: &p.Scopes, Enabled: &p.Enabled, CreateUsers: &p.CreateUsers,
		TrustEmail: &p.TrustEmail, Domains: &p.Domains, RoleClaim: &p.RoleClaim, RoleMappings: &p.RoleMappings,
		RequiredForAdmins: &p.RequiredForAdmins, EndUpstreamSession: &p.EndUpstreamSession,
		Kind: &p.Kind, Preset: &p.Preset, GroupClaim: &p.GroupClaim, GroupMappings: &p.GroupMappings, LinkByEmail: &p.LinkByEmail,
		Enforced: &p.Enforced, BreakGlassAdmin: &p.BreakGlassAdmin, ConnectionInput: p.Input(),
	}
	if before == nil { // what a new entry leaves out is for its kind and preset to fill
		in.Name, in.Issuer, in.RoleClaim, in.GroupClaim = given(p.Name), given(p.Issuer), given(p.RoleClaim), given(p.GroupClaim)
		if p.Scopes == nil {
			in.Scopes = nil
		}
	}
	lacksSecret := before == nil && p.Kind != federation.KindSAML // which has none
	if p.Secret != nil {
		plain, err := p.Secret.resolve(a.Local, "Secret")
		if err != nil {
			return Provider{}, err
		}
		in.ClientSecret = &plain
	} else if lacksSecret && a.founding && p.Enabled && !a.locks(ref{providersField, text.Fold(p.Slug)}) {
		in.Enabled = new(false)
		a.report.Note(imports.Altered, "provider", p.Slug, "The manifest gives no client secret, so it is turned off.",
			"Add the secret in the console if the provider needs one, then turn it on.")
	} else if lacksSecret {
		a.report.Note(imports.LeftOut, "client secret", p.Slug, "The manifest gives none for this provider.",
			"If the provider needs one, add it as Secret or in the console.")
	}
	// The provider can't know a new realm's redirect URI yet, so the rule would lock its first admin out.
	if a.founding && p.RequiredForAdmins {
		in.RequiredForAdmins = new(false)
		a.report.Note(imports.Altered, "provider", p.Slug, "It is not yet required for admins, since nobody has signed in through it here.",
			"Register this realm's redirect URI at the provider, sign in through it as an admin, and require it then.")
	}
	if a.following != nil && !a.founding && p.RequiredForAdmins && (before == nil || !before.RequiredForAdmins) {
		proven, err := s.Providers.IsProven(ctx, text.Fold(p.Slug))
		if err != nil && !errors.Is(err, federation.ErrNotFound) {
			return Provider{}, err
		}
		if in.RequiredForAdmins = &proven; !proven {
			a.report.Note(imports.LeftOut, "provider", p.Slug, "It is not yet required for admins, since nobody has signed in through it here.",
				"Once somebody has, roll the blueprint out again.")
		}
	}
	saved, err := s.Providers.Import(ctx, text.Fold(p.Slug), in)
	if errors.Is(err, federation.ErrUntested) {
		a.report.Note(imports.LeftOut, "provider", p.Slug, "It is not enforced, since nobody has signed in through it with these settings.",
			"Pass a test sign-in on its page, and apply the manifest again.")
		in.Enforced = new(false)
		saved, err = s.Providers.Import(ctx, text.Fold(p.Slug), in)
	}
	return providerEntry(saved), err
}

func given(value string) *string {
	if value == "" {
		return nil
	}
	return &value
}
