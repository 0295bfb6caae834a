package userlist

import (
	"strings"
	"sync"

	"realmgate/internal/sheet"
	"realmgate/realms/imports"
)

// What a column can mean. Most are named like the API's fields, so that its refusals find their cell.
const (
	colUserName   = "UserName"
	colEmail      = "Email"
	colVerified   = "EmailVerified"
	colFirst      = "Firstname"
	colLast       = "Lastname"
	colFullName   = "FullName"
	colGroups     = "Groups"
	colRoles      = "Roles"
	colActive     = "IsActive"
	colDisabled   = "Disabled"
	colControl    = "UserAccountControl"
	colExpires    = "Expires"
	colHash       = "PasswordHash"
	colAttribute  = "Attribute"
	colAttributes = "Attributes"
	colIgnored    = "Ignore"
)

// field is a meaning, its words on the page, and the headings that have it. Of two
// columns with one meaning, that whose heading comes first here is read.
type field struct{ name, label, headings string }

func fields() []field {
	return []field{
		{colIgnored, "Nothing", ""},
		{colUserName, "User name", "login, login name, logon name, sAMAccountName, account name, uid, " +
			"user principal name, preferred username, user"},
		{colEmail, "Email", "primary email, mail, email address, mail address, work email"},
		{colVerified, "The email is verified", "is email verified, verified email"},
		{colFirst, "First name", "given name, first, forename"},
		{colLast, "Last name", "surname, family name, last, sn"},
		{colFullName, "Full name", "display name, name"},
		{colGroups, "Groups", "group, group names, member of"},
		{colRoles, "Roles", "role, role names"},
		{colActive, "Can sign in", "active, enabled, is enabled, account enabled, status, account status, user status, " +
			"new status, sign-in status"},
		{colDisabled, "Is disabled", "is disabled, inactive, blocked, suspended, deactivated, archived, locked, locked out, account disabled, " +
			"block credential, block sign in, sign-in blocked, is blocked, is suspended, msDS-UserAccountDisabled"},
		{colControl, "Active Directory's account flags", ""},
		{colExpires, "Is disabled from this date", "accountExpires, account expiration date, soft deletion time stamp, deletedDateTime"},
		{colHash, "Password hash", "hash, hashed password, password digest, encrypted password, password"},
		{colAttribute, "An attribute", ""},
		{colAttributes, "Attributes, as a JSON object", "app metadata, custom attributes, custom claims, user metadata"},
	}
}

// attributeFields are the facts of a profile that every directory has, under the names that they get here.
func attributeFields() map[string]string {
	return map[string]string{
		"department": "", "company": "company name, organization", "title": "job title, employee title",
		"employeeId": "employee number", "costCenter": "", "office": "office location, physicalDeliveryOfficeName",
		"phone": "phone number, telephone number, work phone, office phone, primary phone", "mobile": "mobile phone",
		"locale": "preferred language",
	}
}

// meaning is what a heading says. A lower rank wins.
type meaning struct {
	name, attribute string
	rank            int
}

// byKey is built on first use, since most processes never import a list.
var byKey = sync.OnceValue(func() map[string]meaning {
	known := map[string]meaning{}
	add := func(m meaning, headings string) {
		for heading := range strings.SplitSeq(strings.TrimSuffix(headings, ", "), ", ") {
			m.rank++
			known[sheet.Key(heading)] = m
		}
	}
	for _, f := range fields() {
		if f.name != colIgnored && f.name != colAttribute {
			add(meaning{name: f.name}, f.name+", "+f.headings)
		}
	}
	for name, headings := range attributeFields() {
		add(meaning{name: colAttribute, attribute: name, rank: 1000}, name+", "+headings)
	}
	return known
})

// meaningOf reads a heading, which may be a path such as profile.login or user_metadata.plan.
func meaningOf(heading string) (meaning, bool) {
	if parent, child, ok := strings.Cut(heading, "."); ok && child != "" {
		switch m := byKey()[sheet.Key(parent)]; {
		case m.name == colAttributes:
			return meaning{name: colAttribute, attribute: child, rank: m.rank}, true
		case isProfile(parent):
			heading = child
		}
	}
	m, known := byKey()[sheet.Key(heading)]
	return m, known
}

// isProfile reports whether a key holds fields of the user, as Okta's profile and Google's name do.
func isProfile(key string) bool {
	key = sheet.Key(key)
	return key == "profile" || key == "user" || key == "name"
}

func offeredMeanings() (offered []imports.Meaning) {
	for _, f := range fields() {
		offered = append(offered, imports.Meaning{Name: f.name, Label: f.label})
	}
	return offered
}
