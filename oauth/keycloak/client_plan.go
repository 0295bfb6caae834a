package keycloak

import (
	"cmp"
	"fmt"
	"net/url"
	"slices"
	"strconv"
	"strings"

	"realmgate/internal/text"
	"realmgate/oauth/clients"
	"realmgate/oauth/keycloak/export"
	"realmgate/oauth/keys"
	"realmgate/realms/imports"
)

const (
	kindClient      = "client"
	maxSecretLength = 1024
	maxMappedLength = 255
	deviceGrant     = "oauth2.device.authorization.grant.enabled"
)

// isKeycloaksOwn reports whether a client is a part of Keycloak itself.
func isKeycloaksOwn(realm *export.Realm, clientID string) bool {
	return isAdminClient(realm, clientID) ||
		slices.Contains([]string{"account", "account-console", "admin-cli", "admin-permissions", "broker", "security-admin-console"}, clientID)
}

// isAdminClient reports whether a client's roles gave rights over Keycloak.
func isAdminClient(realm *export.Realm, clientID string) bool {
	return clientID == "realm-management" || (strings.HasSuffix(clientID, "-realm") &&
		slices.ContainsFunc(realm.Roles.Client[clientID], func(r export.Role) bool { return r.Name == "manage-realm" }))
}

func speaksOIDC(protocol string) bool { return protocol == "" || protocol == "openid-connect" }

func orTrue(flag *bool) bool { return flag == nil || *flag }

// clientPlan turns one of Keycloak's clients into ours. It only ever narrows what
// the client may do, or says where it can't.
type clientPlan struct {
	realm      *export.Realm
	source     *export.Client
	report     *imports.Report
	attributes settings
	// attributeNames are those that some user has.
	attributeNames map[string]bool

	config clients.Config
}

func (r *run) planClient(source *export.Client, serviceRoles []string, report *imports.Report) *clientPlan {
	p := &clientPlan{
		realm: r.realm, source: source, report: report, attributes: newSettings(source.Attributes), attributeNames: r.attributeNames,
		config: clients.Defaults(),
	}
	c := &p.config
	c.ClientID, c.IsActive, c.RequireConsent, c.KeycloakClaims = source.ClientID, orTrue(source.Enabled), source.ConsentRequired, true
	c.Name, c.Description = label(source.Name, 200), label(source.Description, 500)
	c.RequirePAR, c.RequireDPoP = p.attributes.Is("require.pushed.authorization.requests"), p.attributes.Is("dpop.bound.access.tokens")
	if source.PublicClient && !source.BearerOnly {
		c.Type = clients.Public
	}
	p.addresses()
	p.grants()
	p.authentication()
	p.tokens()
	if c.ScopeRoles = r.scopeRoles(source, serviceRoles); signsPeopleIn(source) {
		c.VisibleRoles, c.LimitRoles = r.visibleRoles(source, true)
	}
	p.scopes()
	p.noteWiderClaims()
	p.unsupported()
	p.attributes.noteRest(report, "clients["+source.ClientID+"].attributes", "Client.attributes", "Client.unusedSAML")
	return p
}

// label makes one line of a display text. A key such as ${client_account} means
// something only to Keycloak's themes.
func label(s string, limit int) string {
	if export.Masked(s) {
		return ""
	}
	return text.Clip(strings.Join(strings.Fields(s), " "), limit)
}

// note reports the client as changed: whatever part it loses, it is imported.
func (p *clientPlan) note(advice, format string, args ...any) {
	p.report.Note(imports.Altered, kindClient, p.source.ClientID, fmt.Sprintf(format, args...), advice)
}

func (p *clientPlan) addresses() {
	c, attributes := &p.config, p.attributes
	if !p.source.BearerOnly && orTrue(p.source.StandardFlowEnabled) {
		c.RedirectURIs = p.exact("redirect URI", p.source.RedirectURIs)
	}
	logouts := strings.Split(attributes.Get("post.logout.redirect.uris"), "##")
	// Before version 19 there was no such list, and the redirect URIs served.
	if slices.Contains(logouts, "+") || slices.Equal(logouts, []string{""}) {
		c.PostLogoutRedirectURIs = slices.Clone(c.RedirectURIs)
	}
	c.PostLogoutRedirectURIs = append(c.PostLogoutRedirectURIs, p.exact("post-logout redirect URI", without(logouts, "+", "-"))...)
	c.BackchannelLogoutURI = p.absolute(attributes.Get("backchannel.logout.url"))

	origins := p.exact("web origin", without(p.source.WebOrigins, "+"))
	if slices.Contains(p.source.WebOrigins, "+") {
		origins = append(origins, c.RedirectURIs...)
	}
	for _, origin := range origins {
		if u, err := url.Parse(origin); err == nil && (u.Scheme == "https" || u.Scheme == "http") {
			port := map[string]string{"https": ":443", "http": ":80"}[u.Scheme]
			c.WebOrigins = append(c.WebOrigins, u.Scheme+"://"+strings.TrimSuffix(strings.ToLower(u.Host), port))
		}
	}
}

func without(list []string, unwanted ...string) []string {
	return slices.DeleteFunc(text.CleanList(list), func(s string) bool { return slices.Contains(unwanted, s) })
}

func (p *clientPlan) absolute(address string) string {
	if strings.HasPrefix(address, "/") {
		return strings.TrimSuffix(p.source.RootURL, "/") + address
	}
	return address
}

// exact returns the addresses that can be registered, and reports each other one.
func (p *clientPlan) exact(what string, addresses []string) (usable []string) {
	for _, address := range text.CleanList(addresses) {
		address = p.absolute(address)
		switch err := clients.CheckRedirectURI(address); {
		case strings.Contains(address, "*"):
			p.note("Add each exact address that the app uses to the client.", "The %s %.300q has a wildcard.", what, address)
		case strings.Contains(address, "${"):
			p.note("Add the address that it stood for to the client.", "The %s %.300q has a placeholder.", what, address)
		case err != nil:
			p.note("Give the app an address that can be registered, and add it to the client.",
				"The %s %.300q can't be used: %v.", what, address, err)
		default:
			usable = append(usable, address)
		}
	}
	return usable
}

func (p *clientPlan) grants() {
	c, source := &p.config, p.source
	c.GrantTypes, c.RequirePKCE = []string{}, c.IsPublic() || p.attributes.Get("pkce.code.challenge.method") != ""
	if source.BearerOnly {
		return
	}
	grant := func(grantType string, wanted bool) {
		if wanted {
			c.GrantTypes = append(c.GrantTypes, grantType)
		}
	}
	browser, device := orTrue(source.StandardFlowEnabled), p.attributes.Is(deviceGrant)
	grant(clients.GrantCode, len(c.RedirectURIs) > 0)
	grant(clients.GrantDevice, device)
	grant(clients.GrantRefresh, (browser || device) && p.attributes.Get("use.refresh.tokens") != "false")
	grant(clients.GrantClientCredentials, source.ServiceAccountsEnabled && !c.IsPublic())
	grant(clients.GrantExchange, p.attributes.Is("standard.token.exchange.enabled") && !c.IsPublic())
	if browser && len(c.RedirectURIs) == 0 {
		p.note("Add an exact redirect URI to the client and turn on the authorization_code grant.",
			"No redirect URI could be kept, so signing in by browser is off.")
	}
	if browser && c.IsPublic() && p.attributes.Get("pkce.code.challenge.method") != "S256" {
		p.note("Make sure that the app sends an S256 code challenge.", "A public client now needs PKCE.")
	}
}

func (p *clientPlan) authentication() {
	c, attributes := &p.config, p.attributes
	switch method := cmp.Or(p.source.ClientAuthenticatorType, "client-secret"); {
	case c.IsPublic():
	case method == "client-jwt" && attributes.Is("use.jwks.url"):
		c.JWKSURI = p.absolute(attributes.Get("jwks.url"))
	case method == "client-jwt" && attributes.Is("use.jwks.string"):
		c.JWKS = attributes.Get("jwks.string")
	case method != "client-secret":
		p.note("Give the app the new secret, or register its public keys as a JWK Set for private_key_jwt.",
			"Its way to authenticate, %.40q, can't be kept. It gets a new secret.", method)
	case keptSecret(p.source) == "":
		p.note("Give the app the new secret. To keep the old one, export with kc.sh export, not from the admin console.",
			"Its secret is masked or missing in the export. It gets a new one.")
	}
}

// keptSecret returns the secret that the client goes on using, or "".
func keptSecret(c *export.Client) string {
	if (c.PublicClient && !c.BearerOnly) || cmp.Or(c.ClientAuthenticatorType, "client-secret") != "client-secret" ||
		export.Masked(c.Secret) || len(c.Secret) > maxSecretLength {
		return ""
	}
	return c.Secret
}

// tokens takes Keycloak's lifetimes, whose defaults are shorter than ours.
func (p *clientPlan) tokens() {
	c, attributes := &p.config, p.attributes
	seconds := func(attribute string, inRealm, standard int) int {
		own, _ := strconv.Atoi(attributes.Get(attribute))
		return cmp.Or(max(own, 0), max(inRealm, 0), standard)
	}
	c.AccessTokenSeconds = seconds("access.token.lifespan", p.realm.AccessTokenLifespan, 300)
	c.RefreshIdleSeconds = seconds("client.session.idle.timeout", cmp.Or(p.realm.ClientSessionIdleTimeout, p.realm.SsoSessionIdleTimeout), 1800)
	c.RefreshMaxSeconds = seconds("client.session.max.lifespan", cmp.Or(p.realm.ClientSessionMaxLifespan, p.realm.SsoSessionMaxLifespan), 36000)
	const fiveYears = 5 * 365 * 24 * 60 * 60
	if longest := int(keys.MaxTokenLifetime.Seconds()); c.AccessTokenSeconds > longest || max(c.RefreshIdleSeconds, c.RefreshMaxSeconds) > fiveYears {
		c.AccessTokenSeconds = min(c.AccessTokenSeconds, longest)
		c.RefreshIdleSeconds, c.RefreshMaxSeconds = min(c.RefreshIdleSeconds, fiveYears), min(c.RefreshMaxSeconds, fiveYears)
		p.note("Make sure that the app renews its tokens.", "Access tokens now last a day at most, and refresh tokens five years.")
	}
	algorithm := func(attribute string) string {
		wanted := cmp.Or(attributes.Get(attribute), p.realm.DefaultSignatureAlgorithm, "RS256")
		if wanted == "RS256" || wanted == "ES256" {
			return wanted
		}
		p.note("Have the app accept RS256, or choose ES256 for the client.", "Tokens are signed with RS256, not %.20s.", wanted)
		return "RS256"
	}
	if !attributes.Is("access.token.header.type.rfc9068") {
		c.AccessTokenType = clients.PlainJWT
	}
	c.AccessTokenAlg, c.IDTokenAlg = algorithm("access.token.signed.response.alg"), algorithm("id.token.signed.response.alg")
}

func (p *clientPlan) unsupported() {
	source, attributes := p.source, p.attributes
	set := func(names ...string) bool {
		return slices.ContainsFunc(names, func(name string) bool { return attributes.Get(name) != "" })
	}
	for _, gap := range []struct {
		found          bool
		detail, advice string
	}{
		{source.DirectAccessGrantsEnabled, "The password grant (direct access) is not supported.", "Use the authorization code or the device flow, or client credentials for a service."},
		{source.ImplicitFlowEnabled, "The implicit flow is not supported.", "Use the authorization code flow with PKCE."},
		{attributes.Is("oidc.ciba.grant.enabled"), "The CIBA grant is not supported.", "Use the device flow."},
		{source.AuthorizationServicesEnabled, "Authorization services (resources, policies, permissions) are not supported.", "Decide on access in the app, from the roles in the token."},
		{len(source.AuthenticationFlowBindingOverrides) > 0, "Its own authentication flow is not kept. Every active user can sign in to it.", "If the flow limited access, check roles in the app. For a second factor, have the app send acr_values."},
		{source.AdminURL != "" && p.config.BackchannelLogoutURI == "", "Its admin URL is not called at a logout.",
			"If the app relied on that, give the client a back-channel logout URI."},
		{set("frontchannel.logout.url"), "Front-channel logout is not supported.", "Give the client a back-channel logout URI."},
		{attributes.Is("tls.client.certificate.bound.access.tokens"), "Tokens are not bound to a client certificate.", "Require DPoP for the client."},
		{set("id.token.encrypted.response.alg", "user.info.encrypted.response.alg", "user.info.response.signature.alg"), "ID tokens are not encrypted, and userinfo is plain JSON.", "Turn these off in the app."},
		{set("default.acr.values", "minimum.acr.value"), "Its default or minimum authentication level is not kept.", "Have the app send acr_values and check acr."},
	} {
		if gap.found {
			p.note(gap.advice, "%s", gap.detail)
		}
	}
	for _, policy := range source.AuthorizationSettings.Policies {
		kind := "authorization policy"
		if policy.Type == "js" || strings.HasPrefix(policy.Type, "script-") {
			kind = "script policy"
		}
		p.report.Note(imports.LeftOut, kind, source.ClientID+": "+policy.Name, "It is not evaluated.", "Move the rule into the app.")
	}
}
