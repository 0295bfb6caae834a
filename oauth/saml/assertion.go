package saml

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"encoding/json"
	"regexp"
	"slices"
	"strings"
	"time"

	crewjam "github.com/crewjam/saml"

	"realmgate/oauth/access"
	"realmgate/rbac"
	"realmgate/realms/login"
	"realmgate/tenancy"
)

const (
	assertionLifetime = 5 * time.Minute
	// backdating is for an app whose clock is behind, and which allows for no difference.
	backdating = time.Minute
	maxNameID  = 256
)

var notInAWSSessionName = regexp.MustCompile(`[^\w+=,.@-]`)

// subject is the signed-in person as one app may see them.
type subject struct {
	*access.Person
	// principal has the roles and groups, less any beyond the ceiling of the sign-in.
	principal *rbac.Principal
	told      appSession
}

func (s *Service) subjectFor(ctx context.Context, app *appRow, format NameIDFormat) (*subject, error) {
	p := rbac.From(ctx)
	person, err := access.FindPerson(ctx, p.UserID)
	if err != nil {
		return nil, err
	}
	if person == nil || !app.admits(p.Access) {
		return nil, deny(ctx, app, "Saml.NotAllowed", "%s is open only to certain groups, and you are in none of them. Ask an admin for access.")
	}
	session, err := s.sessions.Get(ctx, p.CredentialID)
	if err != nil {
		return nil, err
	}
	if session == nil {
		return nil, rbac.ErrAnonymous
	}
	key, err := tenancy.Key(ctx)
	if err != nil {
		return nil, err
	}
	// Two apps can't tell from these that they have the same visitor.
	derive := func(purpose string) string {
		return "_" + hex.EncodeToString(key.MAC(purpose, []byte(session.ID+app.ID))[:20])
	}
	who := &subject{Person: person, principal: p, told: appSession{
		ID: derive("saml-session-index"), SessionID: session.ID, AppID: app.ID, UserID: p.UserID,
		NameID: derive("saml-transient"), NameIDFormat: format, ExpiresAt: session.ExpiresAt,
	}}
	if app.Config.RequireVerifiedEmail && !who.EmailVerified {
		who.Email = ""
	}
	if format == Transient {
		return who, nil
	}
	if who.told.NameID = who.nameID(&app.Config, format); who.told.NameID == "" {
		return nil, deny(ctx, app, "Saml.NoNameId",
			"%s knows people by a detail that your account lacks, such as a verified email address. Ask an admin to add it.")
	}
	return who, nil
}

// nameID returns "" if there is no value that is one person's name exactly as it stands.
func (who *subject) nameID(c *Config, format NameIDFormat) string {
	from := c.NameIDSources
	if len(from) == 0 || format != c.NameIDFormat {
		from = []string{map[NameIDFormat]string{Persistent: "Id", Email: "Email", Unspecified: "UserName"}[format]}
	}
	for _, name := range from {
		switch values := who.field(name); {
		case len(values) == 0:
		case len(values) > 1 || len(values[0]) > maxNameID || !isOneLine(values[0]) || strings.TrimSpace(values[0]) != values[0]:
			return ""
		default:
			return values[0]
		}
	}
	return ""
}

// field returns the values of a field or attribute of the user, without empty ones.
func (who *subject) field(name string) (values []string) {
	builtIn := map[string]string{
		"id": who.ID, "username": who.UserName, "email": who.Email, "firstname": who.Firstname, "lastname": who.Lastname,
		"fullname": strings.TrimSpace(who.Firstname + " " + who.Lastname),
	}
	if value, ok := builtIn[strings.ToLower(name)]; ok {
		values = []string{value}
	} else if raw := who.Attributes[name]; raw != nil {
		var items []json.RawMessage
		if json.Unmarshal(raw, &items) != nil {
			items = []json.RawMessage{raw}
		}
		for _, item := range items {
			var value string
			if json.Unmarshal(item, &value) != nil {
				value = string(item)
			}
			values = append(values, value)
		}
	}
	return slices.DeleteFunc(values, func(value string) bool { return value == "" })
}

func (who *subject) values(a Attribute) (values []string) {
	var names []string
	switch {
	case a.IfGroup != "" && !inGroup(who.principal.Access, a.IfGroup):
	case a.From == FromText:
		return []string{a.Value}
	case a.From == FromUser:
		return who.field(a.Value)
	case a.From == FromGroups:
		names = who.principal.GroupNames()
	case a.From == FromRoles:
		names = who.principal.RoleNames()
	}
	for _, name := range names {
		if rest, ok := strings.CutPrefix(name, a.Value); ok && rest != "" && (len(a.Only) == 0 || slices.Contains(a.Only, name)) {
			values = append(values, rest)
		}
	}
	return values
}

// attributes leaves out one that has no value. Values have no xsi:type, whose prefix a signed assertion can't declare.
func (who *subject) attributes(wanted []Attribute) (all []crewjam.Attribute) {
	position, sent := map[string]int{}, map[[2]string]bool{}
	for _, a := range wanted {
		for _, value := range who.values(a) {
			if value = cleanValue(a.Name, value); sent[[2]string{a.Name, value}] {
				continue
			}
			if _, there := position[a.Name]; !there {
				position[a.Name] = len(all)
				all = append(all, crewjam.Attribute{Name: a.Name, FriendlyName: a.FriendlyName, NameFormat: nameFormatPrefix + string(a.NameFormat)})
			}
			attribute := &all[position[a.Name]]
			attribute.Values, sent[[2]string{a.Name, value}] = append(attribute.Values, crewjam.AttributeValue{Value: value}), true
		}
	}
	return all
}

func cleanValue(name, value string) string {
	if name == awsSessionName { // AWS refuses the sign-in unless it is 2 to 64 of these characters
		if value = notInAWSSessionName.ReplaceAllString(value, "-"); len(value) < 2 {
			value += "-"
		}
		return value[:min(len(value), 64)]
	}
	return strings.Map(func(r rune) rune {
		if inXML(r) {
			return r
		}
		return -1
	}, value)
}

func (who *subject) class(in *signIn) string {
	switch {
	case in.Class != "":
		return in.Class
	case who.principal.ACR == login.MultiFactor:
		return multiFactorClass
	case slices.Contains(who.principal.AMR, "pwd"):
		return passwordClass
	}
	return unspecifiedClass
}

func (who *subject) assertion(response *crewjam.IdpAuthnRequest, app *appRow, in *signIn) *crewjam.Assertion {
	now, issuer := response.Now, issuerOf(response.IDP)
	assertion := &crewjam.Assertion{
		ID: newMessageID(), IssueInstant: now, Version: "2.0", Issuer: *issuer,
		Subject: &crewjam.Subject{
			NameID: who.told.name(issuer, app),
			SubjectConfirmations: []crewjam.SubjectConfirmation{{
				Method: "urn:oasis:names:tc:SAML:2.0:cm:bearer",
				SubjectConfirmationData: &crewjam.SubjectConfirmationData{
					InResponseTo: in.RequestID, NotOnOrAfter: now.Add(assertionLifetime), Recipient: in.ACS,
				},
			}},
		},
		Conditions: &crewjam.Conditions{
			NotBefore: now.Add(-backdating), NotOnOrAfter: now.Add(assertionLifetime),
			AudienceRestrictions: []crewjam.AudienceRestriction{{Audience: crewjam.Audience{Value: app.EntityID}}},
		},
		AuthnStatements: []crewjam.AuthnStatement{{
			AuthnInstant: who.principal.AuthTime.UTC(), SessionIndex: who.told.ID, SessionNotOnOrAfter: new(who.told.ExpiresAt.UTC()),
			AuthnContext: crewjam.AuthnContext{AuthnContextClassRef: &crewjam.AuthnContextClassRef{Value: who.class(in)}},
		}},
	}
	if attributes := who.attributes(app.Config.Attributes); len(attributes) > 0 { // the schema forbids an empty statement
		assertion.AttributeStatements = []crewjam.AttributeStatement{{Attributes: attributes}}
	}
	return assertion
}

func newMessageID() string { return "_" + rand.Text() }

func issuerOf(idp *crewjam.IdentityProvider) *crewjam.Issuer {
	return &crewjam.Issuer{Format: "urn:oasis:names:tc:SAML:2.0:nameid-format:entity", Value: idp.MetadataURL.String()}
}
