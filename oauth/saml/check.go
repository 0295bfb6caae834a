package saml

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/oauth/clients"
)

const (
	maxEntityID     = 1024
	maxAddresses    = 50
	maxCertificates = 10
	maxAttributes   = 500
	maxGroups       = 200
	maxOnly         = 1000
)

func invalid(field, format string, args ...any) error {
	return problem.Invalid("Request.Invalid", format, args...).On(field)
}

// fillDefaults gives every empty option its value, and every list at least no items.
func (c *Config) fillDefaults() {
	if c.NameIDFormat == "" { // nobody has chosen, so the app may
		c.OtherNameIDFormats = cmp.Or(c.OtherNameIDFormats, AllowOthers)
	}
	c.NameIDFormat, c.OtherNameIDFormats = cmp.Or(c.NameIDFormat, Persistent), cmp.Or(c.OtherNameIDFormats, RefuseOthers)
	c.LogoutBinding, c.Encryption = cmp.Or(c.LogoutBinding, Redirect), cmp.Or(c.Encryption, NoEncryption)
	c.Name = cmp.Or(text.Clean(c.Name), text.Clip(c.EntityID, 200))
	c.NameIDSources, c.AllowedGroups = text.CleanList(c.NameIDSources), text.CleanList(c.AllowedGroups)
	c.ACSURLs, c.ACSIndexes = slices.Clone(c.ACSURLs), append([]int{}, c.ACSIndexes...)
	if c.Attributes = slices.Clone(c.Attributes); c.Attributes == nil {
		c.Attributes = []Attribute{
			{Name: "email", Value: "Email"}, {Name: "username", Value: "UserName"},
			{Name: "firstName", Value: "Firstname"}, {Name: "lastName", Value: "Lastname"},
		}
	}
}

// check brings the options into their stored form, and reports all that is wrong with them.
func (c *Config) check() error {
	c.EntityID = strings.TrimSpace(c.EntityID)
	c.fillDefaults()
	var entityErr, presetErr, groupsErr error
	if c.EntityID == "" || len(c.EntityID) > maxEntityID || !isOneLine(c.EntityID) {
		entityErr = invalid("EntityId", "Give the app's entity ID, as one line of at most %d characters, or its metadata.", maxEntityID)
	}
	if c.Preset != "" {
		presetErr = oneOf("Preset", c.Preset, presets())
	}
	if len(c.AllowedGroups) > maxGroups {
		groupsErr = invalid("AllowedGroups", "Name at most %d groups. A group can hold others.", maxGroups)
	}
	return problem.Join(
		entityErr, presetErr, groupsErr,
		text.Line("Name", "The name", &c.Name, 200), text.Line("Description", "The description", &c.Description, 500),
		text.Line("RelayState", "The relay state", &c.RelayState, maxRelayState),
		oneOf("LogoutBinding", c.LogoutBinding, bindings), oneOf("Encryption", c.Encryption, ciphers),
		oneOf("NameIdFormat", c.NameIDFormat, nameIDFormats), oneOf("OtherNameIdFormats", c.OtherNameIDFormats, formatRules),
		c.checkNameIDSources(), c.checkAddresses(), c.checkCertificates(), c.checkAttributes())
}

func oneOf[T ~string](field string, value T, all []T) error {
	if slices.Contains(all, value) {
		return nil
	}
	return invalid(field, "%s can't be %.40q. Choose one of %s.", field, value, strings.Trim(fmt.Sprintf("%q", all), "[]"))
}

func (c *Config) checkNameIDSources() error {
	if len(c.NameIDSources) > 5 ||
		slices.ContainsFunc(c.NameIDSources, func(s string) bool { return len(s) > 2*maxEntityID || !isOneLine(s) }) {
		return invalid("NameIdSources", "Name at most 5 fields or attributes, one a line.")
	}
	return nil
}

// CheckAddress says why a browser can't be sent to an address with a SAML message.
func CheckAddress(address string) error {
	if !strings.HasPrefix(address, "https://") && !strings.HasPrefix(address, "http://") {
		return errors.New("it must start with https://")
	}
	return clients.CheckRedirectURI(address)
}

func checkAddress(field string, address *string) error {
	if *address = strings.TrimSpace(*address); *address == "" {
		return nil
	}
	if err := CheckAddress(*address); err != nil {
		return invalid(field, "%q can't be used: %v.", text.Clip(*address, 200), err)
	}
	return nil
}

func (c *Config) checkAddresses() error {
	errs := []error{
		checkAddress("LogoutUrl", &c.LogoutURL), checkAddress("LogoutResponseUrl", &c.LogoutResponseURL), checkAddress("StartUrl", &c.StartURL),
	}
	for i := range c.ACSURLs[:min(len(c.ACSURLs), maxAddresses)] {
		errs = append(errs, checkAddress("AcsUrls", &c.ACSURLs[i]))
	}
	switch indexes := slices.Compact(slices.Sorted(slices.Values(c.ACSIndexes))); {
	case len(c.ACSURLs) == 0 || len(c.ACSURLs) > maxAddresses || slices.Contains(c.ACSURLs, ""):
		errs = append(errs, invalid("AcsUrls", "Give 1 to %d addresses of the app's assertion consumer service (ACS).", maxAddresses))
	case len(indexes) > 0 && (len(indexes) != len(c.ACSURLs) || len(indexes) != len(c.ACSIndexes) || indexes[0] < 0):
		errs = append(errs, invalid("AcsIndexes", "Give each ACS URL an index of its own, from 0 up, or give none."))
	}
	if c.LogoutResponseURL != "" && c.LogoutURL == "" {
		errs = append(errs, invalid("LogoutUrl", "An address for logout responses needs a logout URL too."))
	}
	return problem.Join(errs...)
}

func (c *Config) checkCertificates() error {
	signing, err := cleanCertificates(c.Certificates...)
	switch {
	case err != nil:
		return invalid("Certificates", "A signing certificate can't be used: %v.", err)
	case len(signing) > maxCertificates:
		return invalid("Certificates", "Give at most %d certificates.", maxCertificates)
	case c.RequireSignedRequests && len(signing) == 0:
		return invalid("Certificates", "Signed requests can only be required with the app's signing certificate.")
	}
	encrypting, err := cleanCertificates(c.EncryptionCertificate)
	switch {
	case err != nil:
		return invalid("EncryptionCertificate", "The encryption certificate can't be used: %v.", err)
	case len(encrypting) > 1 || (len(encrypting) == 1 && !hasRSAKey(encrypting[0])):
		return invalid("EncryptionCertificate", "Give one certificate, with an RSA key.")
	case c.Encryption != NoEncryption && len(encrypting) == 0:
		return invalid("EncryptionCertificate", "Encryption needs the app's encryption certificate.")
	}
	c.Certificates, c.EncryptionCertificate = signing, strings.Join(encrypting, "")
	return nil
}

func (c *Config) checkAttributes() error {
	if len(c.Attributes) > maxAttributes {
		return invalid("Attributes", "An app can have at most %d attributes.", maxAttributes)
	}
	for i := range c.Attributes {
		if err := c.Attributes[i].check(); err != nil {
			return invalid(fmt.Sprintf("Attributes[%d]", i), "Attribute %d: %s", i+1, problem.From(err).Detail)
		}
	}
	return nil
}

func (a *Attribute) check() error {
	a.From, a.Only, a.IfGroup = cmp.Or(a.From, FromUser), text.CleanList(a.Only), text.Clean(a.IfGroup)
	if a.NameFormat == "" {
		if a.NameFormat = BasicName; strings.Contains(a.Name, ":") {
			a.NameFormat = URIName
		}
	}
	err := problem.Join(
		text.RequiredLine("Name", "The name", &a.Name, 256), text.Line("FriendlyName", "The friendly name", &a.FriendlyName, 256),
		text.Line("Value", "The value", &a.Value, 2048), oneOf("From", a.From, sources), oneOf("NameFormat", a.NameFormat, nameFormats))
	listsNames := a.From == FromGroups || a.From == FromRoles
	switch {
	case err != nil:
		return err
	case !isOneLine(a.Name + a.FriendlyName):
		return invalid("Name", "The name has a character that XML can't hold.")
	case a.Value == "" && !listsNames:
		return invalid("Value", "Give the text to send, or the user's field or attribute, such as Email.")
	case len(a.Only) > 0 && !listsNames:
		return invalid("Only", "A list of names to send is for groups and roles.")
	case len(a.Only) > maxOnly || !isOneLine(strings.Join(a.Only, "")):
		return invalid("Only", "Name at most %d groups or roles, one a line.", maxOnly)
	}
	return nil
}

// inXML reports whether XML can hold a character, and a signature survives it. A carriage return would be read as a line feed.
func inXML(r rune) bool { return (r >= ' ' && r != 0xFFFE && r != 0xFFFF) || r == '\n' || r == '\t' }

func isOneLine(s string) bool {
	return text.Storable(s) && !strings.ContainsFunc(s, func(r rune) bool { return r < ' ' || !inXML(r) })
}
