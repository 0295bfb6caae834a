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

const (
	kindProvider = "provider"
	limitLost    = "Keycloak limited who could sign in through it, and that limit is not kept."
)

var notInSlug = regexp.MustCompile(`[^a-z0-9._-]+`)

// providerPlan turns an identity provider or a directory into a provider. One that
// can't work, or would let more people in than it did, is turned off.
type providerPlan struct {
	// alias is how users refer to it, and path where it is in the export.
	alias, slug, path string
	config            settings
	in                federation.ProviderInput
	// issuer is what a provider that is here already must have to be the same.
	issuer string
	// otherSubjects is set if we know people by another ID than Keycloak did.
	otherSubjects bool

	whyOff  []string
	changes []change
}

type change struct{ detail, advice string }

func newProviderPlan(alias, name, path string, config settings) *providerPlan {
	slug := strings.Trim(notInSlug.ReplaceAllString(strings.ToLower(name), "-"), "._-")
	return &providerPlan{alias: alias, slug: slug, path: path, config: config}
}

func (p *providerPlan) changed(detail, advice string) {
	p.changes = append(p.changes, change{detail, advice})
}

func (p *providerPlan) turnOffIf(found bool, why string) {
	if found {
		p.whyOff = append(p.whyOff, why)
	}
}

// secret returns nil for one that the export only stands in for.
func (p *providerPlan) secret(key, what string) *string {
	secret := p.config.Get(key)
	if p.turnOffIf(export.Masked(secret), "Its "+what+" is masked in the export."); export.Masked(secret) {
		return nil
	}
	return &secret
}

func (r *run) importProviders(ctx context.Context) error {
	r.providers = map[string]string{}
	mapped := map[*export.ProviderMapper]string{}
	for i := range r.realm.IdentityProviders {
		source := &r.realm.IdentityProviders[i]
		if r.isVariable(kindProvider, source.Alias) {
			continue
		}
		p := newProviderPlan(source.Alias, source.Alias, "identityProviders["+source.Alias+"]", newSettings(source.Config))
		if why := p.connect(source); why != "" || p.slug == "" {
			r.report.Note(imports.LeftOut, kindProvider, source.Alias, cmp.Or(why, "Its alias has no letter or digit."),
				"Add it by hand if it speaks OpenID Connect, OAuth 2.0 or SAML. Until then its users need a password, so send them a reset link.")
			continue
		}
		p.admit(source)
		verdicts := r.mapProvider(p)
		made, err := r.addProvider(ctx, p, orTrue(source.Enabled), "Provider.config")
		if err != nil {
			return err
		}
		for mapper, why := range verdicts {
			if made {
				mapped[mapper] = why
			}
		}
	}
	r.noteProviderMappers(mapped)
	return r.importDirectories(ctx)
}

// admit holds what is the same for every protocol.
func (p *providerPlan) admit(source *export.Provider) {
	p.in.Name, p.in.TrustEmail = new(cmp.Or(label(source.DisplayName, 100), label(source.Alias, 100))), &source.TrustEmail
	p.in.CreateUsers = new(cmp.Or(source.FirstBrokerLoginFlowAlias, "first broker login") == "first broker login")
	filtered, hosted := p.config.Is("filteredByClaim"), p.config.Get("hostedDomain") != ""
	p.turnOffIf(source.LinkOnly || source.PostBrokerLoginFlowAlias != "" || filtered || hosted, limitLost)
	if p.config.Is("hideOnLoginPage") || source.HideOnLogin {
		p.changed("It was hidden from the login page, and is now shown there.", "Turn it off if people must not see it.")
	}
	if !*p.in.CreateUsers {
		p.changed("Its own first-login flow is not kept, so it creates no accounts.", "Turn on CreateUsers if anyone it knows may have one.")
	}
}

func (r *run) addProvider(ctx context.Context, p *providerPlan, enabled bool, kindOfConfig string) (made bool, err error) {
	existing, err := r.Providers.Get(ctx, p.slug)
	if !errors.Is(err, federation.ErrNotFound) {
		// A subject means something only at its own issuer.
		same := existing.Issuer == p.issuer
		if r.kept(kindProvider, p.slug, !same || existing.ClientID != *cmp.Or(p.in.ClientID, new(""))); same && !p.otherSubjects {
			r.providers[p.alias] = p.slug
		}
		return false, err
	}
	p.in.Enabled = new(enabled && len(p.whyOff) == 0)
	made, err = r.try(ctx, kindProvider, p.slug, func() error {
		_, err := r.Providers.Import(ctx, p.slug, p.in)
		return err
	})
	if !made {
		return false, err
	}
	if !p.otherSubjects {
		r.providers[p.alias] = p.slug
	}
	r.report.Add(imports.Create, kindProvider, p.slug)
	for _, why := range p.whyOff {
		p.changed(why+" It is turned off.", "Complete it in the console, then turn it on.")
	}
	for _, c := range p.changes {
		r.report.Note(imports.Altered, kindProvider, p.slug, c.detail, c.advice)
	}
	p.config.noteRest(r.report, p.path+".config", kindOfConfig)
	return true, nil
}

// mapProvider gives the plan what the provider's mappers did. It returns for each why that was not possible, or "".
func (r *run) mapProvider(p *providerPlan) map[*export.ProviderMapper]string {
	verdicts := map[*export.ProviderMapper]string{}
	for i := range r.realm.ProviderMappers {
		if m := &r.realm.ProviderMappers[i]; m.IdentityProviderAlias == p.alias {
			config := newSettings(m.Config)
			if verdicts[m] = r.mapAtSignIn(p, m.IdentityProviderMapper, config); verdicts[m] == "" {
				config.noteRest(r.report, "identityProviderMappers["+m.Name+"].config", "ProviderMapper.config")
			}
		}
	}
	return verdicts
}

const notRun = "It no longer runs at sign-in. Users keep what it gave them."

func (r *run) mapAtSignIn(p *providerPlan, kind string, config settings) (why string) {
	claim := cmp.Or(config.Get("claim"), config.Get("attribute.name"), config.Get("attribute.friendly.name"))
	switch kind {
	case "oidc-role-idp-mapper", "saml-role-idp-mapper":
		value, role := cmp.Or(config.Get("claim.value"), config.Get("attribute.value")), r.roleWritten(config.Get("role"))
		if claim == "" || value == "" || role == "" || claim != *cmp.Or(p.in.RoleClaim, &claim) {
			return notRun + " A provider maps roles from one claim, to roles that are imported."
		}
		p.in.RoleClaim = &claim
		p.in.RoleMappings = new(append(*cmp.Or(p.in.RoleMappings, new([]federation.RoleMapping)),
			federation.RoleMapping{Value: value, Role: role}))
		return ""
	case "saml-user-attribute-idp-mapper":
		if in := p.in.SAML; in != nil && claim != "" {
			fields := map[string]**string{
				"username": &in.UserNameAttribute, "email": &in.EmailAttribute,
				"firstName": &in.GivenNameAttribute, "lastName": &in.FamilyNameAttribute,
			}
			if field := fields[config.Get("user.attribute")]; field != nil {
				*field = &claim
				return ""
			}
		}
	}
	return notRun
}

// roleWritten returns our name for a role as a mapper writes it: its name, or its client's ID, a dot and its name.
func (r *run) roleWritten(written string) string {
	refs := []roleRef{{name: written}}
	for i := range len(written) {
		if written[i] == '.' {
			refs = append(refs, roleRef{written[:i], written[i+1:]})
		}
	}
	if names := r.namesOf(refs); len(names) == 1 {
		return names[0]
	}
	return ""
}

// noteProviderMappers reports all but those that were kept. One without a verdict belongs to a provider that was not created.
func (r *run) noteProviderMappers(verdicts map[*export.ProviderMapper]string) {
	for i := range r.realm.ProviderMappers {
		m := &r.realm.ProviderMappers[i]
		if why, judged := verdicts[m]; why != "" || !judged {
			r.report.Note(imports.LeftOut, "provider mapper", fmt.Sprintf("%s (%s)", m.Name, m.IdentityProviderAlias), cmp.Or(why, notRun),
				"For roles and groups, add mappings to the provider.")
		}
	}
}
