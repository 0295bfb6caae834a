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

// carrier is one of the three places where a claim can go.
type carrier int

const (
	inIDToken carrier = iota
	inUserinfo
	inAccessToken
)

func carries(to carrier, m clients.ClaimMapping, scopes []string) bool {
	wanted := [...]bool{inIDToken: !m.OmitFromIDToken, inUserinfo: !m.OmitFromUserinfo, inAccessToken: m.InAccessToken}
	return wanted[to] && !m.IsReserved() && (m.Scope == "" || slices.Contains(scopes, m.Scope))
}

func (who *identity) addMapped(claims access.Extra, to carrier) {
	for _, m := range who.client.ClaimMappings {
		if !carries(to, m, who.scopes) {
			continue
		}
		if m.ListsAccess() {
			claims[m.Claim] = append([]string{}, who.list(m)...)
		} else if value := shaped(who.value(m), m.As); value != nil {
			claims[m.Claim] = value
		}
	}
}

// addFixedValues gives a client's own token the mappings that need no person.
func addFixedValues(token *access.Claims, client *clients.Client) {
	for _, m := range client.ClaimMappings {
		if m.Source != clients.FromValue || !carries(inAccessToken, m, token.Scopes) {
			continue
		}
		if value := shaped(jsonText(m.Attribute), m.As); value != nil {
			token.Extra[m.Claim] = value
		}
	}
}

func (who *identity) list(m clients.ClaimMapping) []string {
	switch m.Source {
	case clients.FromGroups:
		return who.groups
	case clients.FromRoles:
		return who.roles
	case clients.FromRealmRoles:
		return who.layout.realm.Roles
	case clients.FromClientRoles:
		return who.layout.byClient[m.Attribute].Roles
	}
	return nil
}

// value returns nil where the person has none.
func (who *identity) value(m clients.ClaimMapping) json.RawMessage {
	if m.Source == clients.FromValue {
		return jsonText(m.Attribute)
	}
	if field, builtIn := who.field(m.Attribute); builtIn {
		return jsonText(field)
	}
	return who.attribute(m.Attribute)
}

func jsonText(s string) json.RawMessage {
	if s == "" {
		return nil
	}
	quoted, _ := json.Marshal(s) // a string always encodes
	return quoted
}

// shaped returns nil for a value that can't take the shape.
func shaped(value json.RawMessage, as clients.Shape) json.RawMessage {
	switch {
	case len(value) == 0:
		return nil
	case as == "" || (as == clients.AsList && value[0] == '['):
		return value
	case as == clients.AsList:
		return slices.Concat([]byte{'['}, value, []byte{']'})
	case as == clients.AsNumber:
		var number json.Number // it takes a number in quotes too
		if json.Unmarshal(value, &number) == nil && number != "" {
			return json.RawMessage(number)
		}
	case as == clients.AsBoolean:
		if flag, err := strconv.ParseBool(strings.Trim(string(value), `"`)); err == nil {
			return strconv.AppendBool(nil, flag)
		}
	}
	return nil
}

type roleList struct {
	Roles []string `json:"roles"`
}

// keycloakRoles is roles as apps written for Keycloak expect them.
type keycloakRoles struct {
	realm    roleList
	byClient map[string]roleList
}

func (k keycloakRoles) addTo(claims access.Extra) {
	claims["realm_access"], claims["resource_access"] = k.realm, k.byClient
}

// layOutRoles puts a role named <client ID>:<name> under that client, and the rest under the realm.
func (p *Provider) layOutRoles(ctx context.Context, roles []string) (keycloakRoles, error) {
	k := keycloakRoles{roleList{Roles: []string{}}, map[string]roleList{}}
	index, err := p.Clients.Index(ctx)
	if err != nil {
		return k, err
	}
	policy, err := p.Roles.Policy(ctx)
	if err != nil {
		return k, err
	}
	for _, role := range roles {
		if known := policy.RoleNamed(role); known != nil && known.Owner == rbac.BuiltIn {
			continue
		}
		colon := strings.LastIndexByte(role, ':')
		for colon > 0 && !index.Has(role[:colon]) {
			colon = strings.LastIndexByte(role[:colon], ':')
		}
		if colon > 0 {
			k.byClient[role[:colon]] = roleList{append(k.byClient[role[:colon]].Roles, role[colon+1:])}
		} else {
			k.realm.Roles = append(k.realm.Roles, role)
		}
	}
	return k, nil
}

// withholdServiceName keeps a person who has chosen a service's name from passing for it.
func (p *Provider) withholdServiceName(ctx context.Context, token *access.Claims, userName string) error {
	if token.Extra["preferred_username"] == nil {
		return nil
	}
	index, err := p.Clients.Index(ctx)
	if err == nil && index.HasServiceName(strings.ToLower(userName)) {
		delete(token.Extra, "preferred_username")
	}
	return err
}
