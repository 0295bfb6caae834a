package keycloak

import (
	"fmt"
	"slices"

	"realmgate/oauth/clients"
	"realmgate/oauth/keycloak/export"
	"realmgate/realms/imports"
)

const inTokenScope = "include.in.token.scope"

var (
	// openIDScopes have their meaning here without any mapper.
	openIDScopes = []string{"openid", "profile", "email", "phone", "address", "roles", "groups", "offline_access"}
	// plumbingScopes only switch on what our tokens always have. An app may ask for them, and no token of Keycloak's names them.
	plumbingScopes = []string{"web-origins", "acr", "basic", "service_account"}
	samlScopes     = []string{"role_list", "saml_organization"}
)

// mapperUse is a mapper as one client gets it.
type mapperUse struct {
	export.Mapper
	settings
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
	return []string{"profile", "email", "roles", "web-origins", "acr", "basic", "role_list"}, []string{"address", "phone", "offline_access"}
}

// mappersOf returns those that always apply first.
func mappersOf(realm *export.Realm, c *export.Client) (uses []mapperUse) {
	for _, m := range c.ProtocolMappers {
		uses = append(uses, mapperUse{Mapper: m, settings: newSettings(m.Config)})
	}
	standard, optional := scopesOf(realm, c)
	for i, names := range [][]string{standard, without(optional, standard...)} {
		for _, scope := range realm.ClientScopes {
			if speaksOIDC(scope.Protocol) == speaksOIDC(c.Protocol) && slices.Contains(names, scope.Name) {
				for _, m := range scope.ProtocolMappers {
					uses = append(uses, mapperUse{Mapper: m, settings: newSettings(m.Config), scope: scope.Name, optional: i == 1})
				}
			}
		}
	}
	return uses
}

// settle reports a mapper that was left out and why, or else any setting of it that was not read.
func (use mapperUse) settle(report *imports.Report, clientID, why, advice string) {
	owner, path := "client "+clientID, "clients["+clientID+"]"
	if use.scope != "" {
		owner, path = "scope "+use.scope, "clientScopes["+use.scope+"]"
	}
	if why != "" {
		report.Note(imports.LeftOut, "mapper", fmt.Sprintf("%s (%s)", use.Name, owner), why, advice)
	} else {
		use.noteRest(report, path+".protocolMappers["+use.Name+"].config", "Mapper.config")
	}
}

func (p *clientPlan) scopes() {
	c := &p.config
	c.Scopes = []string{}
	if p.source.BearerOnly {
		return
	}
	standard, optional := scopesOf(p.realm, p.source)
	foreign, unnamed := slices.Clone(samlScopes), slices.Clone(plumbingScopes)
	for _, scope := range p.realm.ClientScopes {
		if !speaksOIDC(scope.Protocol) {
			foreign = append(foreign, scope.Name)
		} else if scope.Attributes.Get(inTokenScope) == "false" && !slices.Contains(openIDScopes, scope.Name) && !p.isTied(scope.Name) {
			unnamed = append(unnamed, scope.Name) // its mappers apply all the same
		}
	}
	c.Scopes = without(slices.Concat([]string{"openid"}, standard, optional), foreign...)
	c.DefaultScopes = without(standard, slices.Concat(foreign, unnamed)...)
	for _, use := range mappersOf(p.realm, p.source) {
		use.settle(p.report, p.source.ClientID, p.translate(use),
			"If an app needs the claim, store it as a user attribute and map that on the client, or have the app read a standard claim.")
	}
	if c.HasGrant(clients.GrantRefresh) && slices.Contains(c.Scopes, "offline_access") {
		p.note("For an app that works offline, raise RefreshIdleSeconds and RefreshMaxSeconds on the client.",
			"Offline tokens last as long as other refresh tokens, which keep Keycloak's session limits.")
	}
}

// isTied reports whether only the holders of certain roles get a scope.
func (p *clientPlan) isTied(scope string) bool {
	return slices.ContainsFunc(p.config.ScopeRoles, func(rule clients.ScopeRole) bool { return rule.Scope == scope })
}
