package saml

import (
	"cmp"
	"encoding/json"
	"strings"

	crewjam "github.com/crewjam/saml"

	"realmgate/realms/federation/internal/connector"
	"realmgate/realms/federation/upstream"
)

// attributes holds values under each attribute's name, its friendly name, and the last
// part of a name that is a URI, all in lower case.
type attributes map[string][]string

func attributesOf(assertion *crewjam.Assertion) attributes {
	exact, short := attributes{}, attributes{}
	for _, statement := range assertion.AttributeStatements {
		for _, attribute := range statement.Attributes {
			var values []string
			for _, value := range attribute.Values {
				if value.NameID != nil {
					value.Value = value.NameID.Value
				}
				values = append(values, strings.TrimSpace(value.Value))
			}
			name := strings.ToLower(attribute.Name)
			exact[name] = append(exact[name], values...)
			for _, alias := range []string{strings.ToLower(attribute.FriendlyName), name[strings.LastIndexByte(name, '/')+1:]} {
				short[alias] = append(short[alias], values...)
			}
		}
	}
	for alias, values := range short {
		if _, taken := exact[alias]; !taken && alias != "" {
			exact[alias] = values
		}
	}
	return exact
}

// first returns a value of the chosen attribute, or without a choice of the first usual one that has any.
func (a attributes) first(chosen string, usual ...string) string {
	if chosen != "" {
		usual = []string{chosen}
	}
	for _, name := range usual {
		if values := a[strings.ToLower(name)]; len(values) > 0 {
			return values[0]
		}
	}
	return ""
}

// values reads roles and groups under Microsoft's singular too. Above 150 groups Entra sends a link in their place.
func (a attributes) values(claim string) connector.Values {
	claim = strings.ToLower(claim)
	list, ok := a[claim]
	if !ok && (claim == "roles" || claim == "groups") {
		list, ok = a[strings.TrimSuffix(claim, "s")]
	}
	return connector.Values{List: list, Unknown: !ok && strings.HasSuffix(claim, "groups") && a.first("groups.link") != ""}
}

func (c Connector) identity(assertion *crewjam.Assertion) (connector.Identity, error) {
	var nameID crewjam.NameID
	if assertion.Subject != nil && assertion.Subject.NameID != nil {
		nameID = *assertion.Subject.NameID
	}
	said := attributesOf(assertion)
	who := connector.Identity{
		UserName:   said.first(c.UserNameAttribute, "username", "uid", "urn:oid:0.9.2342.19200300.100.1.1", "upn"),
		Email:      said.first(c.EmailAttribute, "email", "mail", "emailaddress", "urn:oid:0.9.2342.19200300.100.1.3"),
		GivenName:  said.first(c.GivenNameAttribute, "givenname", "firstname", "first_name", "urn:oid:2.5.4.42"),
		FamilyName: said.first(c.FamilyNameAttribute, "surname", "sn", "lastname", "last_name", "urn:oid:2.5.4.4"),
		FullName:   said.first("", "displayname", "urn:oid:2.16.840.1.113730.3.1.241"),
		Roles:      said.values(c.Claims.Roles), Groups: said.values(c.Claims.Groups),
		IssuedAt: c.notAfterNow(assertion.IssueInstant),
	}
	if attribute := c.subjectAttribute(); attribute != "" {
		who.Subject = said.first(attribute)
	} else if nameID.Format != string(crewjam.TransientNameIDFormat) {
		who.Subject = strings.TrimSpace(nameID.Value)
	}
	if !upstream.ValidSubject(who.Subject) {
		return who, connector.Fail(connector.NoSAMLSubject, nil)
	}
	if who.Email == "" && c.EmailAttribute == "" && nameID.Format == string(crewjam.EmailAddressNameIDFormat) {
		who.Email = strings.TrimSpace(nameID.Value)
	}
	// Entra names the home directory of a guest, who could have any address there.
	if home := said.first("identityprovider"); c.Entra && home != "" && home != c.Issuer {
		who.EmailTrust = connector.EmailUnverified
	}
	hint := logoutHint{NameID: nameID}
	if len(assertion.AuthnStatements) > 0 {
		who.AuthTime, hint.SessionIndex = c.notAfterNow(assertion.AuthnStatements[0].AuthnInstant), assertion.AuthnStatements[0].SessionIndex
	}
	encoded, err := json.Marshal(hint)
	who.LogoutHint = string(encoded)
	return who, err
}

// subjectAttribute is "" if the NameID is the subject.
func (c Connector) subjectAttribute() string {
	if c.Entra {
		return cmp.Or(c.SubjectAttribute, "objectidentifier")
	}
	return c.SubjectAttribute
}
