package keycloak

import (
	"slices"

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

// closedScopes returns the scopes of a client that somebody would get here without
// the role that Keycloak asked for. Every user has the role of offline_access.
func (r *run) closedScopes(c *export.Client, serviceRoles []string) (closed []string) {
	standard, optional := scopesOf(r.realm, c)
	for _, scope := range without(slices.Concat(standard, optional), "offline_access") {
		refs := r.roleScopes[scopeOwner{scope: scope}]
		needed, _ := r.expand(slices.Clone(refs))
		if len(refs) > 0 && (signsPeopleIn(c) || len(among(serviceRoles, needed)) == 0) {
			closed = append(closed, scope)
		}
	}
	return closed
}

// inScope returns those of the roles that Keycloak put in a client's tokens.
func (r *run) inScope(c *export.Client, roles []string) []string {
	if orTrue(c.FullScopeAllowed) {
		return roles
	}
	refs := slices.Clone(r.roleScopes[scopeOwner{client: c.ClientID}])
	standard, _ := scopesOf(r.realm, c)
	for _, scope := range standard {
		refs = append(refs, r.roleScopes[scopeOwner{scope: scope}]...)
	}
	for _, own := range r.realm.Roles.Client[c.ClientID] {
		refs = append(refs, roleRef{c.ClientID, own.Name})
	}
	allowed, _ := r.expand(refs)
	return among(roles, allowed)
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
	if !orTrue(p.source.FullScopeAllowed) {
		p.note("If the app must not see or use other roles, turn off KeycloakClaims for the client and take away its scope roles.",
			"Its tokens had only the roles in its scope. They now list all of the user's roles.")
	}
	if slices.ContainsFunc([]string{"profile", "email", "roles"}, func(scope string) bool { return !slices.Contains(p.config.DefaultScopes, scope) }) {
		p.note("If the app must not see them, turn off KeycloakClaims for the client.",
			"It lacks one of the default scopes profile, email and roles. Its access tokens now have the user's names, email and roles all the same.")
	}
}
