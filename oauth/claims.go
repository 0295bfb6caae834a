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
	scopes []string
	// roles and groups are read only when a claim needs them.
	roles, groups []string
}

// identify leaves out the roles beyond the ceiling of the sign-in.
func (p *Provider) identify(
	ctx context.Context, person *access.Person, ceiling rbac.Ceiling, client *clients.Client, scopes []string, forAccessToken bool,
) (*identity, error) {
	who := &identity{Person: person, client: client, scopes: scopes}
	if !who.shows(scopeRoles) && !who.shows(scopeGroups) && (!forAccessToken || !client.KeycloakClaims) {
		return who, nil
	}
	held, err := p.Roles.ForUser(ctx, person.ID)
	held = held.Within(ceiling)
	who.roles, who.groups = held.RoleNames(), held.GroupNames()
	return who, err
}

func (who *identity) shows(scope string) bool { return slices.Contains(who.scopes, scope) }

// claims returns what an ID token says of the person, besides sub.
func (who *identity) claims() access.Extra {
	claims := who.scopedClaims()
	who.addMapped(claims, false)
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
	}
	who.addMapped(token.Extra, true)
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

func (who *identity) addMapped(claims access.Extra, forAccessToken bool) {
	for _, m := range who.client.ClaimMappings {
		if (forAccessToken && !m.InAccessToken) || clients.IsReservedClaim(m.Claim) {
			continue
		}
		if field, builtIn := who.field(m.Attribute); builtIn {
			setText(claims, m.Claim, field)
		} else if value := who.attribute(m.Attribute); value != nil {
			claims[m.Claim] = value
		}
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

type roleList struct {
	Roles []string `json:"roles"`
}

// addKeycloakClaims lays roles out as apps written for Keycloak expect them. A
// role named <client ID>:<name> goes under that client, and the rest under the realm.
func (p *Provider) addKeycloakClaims(ctx context.Context, token *access.Claims, roles []string) error {
	index, err := p.Clients.Index(ctx)
	if err != nil {
		return err
	}
	policy, err := p.Roles.Policy(ctx)
	if err != nil {
		return err
	}
	realm, byClient := roleList{Roles: []string{}}, map[string]roleList{}
	for _, role := range roles {
		if known := policy.RoleNamed(role); known != nil && known.Owner == rbac.BuiltIn {
			continue
		}
		colon := strings.LastIndexByte(role, ':')
		for colon > 0 && !index.Has(role[:colon]) {
			colon = strings.LastIndexByte(role[:colon], ':')
		}
		if colon > 0 {
			byClient[role[:colon]] = roleList{append(byClient[role[:colon]].Roles, role[colon+1:])}
		} else {
			realm.Roles = append(realm.Roles, role)
		}
	}
	token.Extra["realm_access"], token.Extra["resource_access"], token.Extra["azp"] = realm, byClient, token.ClientID
	return nil
}
