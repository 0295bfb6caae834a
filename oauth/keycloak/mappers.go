package keycloak

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"realmgate/oauth/clients"
	"realmgate/oauth/keycloak/export"
)

const (
	groupMapper     = "oidc-group-membership-mapper"
	samlGroupMapper = "saml-group-membership-mapper"
)

var (
	// standardClaims come with the standard scopes.
	standardClaims = strings.Fields(`name given_name family_name middle_name nickname preferred_username profile picture website gender
		birthdate zoneinfo locale updated_at email email_verified phone_number phone_number_verified client_id auth_time`)
	// builtInMappers make claims that our tokens have too.
	builtInMappers = []string{"oidc-full-name-mapper", "oidc-acr-mapper", "oidc-amr-mapper", "oidc-sub-mapper", "oidc-allowed-origins-mapper"}
	// claimAttributes are those of Keycloak's attributes that a standard claim reads under another name here.
	claimAttributes = map[string]string{
		"middleName": "middle_name", "phoneNumber": "phone_number", "phoneNumberVerified": "phone_number_verified", "street": "street_address",
	}
	addressAttributes = []string{"formatted", "street", "locality", "region", "postal_code", "country"}
	userProperties    = map[string]string{
		"id": "Id", "username": "UserName", "email": "Email", "firstName": "Firstname", "lastName": "Lastname",
	}
	shapes = map[string]clients.Shape{
		"": "", "String": "", "long": clients.AsNumber, "int": clients.AsNumber, "boolean": clients.AsBoolean,
	}
)

// translate gives the client what the mapper did, or says why it can't.
func (p *clientPlan) translate(use mapperUse) (why string) {
	claim := use.Get("claim.name")
	switch kind := use.ProtocolMapper; {
	case slices.Contains(builtInMappers, kind):
	case kind == "oidc-address-mapper":
		if use.Is("access.token.claim") && slices.ContainsFunc(addressAttributes, func(name string) bool { return p.attributeNames[name] }) {
			return "The address is only in the ID token and userinfo."
		}
	case kind == "oidc-audience-resolve-mapper":
		return "Holding a client's role no longer adds that client to aud. List it in the Audiences of the clients that call it."
	case kind == "oidc-audience-mapper":
		return p.addAudience(use)
	case kind == "oidc-usermodel-realm-role-mapper", kind == "oidc-usermodel-client-role-mapper":
		return p.mapRoles(use, claim)
	case kind == groupMapper:
		use.Get("full.path") // it decides how groups are named
		if why = p.addMapping(use, clients.ClaimMapping{Claim: claim, Source: clients.FromGroups}); why == "" && p.hasSubgroups() {
			p.note("Check that the app does not rely on direct membership.", "The claim %.80q also lists the groups above a user's own.", claim)
		}
	case kind == "oidc-usermodel-attribute-mapper", kind == "oidc-usermodel-property-mapper":
		return p.mapAttribute(use, claim)
	case kind == "oidc-hardcoded-claim-mapper":
		return p.addMapping(use, clients.ClaimMapping{Claim: claim, Source: clients.FromValue, Attribute: use.Get("claim.value")})
	case kind == "oidc-usersessionmodel-note-mapper":
		return p.mapNote(use, claim)
	case strings.Contains(kind, "script"):
		return "Scripts are not run."
	case strings.Contains(kind, "pairwise"):
		return "Pairwise subjects are not supported, so sub changes for this client: it is the user's ID."
	default:
		return noCounterpart(kind)
	}
	return why
}

func noCounterpart(kind string) string {
	return fmt.Sprintf("Mappers of the type %.80s have no counterpart.", kind)
}

func (p *clientPlan) hasSubgroups() bool {
	return slices.ContainsFunc(p.realm.Groups, func(g export.Group) bool { return len(g.SubGroups) > 0 })
}

func (p *clientPlan) mapRoles(use mapperUse, claim string) (why string) {
	ofRealm, client := use.ProtocolMapper == "oidc-usermodel-realm-role-mapper", use.Get("usermodel.clientRoleMapping.clientId")
	switch {
	case use.Get("usermodel.realmRoleMapping.rolePrefix")+use.Get("usermodel.clientRoleMapping.rolePrefix") != "":
		return "Roles get no prefix in tokens."
	case ofRealm && claim == "realm_access.roles", !ofRealm && claim == "resource_access.${client_id}.roles":
		p.config.KeycloakClaimsInIDToken = p.config.KeycloakClaimsInIDToken || use.Is("id.token.claim") || use.Is("userinfo.token.claim")
		return ""
	case ofRealm:
		return p.addMapping(use, clients.ClaimMapping{Claim: claim, Source: clients.FromRealmRoles})
	case client == "":
		return "One claim can list the roles of one client, not those of all."
	}
	return p.addMapping(use, clients.ClaimMapping{Claim: claim, Source: clients.FromClientRoles, Attribute: client})
}

func (p *clientPlan) mapAttribute(use mapperUse, claim string) (why string) {
	attribute := use.Get("user.attribute")
	switch field := userProperties[attribute]; {
	case slices.Contains(openIDScopes, use.scope) && slices.Contains(standardClaims, claim) && isUsualSource(attribute, claim):
		// Our scope has it, but access tokens get only the names and the email from that.
		if use.Get("jsonType.label"); field != "" || !p.attributeNames[attribute] || !use.Is("access.token.claim") {
			return ""
		}
	case field == "" && use.ProtocolMapper == "oidc-usermodel-property-mapper":
		return fmt.Sprintf("The property %.80s can't be mapped.", attribute)
	}
	return p.addMapping(use, clients.ClaimMapping{Claim: claim, Attribute: cmp.Or(userProperties[attribute], attribute)})
}

func isUsualSource(attribute, claim string) bool {
	return attribute == claim || claimAttributes[attribute] == claim || userProperties[attribute] != "" ||
		attribute == "emailVerified" || attribute == "updatedAt"
}

// mapNote knows the one note of a session that never changes: the client of a service account.
func (p *clientPlan) mapNote(use mapperUse, claim string) (why string) {
	use.Get("jsonType.label")
	switch note := use.Get("user.session.note"); {
	case slices.Contains(standardClaims, claim):
		return ""
	case note == "clientId" || note == "client_id":
		return p.addMapping(use, clients.ClaimMapping{Claim: claim, Source: clients.FromValue, Attribute: p.source.ClientID})
	}
	return noCounterpart(use.ProtocolMapper)
}

// addMapping completes a mapping with where, when and in what shape the mapper sent its claim.
func (p *clientPlan) addMapping(use mapperUse, m clients.ClaimMapping) (why string) {
	nested := strings.Contains(strings.ReplaceAll(m.Claim, `\.`, ""), ".") || strings.Contains(m.Claim, "${")
	m.Claim = strings.ReplaceAll(m.Claim, `\.`, ".")
	if use.optional || p.isTied(use.scope) {
		m.Scope = use.scope
	}
	inIDToken, inAccessToken := use.Get("id.token.claim"), use.Get("access.token.claim")
	inUserinfo := cmp.Or(use.Get("userinfo.token.claim"), inIDToken) // as Keycloak reads mappers from before that setting
	if inUserinfo+inAccessToken == "" && m.ListsAccess() {           // a file written by hand, which hardly means nowhere
		inIDToken, inUserinfo, inAccessToken = "true", "true", "true"
	}
	m.OmitFromIDToken, m.OmitFromUserinfo = !strings.EqualFold(inIDToken, "true"), !strings.EqualFold(inUserinfo, "true")
	m.InAccessToken = strings.EqualFold(inAccessToken, "true")
	shape, known := shapes[use.Get("jsonType.label")]
	listed := use.Is("multivalued") && m.Source == ""
	if m.As = shape; listed {
		m.As = clients.AsList
	}
	switch twin := slices.IndexFunc(p.config.ClaimMappings, func(other clients.ClaimMapping) bool { return other.Claim == m.Claim }); {
	case m.IsReserved():
		return fmt.Sprintf("The claim %.80s is set by Realmgate.", m.Claim)
	case m.OmitFromIDToken && m.OmitFromUserinfo && !m.InAccessToken:
		return "A mapped claim is shown to the app, and this one was not."
	case m.Claim == "" || nested:
		return "Only a top-level claim can be mapped."
	case !m.ListsAccess() && (m.Attribute == "" || export.HasVariable(m.Attribute) || len(m.Attribute) > maxMappedLength):
		return "Its attribute or value is missing, a placeholder, or too long."
	case !known || (shape != "" && (listed || m.ListsAccess())):
		return "Only text, a number, a boolean or a list of texts can be mapped."
	case twin < 0:
		p.config.ClaimMappings = append(p.config.ClaimMappings, m)
	case p.config.ClaimMappings[twin] != m:
		return fmt.Sprintf("The claim %.80s can have one source, and another mapper of the client %.80s fills it.", m.Claim, p.source.ClientID)
	}
	return ""
}

func (p *clientPlan) addAudience(use mapperUse) (why string) {
	audience := cmp.Or(use.Get("included.client.audience"), use.Get("included.custom.audience"))
	switch {
	case !use.Is("access.token.claim"):
		return "Its audience was not in access tokens, and an ID token is for its own client only."
	case audience == "" || export.HasVariable(audience):
		return "Its audience is missing, or a placeholder."
	case p.isTied(use.scope):
		return "Its audience was only for the holders of certain roles, and here every token would have it. " +
			"Have the API check the scope, and then add the audience to the client."
	}
	p.config.Audiences = append(p.config.Audiences, audience)
	if use.optional {
		p.note("To get a token for fewer audiences, have the app name them in the resource parameter.",
			"The audience %.100q came with the optional scope %.100q. Tokens now have it unless they name others.", audience, use.scope)
	}
	return ""
}
