package keycloak

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"realmgate/oauth/clients"
	"realmgate/oauth/keycloak/export"
	"realmgate/realms/imports"
)

const groupMapper = "oidc-group-membership-mapper"

var (
	// openIDScopes have their meaning here without any mapper.
	openIDScopes = []string{"openid", "profile", "email", "phone", "address", "roles", "groups", "offline_access"}
	// plumbingScopes only switch on what our tokens always have.
	plumbingScopes = []string{"web-origins", "acr", "basic", "role_list", "saml_organization", "service_account"}
	// standardClaims come with the standard scopes.
	standardClaims = strings.Fields(`name given_name family_name middle_name nickname preferred_username profile picture website gender
		birthdate zoneinfo locale updated_at email email_verified phone_number phone_number_verified client_id auth_time`)
	// builtInMappers make claims that our tokens have too.
	builtInMappers = []string{
		"oidc-full-name-mapper", "oidc-address-mapper", "oidc-acr-mapper", "oidc-amr-mapper", "oidc-sub-mapper", "oidc-allowed-origins-mapper",
	}
	// claimAttributes are those of Keycloak's attributes that a standard claim reads under another name here.
	claimAttributes = map[string]string{
		"middleName": "middle_name", "phoneNumber": "phone_number", "phoneNumberVerified": "phone_number_verified", "street": "street_address",
	}
	userProperties = map[string]string{"id": "Id", "username": "UserName", "email": "Email", "firstName": "Firstname", "lastName": "Lastname"}
)

// mapperUse is a mapper as one client gets it.
type mapperUse struct {
	export.Mapper
	// scope is empty for the client's own mappers.
	scope    string
	optional bool
}

// scopesOf falls back on the realm's defaults, and those on Keycloak's.
func scopesOf(realm *export.Realm, c *export.Client) (standard, optional []string) {
	switch {
	case c.DefaultClientScopes != nil || c.OptionalClientScopes != nil:
		return c.DefaultClientScopes, c.OptionalClientScopes
	case realm.DefaultDefaultClientScopes != nil:
		return realm.DefaultDefaultClientScopes, realm.DefaultOptionalClientScopes
	}
	return []string{"profile", "email", "roles"}, []string{"address", "phone", "offline_access"}
}

func mappersOf(realm *export.Realm, c *export.Client) (uses []mapperUse) {
	for _, m := range c.ProtocolMappers {
		uses = append(uses, mapperUse{Mapper: m})
	}
	standard, optional := scopesOf(realm, c)
	for _, scope := range realm.ClientScopes {
		always := slices.Contains(standard, scope.Name)
		if speaksOIDC(scope.Protocol) && (always || slices.Contains(optional, scope.Name)) {
			for _, m := range scope.ProtocolMappers {
				uses = append(uses, mapperUse{Mapper: m, scope: scope.Name, optional: !always})
			}
		}
	}
	return uses
}

func (p *clientPlan) scopes(closed []string) {
	c := &p.config
	c.Scopes = []string{}
	if p.source.BearerOnly {
		return
	}
	standard, optional := scopesOf(p.realm, p.source)
	unwanted := slices.Concat(plumbingScopes, closed)
	c.DefaultScopes = without(standard, unwanted...)
	c.Scopes = slices.Concat([]string{"openid"}, c.DefaultScopes, without(optional, unwanted...))
	for _, scope := range closed {
		p.note("Have the API check the role. Then give the client the scope, and any audience that came with it.",
			"The scope %.100q was only for the holders of certain roles. Here everybody would get it.", scope)
	}
	for _, use := range mappersOf(p.realm, p.source) {
		if slices.Contains(closed, use.scope) {
			continue
		}
		if why := p.translate(use); why != "" {
			owner := "client " + p.source.ClientID
			if use.scope != "" {
				owner = "scope " + use.scope
			}
			p.report.Note(imports.LeftOut, "mapper", fmt.Sprintf("%s (%s)", use.Name, owner), why,
				"If an app needs the claim, store it as a user attribute and map that on the client, or have the app read a standard claim.")
		}
	}
	if c.HasGrant(clients.GrantRefresh) && slices.Contains(c.Scopes, "offline_access") {
		p.note("For an app that works offline, raise RefreshIdleSeconds and RefreshMaxSeconds on the client.",
			"Offline tokens last as long as other refresh tokens, which keep Keycloak's session limits.")
	}
}

// translate gives the client what the mapper did, or says why it can't.
func (p *clientPlan) translate(use mapperUse) (why string) {
	claim := use.Config.Get("claim.name")
	switch kind := use.ProtocolMapper; {
	case slices.Contains(builtInMappers, kind):
	case kind == "oidc-audience-resolve-mapper":
		return "Holding a client's role no longer adds that client to aud. List it in the Audiences of the clients that call it."
	case kind == "oidc-audience-mapper":
		return p.addAudience(use)
	case use.Config.Get("usermodel.realmRoleMapping.rolePrefix")+use.Config.Get("usermodel.clientRoleMapping.rolePrefix") != "":
		return "Roles get no prefix in tokens."
	case kind == "oidc-usermodel-realm-role-mapper" && claim == "realm_access.roles",
		kind == "oidc-usermodel-client-role-mapper" && claim == "resource_access.${client_id}.roles":
		if use.Config.Is("id.token.claim") || use.Config.Is("userinfo.token.claim") {
			return "realm_access and resource_access are only in access tokens. The ID token and userinfo have the claim roles."
		}
	case kind == "oidc-usermodel-realm-role-mapper" && claim == "roles":
		p.addScope("roles", use.optional)
	case kind == groupMapper && claim == "groups":
		p.addScope("groups", use.optional)
		p.note("Check that the app does not rely on direct membership.", "The groups claim also lists the groups above a user's own.")
	case kind == "oidc-usermodel-attribute-mapper", kind == "oidc-usermodel-property-mapper":
		return p.mapAttribute(use, claim)
	case kind == "oidc-usersessionmodel-note-mapper" && slices.Contains(standardClaims, claim):
	case strings.Contains(kind, "script"):
		return "Scripts are not run."
	case strings.Contains(kind, "pairwise"):
		return "Pairwise subjects are not supported, so sub changes for this client: it is the user's ID."
	default:
		return fmt.Sprintf("Mappers of the type %.80s have no counterpart.", kind)
	}
	return ""
}

func (p *clientPlan) mapAttribute(use mapperUse, claim string) (why string) {
	attribute := use.Config.Get("user.attribute")
	switch {
	case slices.Contains(openIDScopes, use.scope) && slices.Contains(standardClaims, claim) && isUsualSource(attribute, claim):
		return ""
	case clients.IsReservedClaim(claim):
		return fmt.Sprintf("The claim %.80s is set by Realmgate.", claim)
	case use.optional:
		return "A mapped claim is always sent, and this one was only sent on request."
	case !use.Config.Is("id.token.claim") && !use.Config.Is("userinfo.token.claim") && !use.Config.Is("access.token.claim"):
		return "A mapped claim is shown to the app, and this one was not."
	case claim == "" || attribute == "" || strings.Contains(strings.ReplaceAll(claim, `\.`, ""), "."):
		return "Only a top-level claim can be mapped."
	case !slices.Contains([]string{"", "String"}, use.Config.Get("jsonType.label")):
		return "Only text can be mapped."
	}
	if claim = strings.ReplaceAll(claim, `\.`, "."); use.Config.Is("multivalued") {
		p.note("Have the app take both forms.", "The claim %.80q was always a list. For a user with one value it is now that value.", claim)
	}
	if !slices.ContainsFunc(p.config.ClaimMappings, func(m clients.ClaimMapping) bool { return m.Claim == claim }) {
		p.config.ClaimMappings = append(p.config.ClaimMappings, clients.ClaimMapping{
			Attribute: cmp.Or(userProperties[attribute], attribute), Claim: claim, InAccessToken: use.Config.Is("access.token.claim"),
		})
	}
	return ""
}

func isUsualSource(attribute, claim string) bool {
	return attribute == claim || claimAttributes[attribute] == claim || userProperties[attribute] != "" ||
		attribute == "emailVerified" || attribute == "updatedAt"
}

func (p *clientPlan) addScope(scope string, optional bool) {
	p.config.Scopes = append(p.config.Scopes, scope)
	if !optional {
		p.config.DefaultScopes = append(p.config.DefaultScopes, scope)
	}
}

func (p *clientPlan) addAudience(use mapperUse) (why string) {
	if !use.Config.Is("access.token.claim") {
		return "Its audience was not in access tokens, and an ID token is for its own client only."
	}
	audience := cmp.Or(use.Config.Get("included.client.audience"), use.Config.Get("included.custom.audience"))
	p.config.Audiences = append(p.config.Audiences, audience)
	if use.optional {
		p.note("To get a token for fewer audiences, have the app name them in the resource parameter.",
			"The audience %.100q came with the optional scope %.100q. Tokens now have it unless they name others.", audience, use.scope)
	}
	return ""
}
