package federation

import (
	"cmp"
	"context"
	"net/netip"
	"regexp"
	"slices"
	"strings"

	"github.com/google/uuid"

	"realmgate/internal/hostname"
	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/rbac"
)

const (
	maxProviders    = 100
	maxDomains      = 100
	maxScopes       = 30
	maxMappings     = 500
	maxNameLength   = 100
	maxSlugLength   = 63
	maxValueLength  = 255
	maxSecretLength = 2048
)

var (
	slugPattern  = regexp.MustCompile(`^[a-z0-9][a-z0-9._-]*$`)
	notInSlug    = regexp.MustCompile(`[^a-z0-9]+`)
	scopePattern = regexp.MustCompile(`^[!#-\[\]-~]{1,255}$`)
)

// ProviderInput creates or changes a provider. What is left out keeps its value.
type ProviderInput struct {
	Slug               *string        `doc:"Part of the redirect URI, so it can't change later. Made from the name if left out."`
	Name               *string        `doc:"Shown on the login page. Required."`
	Issuer             *string        `doc:"The issuer URL, or that of its discovery document. Required for the kind oidc."`
	ClientID           *string        `json:"ClientId" doc:"Required, for the kinds oidc and oauth2."`
	ClientSecret       *string        `doc:"Write-only. Empty for a public client. Send it again when the issuer changes."`
	Scopes             *[]string      `doc:"Defaults to openid, email and profile. openid is always included."`
	Enabled            *bool          `doc:"Defaults to true. Turning a provider off ends its sessions."`
	CreateUsers        *bool          `doc:"Create an account at a person's first sign-in."`
	TrustEmail         *bool          `doc:"Count an email as verified when the provider sends no email_verified, as Entra doesn't."`
	Domains            *[]string      `doc:"Email domains that the login page sends here. If any are set, only they get new accounts."`
	RoleClaim          *string        `doc:"Such as roles, groups, cognito:groups or realm_access.roles. Defaults to roles once there are mappings."`
	RoleMappings       *[]RoleMapping `doc:"Applied at each sign-in."`
	RolePreset         bool           `doc:"Add the mappings for owner, admin, auditor and operator."`
	RequiredForAdmins  *bool          `doc:"Admins get a session through this provider only."`
	EndUpstreamSession *bool          `doc:"Signing out here also signs out at the provider."`

	Kind            *Kind           `doc:"oidc, oauth2, saml or ldap. It defaults to the preset's, or else to oidc, and can't change later."`
	Preset          *string         `doc:"entra, google, okta, adfs, github or gitlab: the product's defaults, and its way with claims."`
	GroupClaim      *string         `doc:"Defaults to groups once there are group mappings."`
	GroupMappings   *[]GroupMapping `doc:"Applied at each sign-in."`
	LinkByEmail     *bool           `doc:"Link an account without admin rights by an address in Domains that the provider vouches for."`
	Enforced        *bool           `doc:"People in Domains get in through this provider only. It needs a successful sign-in first."`
	BreakGlassAdmin *string         `doc:"The name, email or ID of the admin whom Enforced spares. Defaults to the caller."`
	ConnectionInput
}

func defaultScopes() []string { return []string{"openid", "email", "profile"} }

// rolePreset is what ProviderInput.RolePreset adds.
func rolePreset() []RoleMapping {
	return []RoleMapping{{"owner", rbac.Admin}, {"admin", rbac.Manager}, {"auditor", rbac.Auditor}, {"operator", rbac.ApplicationManager}}
}

func set[T any](field, value *T) {
	if value != nil {
		*field = *value
	}
}

// apply returns the provider as it would be after the input, or all that is
// wrong with that. before is nil for a new provider.
func (s *Service) apply(ctx context.Context, before *record, in ProviderInput) (*record, error) {
	p := &record{ID: uuid.NewString(), ProviderSettings: ProviderSettings{Enabled: true}}
	set(p, before)
	protocol, err := s.chooseKind(p, before, in)
	if err != nil {
		return nil, err
	}
	set(&p.Slug, in.Slug)
	set(&p.Name, in.Name)
	set(&p.Issuer, in.Issuer)
	set(&p.ClientID, in.ClientID)
	set(&p.Scopes, in.Scopes)
	set(&p.Enabled, in.Enabled)
	set(&p.CreateUsers, in.CreateUsers)
	set(&p.TrustEmail, in.TrustEmail)
	set(&p.Domains, in.Domains)
	set(&p.RoleClaim, in.RoleClaim)
	set(&p.RoleMappings, in.RoleMappings)
	set(&p.RequiredForAdmins, in.RequiredForAdmins)
	set(&p.EndUpstreamSession, in.EndUpstreamSession)
	set(&p.GroupClaim, in.GroupClaim)
	set(&p.GroupMappings, in.GroupMappings)
	set(&p.LinkByEmail, in.LinkByEmail)
	set(&p.Enforced, in.Enforced)
	set(&p.BreakGlassAdmin, in.BreakGlassAdmin)
	if in.RolePreset {
		p.RoleMappings = slices.Concat(p.RoleMappings, rolePreset())
	}
	return p, problem.Join(
		text.RequiredLine("Name", "Name", &p.Name, maxNameLength), p.cleanSlug(before), protocol.configure(ctx, p, before, in),
		p.applySecret(ctx, protocol, before, in.ClientSecret), p.cleanScopes(), p.cleanDomains(), s.resolveMappings(ctx, p),
		s.cleanPolicy(ctx, p))
}

func invalid(field, format string, args ...any) error {
	return problem.Invalid("Request.Invalid", format, args...).On(field)
}

func (p *record) cleanSlug(before *record) error {
	p.Slug = strings.ToLower(text.Clean(p.Slug))
	if before != nil && p.Slug != before.Slug {
		return invalid("Slug", "The slug can't change, since it is part of the redirect URI. Add another provider instead.")
	}
	if p.Slug == "" {
		p.Slug = strings.Trim(text.Clip(notInSlug.ReplaceAllString(strings.ToLower(p.Name), "-"), maxSlugLength), "-")
	}
	if p.Name != "" && (!slugPattern.MatchString(p.Slug) || len(p.Slug) > maxSlugLength || p.Slug == "new") {
		return invalid("Slug", `Give a slug of up to %d letters (a to z), digits, dots, hyphens and underscores, other than "new".`, maxSlugLength)
	}
	return nil
}

// applySecret never lets the stored secret follow a change of its recipient,
// which would be a way to read it.
func (p *record) applySecret(ctx context.Context, protocol protocol, before *record, secret *string) error {
	if secret == nil {
		if before != nil && len(p.SealedSecret) > 0 && protocol.secretGoesTo(p) != protocol.secretGoesTo(before) {
			return invalid(p.secretField(), "Enter the secret again, since it would go to another address.")
		}
		return nil
	}
	typed := *secret
	if err := text.Line(p.secretField(), "The secret", &typed, maxSecretLength); err != nil {
		return err
	}
	return p.setSecret(ctx, strings.TrimSpace(*secret))
}

func (p *record) secretField() string {
	if p.Kind == KindLDAP {
		return "Ldap.BindPassword"
	}
	return "ClientSecret"
}

func (p *record) cleanScopes() error {
	p.Scopes = text.CleanList(strings.Fields(strings.Join(p.Scopes, " ")))
	if len(p.Scopes) > maxScopes || slices.ContainsFunc(p.Scopes, func(scope string) bool { return !scopePattern.MatchString(scope) }) {
		return invalid("Scopes", "Give at most %d scopes, in ASCII without quotes or backslashes.", maxScopes)
	}
	return nil
}

func (p *record) cleanDomains() error {
	domains := text.CleanList(strings.Fields(strings.ReplaceAll(strings.Join(p.Domains, " "), ",", " ")))
	if len(domains) > maxDomains {
		return invalid("Domains", "A provider can have at most %d domains.", maxDomains)
	}
	for i, typed := range domains {
		domain, err := hostname.Normalize(strings.TrimPrefix(typed, "@"))
		if _, notAddress := netip.ParseAddr(domain); err != nil || notAddress == nil {
			return invalid("Domains", "%q is not an email domain. Write it like example.com.", text.Clip(typed, maxNameLength))
		}
		domains[i] = domain
	}
	p.Domains = text.CleanList(domains)
	return nil
}

func (s *Service) resolveMappings(ctx context.Context, p *record) error {
	policy, err := s.RBAC.Policy(ctx)
	if err != nil {
		return err
	}
	err = problem.Join(
		text.Line("RoleClaim", "The role claim", &p.RoleClaim, maxValueLength), p.resolveRoles(policy),
		text.Line("GroupClaim", "The group claim", &p.GroupClaim, maxValueLength), p.resolveGroups(policy))
	if p.sortMappings(); len(p.roles) > 0 {
		p.RoleClaim = cmp.Or(p.RoleClaim, "roles")
	}
	if len(p.groups) > 0 {
		p.GroupClaim = cmp.Or(p.GroupClaim, "groups")
	}
	return err
}

func (p *record) resolveRoles(policy *rbac.Policy) error {
	if len(p.RoleMappings) > maxMappings {
		return invalid("RoleMappings", "A provider can have at most %d role mappings.", maxMappings)
	}
	typed := p.RoleMappings
	p.RoleMappings, p.roles = []RoleMapping{}, nil
	for _, mapping := range typed {
		if err := text.RequiredLine("RoleMappings", "A mapping's value", &mapping.Value, maxValueLength); err != nil {
			return err
		}
		role := policy.RoleNamed(mapping.Role)
		if role == nil {
			return invalid("RoleMappings", "There is no role %q in this realm.", text.Clip(mapping.Role, maxNameLength))
		}
		if row := (providerRole{p.ID, mapping.Value, role.ID}); !slices.Contains(p.roles, row) {
			p.roles, p.RoleMappings = append(p.roles, row), append(p.RoleMappings, RoleMapping{mapping.Value, role.Name})
		}
	}
	return nil
}

func (p *record) resolveGroups(policy *rbac.Policy) error {
	if len(p.GroupMappings) > maxMappings {
		return invalid("GroupMappings", "A provider can have at most %d group mappings.", maxMappings)
	}
	typed := p.GroupMappings
	p.GroupMappings, p.groups = []GroupMapping{}, nil
	for _, mapping := range typed {
		if err := text.RequiredLine("GroupMappings", "A mapping's value", &mapping.Value, maxValueLength); err != nil {
			return err
		}
		group := policy.GroupNamed(mapping.Group)
		if group == nil {
			return invalid("GroupMappings", "There is no group %q in this realm.", text.Clip(mapping.Group, maxNameLength))
		}
		if group.FromDirectory() {
			return invalid("GroupMappings", "%s comes from a SCIM directory, which picks its members. Map to another group.", group.Name)
		}
		if row := (providerGroup{p.ID, mapping.Value, group.ID}); !slices.Contains(p.groups, row) {
			p.groups, p.GroupMappings = append(p.groups, row), append(p.GroupMappings, GroupMapping{mapping.Value, group.Name})
		}
	}
	return nil
}
