package keycloak

import (
	"slices"

	"realmgate/oauth/clients"
	"realmgate/oauth/keycloak/export"
)

// scopeOwner is a client or a client scope.
type scopeOwner struct{ client, scope string }

// roleScopes reads the scope mappings, which Keycloak uses in two ways. A client
// without full scope gets only those roles in its tokens, and a client scope that
// has any is granted only to their holders.
func roleScopes(realm *export.Realm) map[scopeOwner][]roleRef {
	byOwner := map[scopeOwner][]roleRef{}
	add := func(roleClient string, mappings []export.ScopeMapping) {
		for _, m := range mappings {
			owner := scopeOwner{m.Client, m.ClientScope}
			for _, name := range m.Roles {
				byOwner[owner] = append(byOwner[owner], roleRef{roleClient, name})
			}
		}
	}
	add("", realm.ScopeMappings)
	for client, mappings := range realm.ClientScopeMappings {
		add(client, mappings)
	}
	return byOwner
}

func signsPeopleIn(c *export.Client) bool {
	return !c.BearerOnly && (orTrue(c.StandardFlowEnabled) || c.Attributes.Is(deviceGrant))
}

// scopeRoles returns the rules for those of a client's scopes that Keycloak kept for the holders of
// a role. A service that holds the role needs no rule, and every user has the role of offline_access.
func (r *run) scopeRoles(c *export.Client, serviceRoles []string) (rules []clients.ScopeRole) {
	standard, optional := scopesOf(r.realm, c)
	for _, scope := range without(slices.Concat(standard, optional), "openid", "offline_access") {
		refs := r.roleScopes[scopeOwner{scope: scope}]
		needed, _ := r.expand(slices.Clone(refs))
		if len(refs) > 0 && !c.BearerOnly && (signsPeopleIn(c) || len(among(serviceRoles, needed)) == 0) {
			rules = append(rules, clients.ScopeRole{Scope: scope, Roles: needed})
		}
	}
	return rules
}

// visibleRoles returns, sorted, the roles that Keycloak let a client without full scope see.
// It added those of an optional scope only when that was asked for.
func (r *run) visibleRoles(c *export.Client, withOptional bool) (names []string, limited bool) {
	if orTrue(c.FullScopeAllowed) {
		return nil, false
	}
	refs := slices.Clone(r.roleScopes[scopeOwner{client: c.ClientID}])
	scopes, optional := scopesOf(r.realm, c)
	if withOptional {
		scopes = slices.Concat(scopes, without(optional, "offline_access"))
	}
	for _, scope := range scopes {
		refs = append(refs, r.roleScopes[scopeOwner{scope: scope}]...)
	}
	for _, own := range r.realm.Roles.Client[c.ClientID] {
		refs = append(refs, roleRef{c.ClientID, own.Name})
	}
	names, _ = r.expand(refs)
	return names, true
}

// inScope returns those of a service's roles that Keycloak put in its tokens. Where people
// sign in too, ScopeRoles apply to the service as well, so it keeps the roles that they ask for.
func (r *run) inScope(c *export.Client, roles []string) []string {
	if visible, limited := r.visibleRoles(c, signsPeopleIn(c)); limited {
		return among(roles, visible)
	}
	return roles
}

// among returns the names that a sorted list has.
func among(names, sorted []string) []string {
	return slices.DeleteFunc(slices.Clone(names), func(name string) bool {
		_, found := slices.BinarySearch(sorted, name)
		return !found
	})
}

// noteWiderClaims says where people's tokens now tell more than they did.
func (p *clientPlan) noteWiderClaims() {
	if !signsPeopleIn(p.source) {
		return
	}
	_, optional := scopesOf(p.realm, p.source)
	if p.config.LimitRoles && slices.ContainsFunc(optional, p.isTied) {
		p.note("If the app must not see them, take them out of the client's VisibleRoles.",
			"The roles of its optional scopes are now in their holders' tokens even when the scope is not asked for.")
	}
	if slices.ContainsFunc([]string{"profile", "email", "roles"}, func(scope string) bool { return !slices.Contains(p.config.DefaultScopes, scope) }) {
		p.note("If the app must not see them, turn off KeycloakClaims for the client.",
			"It lacks one of the default scopes profile, email and roles. Its access tokens now have the user's names, email and roles all the same.")
	}
}
