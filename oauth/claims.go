package oauth

import (
	"context"
	"encoding/json"
	"slices"
	"strconv"
	"strings"

	"realmgate/oauth/access"
	"realmgate/oauth/clients"
	"realmgate/rbac"
)

// Standard claims that come from the user attribute of the same name.
var (
	profileAttributes = []string{"middle_name", "nickname", "profile", "picture", "website", "gender", "birthdate", "zoneinfo", "locale"}
	addressAttributes = []string{"formatted", "street_address", "locality", "region", "postal_code", "country"}
)

// identity is a person as one client may see them under some scopes.
type identity struct {
	*access.Person
	client *clients.Client
	// scopes are those asked for, less any that need a role which the person lacks.
	scopes []string
	// named are the scopes of the claims that were asked for by name, as far as the client and the person may have them.
	named []string
	// roles and groups are read only when a claim needs them.
	roles, groups []string
	layout        keycloakRoles
}

// disclosure is what a client is to learn of a person.
type disclosure struct {
	client *clients.Client
	scopes []string
	// claims were asked for by name.
	claims         []string
	forAccessToken bool
}

// needsRoles reports whether the answer depends on the person's roles or groups.
func (d disclosure) needsRoles() bool {
	asked, c := slices.Concat(d.scopes, d.claims), d.client
	return slices.Contains(asked, scopeRoles) || slices.Contains(asked, scopeGroups) || d.needsLayout() ||
		len(c.ScopeRoles) > 0 || slices.ContainsFunc(c.ClaimMappings, clients.ClaimMapping.ListsAccess)
}

func (d disclosure) needsLayout() bool {
	return (d.forAccessToken && d.client.KeycloakClaims) || d.client.KeycloakClaimsInIDToken ||
		slices.ContainsFunc(d.client.ClaimMappings, func(m clients.ClaimMapping) bool {
			return m.Source == clients.FromRealmRoles || m.Source == clients.FromClientRoles
		})
}

// identify leaves out the roles beyond the ceiling of the sign-in.
func (p *Provider) identify(ctx context.Context, person *access.Person, ceiling rbac.Ceiling, d disclosure) (*identity, error) {
	who := &identity{Person: person, client: d.client, scopes: d.scopes, named: scopesOfClaims(d.client, d.claims)}
	if !d.needsRoles() {
		return who, nil
	}
	held, err := p.Roles.ForUser(ctx, person.ID)
	if err != nil {
		return nil, err
	}
	held = held.Within(ceiling)
	roles := held.RoleNames()
	who.scopes, who.named = d.client.ScopesFor(who.scopes, roles), d.client.ScopesFor(who.named, roles)
	who.roles, who.groups = d.client.RolesShown(roles), held.GroupNames()
	if d.needsLayout() {
		who.layout, err = p.layOutRoles(ctx, who.roles)
	}
	return who, err
}

func (who *identity) shows(scope string) bool { return slices.Contains(who.scopes, scope) }

// claims returns what the ID token or userinfo says of the person, besides sub.
func (who *identity) claims(to carrier, named []string) access.Extra {
	claims := access.Extra{}
	if to != inIDToken || !who.client.MinimalIDToken {
		claims = who.scopedClaims()
	}
	who.addNamed(claims, named)
	if who.client.KeycloakClaimsInIDToken {
		who.layout.addTo(claims)
	}
	who.addMapped(claims, to)
	return claims
}

// scopedClaims returns the claims that the scopes stand for.
func (who *identity) scopedClaims() access.Extra {
	claims := access.Extra{}
	if who.shows(scopeProfile) {
		who.addNames(claims)
		claims["updated_at"] = who.UpdatedAt.Unix()
		for _, name := range profileAttributes {
			setText(claims, name, who.text(name))
		}
	}
	if who.shows(scopeEmail) {
		who.addEmail(claims)
	}
	if number := who.text("phone_number"); number != "" && who.shows(scopePhone) {
		claims["phone_number"], claims["phone_number_verified"] = number, who.text("phone_number_verified") == "true"
	}
	if who.shows(scopeAddress) {
		address := access.Extra{}
		setText(address, "formatted", who.text("address"))
		for _, name := range addressAttributes {
			setText(address, name, who.text(name))
		}
		if len(address) > 0 {
			claims["address"] = address
		}
	}
	if who.shows(scopeRoles) {
		claims["roles"] = who.roles
	}
	if who.shows(scopeGroups) {
		claims["groups"] = who.groups
	}
	return claims
}

// describe adds to an access token what the scopes and the client's options call for.
func (who *identity) describe(token *access.Claims) {
	if who.shows(scopeRoles) {
		token.Roles = who.roles
	}
	if who.shows(scopeGroups) {
		token.Groups = who.groups
	}
	if who.client.KeycloakClaims {
		who.addNames(token.Extra)
		who.addEmail(token.Extra)
		who.layout.addTo(token.Extra)
	}
	who.addMapped(token.Extra, inAccessToken)
	// A mapping takes the place of the standard claim, since a name can't appear twice.
	if token.Extra["roles"] != nil {
		token.Roles, _ = token.Extra["roles"].([]string)
		delete(token.Extra, "roles")
	}
	if token.Extra["groups"] != nil {
		token.Groups, _ = token.Extra["groups"].([]string)
		delete(token.Extra, "groups")
	}
}

func (who *identity) addNames(claims access.Extra) {
	claims["preferred_username"] = who.UserName
	setText(claims, "name", strings.TrimSpace(who.Firstname+" "+who.Lastname))
	setText(claims, "given_name", who.Firstname)
	setText(claims, "family_name", who.Lastname)
}

func (who *identity) addEmail(claims access.Extra) {
	if who.Email != "" {
		claims["email"], claims["email_verified"] = who.Email, who.EmailVerified
	}
}

func (who *identity) field(name string) (value string, builtIn bool) {
	switch strings.ToLower(name) {
	case "id":
		return who.ID, true
	case "username":
		return who.UserName, true
	case "email":
		return who.Email, true
	case "firstname":
		return who.Firstname, true
	case "lastname":
		return who.Lastname, true
	}
	return "", false
}

// attribute returns an attribute as JSON, or nil. A list of one gives that one.
func (who *identity) attribute(name string) json.RawMessage {
	value := who.Attributes[name]
	var list []json.RawMessage
	if value != nil && json.Unmarshal(value, &list) == nil && len(list) == 1 {
		return list[0]
	}
	return value
}

// text returns an attribute that is a single string or boolean, or "".
func (who *identity) text(name string) string {
	var value any
	if raw := who.attribute(name); raw == nil || json.Unmarshal(raw, &value) != nil {
		return ""
	}
	if flag, ok := value.(bool); ok {
		return strconv.FormatBool(flag)
	}
	s, _ := value.(string)
	return s
}

// setText leaves an empty claim out, as OpenID Connect asks.
func setText(claims access.Extra, name, value string) {
	if value != "" {
		claims[name] = value
	}
}
