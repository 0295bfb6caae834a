package keycloak

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"regexp"
	"strings"

	"realmgate/oauth/keycloak/export"
	"realmgate/realms/federation"
	"realmgate/realms/imports"
)

const kindProvider = "provider"

var notInSlug = regexp.MustCompile(`[^a-z0-9._-]+`)

// issuerOf returns "" for a provider that does not speak OpenID Connect, or does not say who it is.
func issuerOf(p *export.Provider) string {
	switch p.ProviderID {
	case "google":
		return "https://accounts.google.com"
	case "gitlab":
		return "https://gitlab.com"
	case "oidc", "keycloak-oidc":
		if realm, isKeycloak := strings.CutSuffix(p.Config.Get("authorizationUrl"), "/protocol/openid-connect/auth"); isKeycloak {
			return cmp.Or(p.Config.Get("issuer"), realm)
		}
		return p.Config.Get("issuer")
	}
	return ""
}

func (r *run) importProviders(ctx context.Context) error {
	r.providers = map[string]string{}
	for i := range r.realm.IdentityProviders {
		if err := r.importProvider(ctx, &r.realm.IdentityProviders[i]); err != nil {
			return err
		}
	}
	for _, mapper := range r.realm.IdentityProviderMappers {
		r.report.Note(imports.LeftOut, "provider mapper", fmt.Sprintf("%s (%s)", mapper.Name, mapper.IdentityProviderAlias),
			"It no longer runs at sign-in. Users keep what it gave them.", "For roles, add role mappings to the provider.")
	}
	return nil
}

func (r *run) importProvider(ctx context.Context, source *export.Provider) error {
	slug, issuer := strings.Trim(notInSlug.ReplaceAllString(strings.ToLower(source.Alias), "-"), "._-"), issuerOf(source)
	if issuer == "" || slug == "" {
		r.report.Note(imports.LeftOut, kindProvider, source.Alias, "It is not an OpenID Connect provider with a known issuer.",
			"Add it by hand if it speaks OpenID Connect, OAuth 2.0 or SAML. Until then its users need a password, so send them a reset link.")
		return nil
	}
	existing, err := r.Providers.Get(ctx, slug)
	if !errors.Is(err, federation.ErrNotFound) {
		// A subject means something only at its own issuer.
		if r.kept(kindProvider, slug, existing.Issuer != issuer || existing.ClientID != source.Config.Get("clientId")); existing.Issuer == issuer {
			r.providers[source.Alias] = slug
		}
		return err
	}
	in, whyOff := providerInput(source, issuer)
	made, err := r.try(ctx, kindProvider, slug, func() error {
		_, err := r.Providers.Import(ctx, slug, in)
		return err
	})
	if !made {
		return err
	}
	r.providers[source.Alias] = slug
	r.report.Add(imports.Create, kindProvider, slug)
	r.report.Note(imports.Altered, kindProvider, slug, "Its redirect URI is now /providers/<slug>/callback on this realm's host.", "Register that address at the provider.")
	for _, why := range whyOff {
		r.report.Note(imports.Altered, kindProvider, slug, why+" It is turned off.", "Complete it in the console, then turn it on.")
	}
	if source.HideOnLogin || source.Config.Is("hideOnLoginPage") {
		r.report.Note(imports.Altered, kindProvider, slug, "It was hidden from the login page, and is now shown there.", "Turn it off if people must not see it.")
	}
	if !*in.CreateUsers {
		r.report.Note(imports.Altered, kindProvider, slug, "Its own first-login flow is not kept, so it creates no accounts.", "Turn on CreateUsers if anyone it knows may have one.")
	}
	return nil
}

// providerInput turns a provider off where it can't work, or would let more people in than it did.
func providerInput(source *export.Provider, issuer string) (in federation.ProviderInput, whyOff []string) {
	config := source.Config
	in = federation.ProviderInput{
		Name: new(cmp.Or(label(source.DisplayName, 100), label(source.Alias, 100))), Issuer: &issuer, ClientID: new(config.Get("clientId")), TrustEmail: &source.TrustEmail,
		CreateUsers: new(cmp.Or(source.FirstBrokerLoginFlowAlias, "first broker login") == "first broker login"),
	}
	if scopes := strings.Fields(config.Get("defaultScope")); len(scopes) > 0 {
		in.Scopes = &scopes
	}
	if secret := config.Get("clientSecret"); export.Masked(secret) {
		whyOff = append(whyOff, "Its client secret is masked in the export.")
	} else {
		in.ClientSecret = &secret
	}
	if strings.HasSuffix(config.Get("clientAuthMethod"), "_jwt") {
		whyOff = append(whyOff, "It needs a signed client assertion, and only a client secret can be sent.")
	}
	if source.LinkOnly || source.PostBrokerLoginFlowAlias != "" || config.Is("filteredByClaim") || config.Get("hostedDomain") != "" {
		whyOff = append(whyOff, "Keycloak limited who could sign in through it, and that limit is not kept.")
	}
	in.Enabled = new(orTrue(source.Enabled) && len(whyOff) == 0)
	return in, whyOff
}
