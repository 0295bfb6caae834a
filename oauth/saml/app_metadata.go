package saml

import (
	"bytes"
	"cmp"
	"encoding/xml"
	"errors"
	"regexp"
	"slices"
	"strconv"
	"strings"

	crewjam "github.com/crewjam/saml"

	"realmgate/internal/problem"
	"realmgate/internal/samlkit"
	"realmgate/internal/text"
)

const maxMetadataBytes = 512 << 10

// declaration may name an encoding that the text, which is decoded already, no longer has.
var declaration = regexp.MustCompile(`^<\?xml\s[^>]*\?>`)

// entity is what we read of an EntityDescriptor or an EntitiesDescriptor. The library's own
// types refuse a whole document over a date or an address that doesn't concern us.
type entity struct {
	XMLName xml.Name
	ID      string    `xml:"entityID,attr"`
	Roles   []appRole `xml:"SPSSODescriptor"`
	Groups  []entity  `xml:"EntitiesDescriptor"`
	Members []entity  `xml:"EntityDescriptor"`
}

type appRole struct {
	Protocols     string   `xml:"protocolSupportEnumeration,attr"`
	SignsRequests string   `xml:"AuthnRequestsSigned,attr"`
	Names         []string `xml:"Extensions>UIInfo>DisplayName"`
	Keys          []struct {
		Use          string   `xml:"use,attr"`
		Certificates []string `xml:"KeyInfo>X509Data>X509Certificate"`
	} `xml:"KeyDescriptor"`
	Logout    []endpoint `xml:"SingleLogoutService"`
	Formats   []string   `xml:"NameIDFormat"`
	Consumers []endpoint `xml:"AssertionConsumerService"`
	Requested []struct {
		Name         string `xml:",attr"`
		FriendlyName string `xml:",attr"`
		NameFormat   string `xml:",attr"`
	} `xml:"AttributeConsumingService>RequestedAttribute"`
}

type endpoint struct {
	Binding          string `xml:",attr"`
	Location         string `xml:",attr"`
	ResponseLocation string `xml:",attr"`
	Index            string `xml:"index,attr"`
	IsDefault        string `xml:"isDefault,attr"`
}

func badMetadata(format string, args ...any) error {
	return problem.Invalid("SamlApp.BadMetadata", format, args...).On("MetadataXml")
}

func isTrue(value string) bool {
	value = strings.TrimSpace(value)
	return value == "1" || strings.EqualFold(value, "true")
}

// readMetadata replaces the addresses and certificates with a document's. The app's
// name, NameID and attributes are taken only where there are none yet, and signed
// requests stay required. An entity ID that is set picks among several apps.
func (c *Config) readMetadata(document string) error {
	app, err := findEntity(document, strings.TrimSpace(c.EntityID))
	if err != nil {
		return err
	}
	role := app.Roles[0]
	c.EntityID, c.RequireSignedRequests = app.ID, c.RequireSignedRequests || isTrue(role.SignsRequests)
	if err := cmp.Or(c.readConsumers(role.Consumers), c.readKeys(role)); err != nil {
		return err
	}
	c.readLogout(role.Logout)
	if c.Name == "" && len(role.Names) > 0 {
		c.Name = text.Clip(strings.Join(strings.Fields(role.Names[0]), " "), 200)
	}
	if c.Preset == "" {
		c.readWishes(role)
	}
	return nil
}

func findEntity(document, wanted string) (entity, error) {
	if len(document) > maxMetadataBytes {
		return entity{}, badMetadata("The metadata is larger than 512 KiB. Give that of the one app, not of a whole federation.")
	}
	trimmed := strings.TrimLeft(document, "\uFEFF \t\r\n")
	// The line breaks stay, so that an error names the right line.
	skipped := strings.Count(document[:len(document)-len(trimmed)], "\n")
	content := []byte(strings.Repeat("\n", skipped) + declaration.ReplaceAllString(trimmed, ""))
	var root entity
	_, err := samlkit.Inspect(content)
	if err == nil {
		err = xml.NewDecoder(bytes.NewReader(content)).Decode(&root) //nolint:gosec // Inspect has bounded it
	}
	switch syntax, malformed := errors.AsType[*xml.SyntaxError](err); {
	case errors.Is(err, samlkit.ErrUnsafeXML):
		return entity{}, badMetadata("The metadata has a DOCTYPE, or is nested too deeply.")
	case malformed:
		return entity{}, badMetadata("The metadata is not well-formed XML: on line %d, %.100s.", syntax.Line, syntax.Msg)
	case err != nil || (root.XMLName.Local != "EntityDescriptor" && root.XMLName.Local != "EntitiesDescriptor"):
		return entity{}, badMetadata("This is not SAML metadata, which is XML with an EntityDescriptor. Give the document, not its address.")
	}
	apps := root.apps()
	switch at := slices.IndexFunc(apps, func(e entity) bool { return e.ID == wanted }); {
	case len(apps) == 0:
		return entity{}, badMetadata("The metadata describes no SAML 2.0 service provider. That of an identity provider belongs under Providers.")
	case at >= 0:
		return apps[at], nil
	case wanted != "":
		return entity{}, badMetadata("The metadata is that of %.200q, not of %.200q.", apps[0].ID, wanted)
	case len(apps) > 1:
		return entity{}, badMetadata("The metadata describes %d apps. Choose one by its entity ID, such as %.200q.", len(apps), apps[0].ID)
	}
	return apps[0], nil
}

// apps returns the entities, at any depth, that are SAML 2.0 service providers.
func (e entity) apps() (found []entity) {
	e.ID = strings.TrimSpace(e.ID)
	e.Roles = slices.DeleteFunc(e.Roles, func(r appRole) bool { return r.Protocols != "" && !strings.Contains(r.Protocols, "SAML:2.0") })
	if len(e.Roles) > 0 {
		found = append(found, e)
	}
	for _, inner := range slices.Concat(e.Members, e.Groups) {
		found = append(found, inner.apps()...)
	}
	return found
}

func withBinding(all []endpoint, binding string) []endpoint {
	return slices.DeleteFunc(slices.Clone(all), func(e endpoint) bool { return strings.TrimSpace(e.Binding) != binding })
}

// readConsumers puts the default first: the one that says so, or else the first that doesn't deny it.
func (c *Config) readConsumers(all []endpoint) error {
	consumers := withBinding(all, crewjam.HTTPPostBinding)
	if len(consumers) == 0 {
		return badMetadata("The metadata has no AssertionConsumerService with the HTTP-POST binding, and responses are only posted.")
	}
	rank := func(e endpoint) int {
		switch {
		case isTrue(e.IsDefault):
			return 0
		case e.IsDefault == "":
			return 1
		}
		return 2
	}
	slices.SortStableFunc(consumers, func(a, b endpoint) int { return rank(a) - rank(b) })
	c.ACSURLs, c.ACSIndexes = nil, nil
	for _, e := range consumers {
		c.ACSURLs = append(c.ACSURLs, strings.TrimSpace(e.Location))
		if index, err := strconv.Atoi(strings.TrimSpace(e.Index)); err == nil && index >= 0 && !slices.Contains(c.ACSIndexes, index) {
			c.ACSIndexes = append(c.ACSIndexes, index)
		}
	}
	if len(c.ACSIndexes) != len(c.ACSURLs) {
		c.ACSIndexes = nil
	}
	return nil
}

func (c *Config) readKeys(role appRole) (err error) {
	var signing, encrypting, either []string
	for _, key := range role.Keys {
		switch strings.TrimSpace(key.Use) {
		case "signing":
			signing = append(signing, key.Certificates...)
		case "encryption":
			encrypting = append(encrypting, key.Certificates...)
		default:
			either = append(either, key.Certificates...)
		}
	}
	if c.Certificates, err = cleanCertificates(slices.Concat(signing, either)...); err != nil {
		return badMetadata("A signing certificate in the metadata can't be used: %v.", err)
	}
	c.EncryptionCertificate = ""
	if usable := slices.DeleteFunc(slices.Concat(encrypting, either), func(s string) bool { return !hasRSAKey(s) }); len(usable) > 0 {
		c.EncryptionCertificate = usable[0]
	}
	return nil
}

func (c *Config) readLogout(all []endpoint) {
	c.LogoutURL, c.LogoutResponseURL, c.LogoutBinding = "", "", Redirect
	services := withBinding(all, crewjam.HTTPRedirectBinding)
	if posted := withBinding(all, crewjam.HTTPPostBinding); len(services) == 0 && len(posted) > 0 {
		services, c.LogoutBinding = posted, Post
	}
	if len(services) > 0 {
		c.LogoutURL, c.LogoutResponseURL = services[0].Location, services[0].ResponseLocation
	}
}

// usualFields has the user's field for each name, in lower case and without separators, that apps ask for it by.
var usualFields = map[string]string{
	"email": "Email", "mail": "Email", "emailaddress": "Email", "urn:oid:0.9.2342.19200300.100.1.3": "Email",
	"username": "UserName", "uid": "UserName", "urn:oid:0.9.2342.19200300.100.1.1": "UserName",
	"firstname": "Firstname", "givenname": "Firstname", "urn:oid:2.5.4.42": "Firstname",
	"lastname": "Lastname", "surname": "Lastname", "sn": "Lastname", "urn:oid:2.5.4.4": "Lastname",
	"name": "FullName", "displayname": "FullName", "cn": "FullName", "urn:oid:2.5.4.3": "FullName",
	"urn:oid:2.16.840.1.113730.3.1.241": "FullName",
}

// readWishes takes the first NameID format that we have, and those of the requested attributes whose meaning is plain.
func (c *Config) readWishes(role appRole) {
	for _, uri := range role.Formats {
		if format := formatNamed(uri); c.NameIDFormat == "" && format != "" && format != Unspecified {
			c.NameIDFormat, c.OtherNameIDFormats = format, cmp.Or(c.OtherNameIDFormats, AllowOthers)
		}
	}
	if c.Attributes != nil {
		return
	}
	plain := strings.NewReplacer("_", "", "-", "", " ", "")
	for _, wish := range role.Requested {
		a := Attribute{Name: strings.TrimSpace(wish.Name), FriendlyName: wish.FriendlyName}
		for _, name := range []string{a.Name[strings.LastIndexByte(a.Name, '/')+1:], a.FriendlyName} {
			a.Value = cmp.Or(a.Value, usualFields[plain.Replace(strings.ToLower(name))])
		}
		if format := NameFormat(strings.TrimPrefix(strings.TrimSpace(wish.NameFormat), nameFormatPrefix)); slices.Contains(nameFormats, format) {
			a.NameFormat = format
		}
		if a.Value != "" && !slices.ContainsFunc(c.Attributes, func(other Attribute) bool { return other.Name == a.Name }) {
			c.Attributes = append(c.Attributes, a)
		}
	}
}
