package userlist

import (
	"slices"
	"strings"

	"realmgate/internal/password"
	"realmgate/internal/problem"
	"realmgate/internal/sheet"
	"realmgate/internal/text"
	"realmgate/realms/users"
)

// The columns, named like the API's fields so that its refusals find their cell.
const (
	colUserName = "UserName"
	colEmail    = "Email"
	colFirst    = "Firstname"
	colLast     = "Lastname"
	colGroups   = "Groups"
	colRoles    = "Roles"
	colActive   = "IsActive"
	colDisabled = "Disabled"
	colHash     = "PasswordHash"
)

func columns() []sheet.Column {
	synonyms := func(list string) []string { return strings.Split(list, ", ") }
	return []sheet.Column{
		{Name: colUserName, Synonyms: synonyms("user, login, login name, logon name, account name, uid, sAMAccountName, user principal name, preferred username")},
		{Name: colEmail, Synonyms: synonyms("mail, email address, mail address, primary email, work email")},
		{Name: colFirst, Synonyms: synonyms("first, given name, forename")},
		{Name: colLast, Synonyms: synonyms("last, surname, family name, sn")},
		{Name: colGroups, Synonyms: synonyms("group, group names, member of")},
		{Name: colRoles, Synonyms: synonyms("role, role names")},
		{Name: colActive, Synonyms: synonyms("active, enabled, is enabled, account enabled, status")},
		{Name: colDisabled, Synonyms: synonyms("is disabled, inactive, blocked, suspended, deactivated")},
		{Name: colHash, Synonyms: synonyms("hash, hashed password, password digest, encrypted password, password")},
	}
}

// line is a row and what it means.
type line struct {
	sheet.Row
	// patch has nil for each column that is absent.
	patch        users.Patch
	passwordHash string
}

// parse reports every cell that has no meaning. Whether a value is allowed is for
// the users service to say.
func (l *line) parse() error {
	value := func(column string) *string {
		if cell, there := l.Cells[column]; there {
			return &cell.Text
		}
		return nil
	}
	list := func(column string) *[]string {
		if cell, there := l.Cells[column]; there {
			return new(cell.List())
		}
		return nil
	}
	l.patch = users.Patch{Email: value(colEmail), Firstname: value(colFirst), Lastname: value(colLast), Groups: list(colGroups), Roles: list(colRoles)}
	if l.Cells[colUserName].Text != "" {
		l.patch.UserName = value(colUserName)
	}
	return problem.Join(l.parseActive(), l.parseHash())
}

func (l *line) parseHash() error {
	hash := l.Cells[colHash].Text
	if hash == "" {
		return nil
	}
	if err := password.CheckHash(hash); err != nil {
		return problem.Invalid("Password.Hash", "%s Passwords in the clear are not imported; send invites instead.", err.Error()).On(colHash)
	}
	l.passwordHash = hash
	return nil
}

func (l *line) parseActive() error {
	for _, column := range []string{colActive, colDisabled} {
		word := strings.TrimSuffix(text.Fold(l.Cells[column].Text), ".")
		if word == "" {
			continue
		}
		var active bool
		switch among := func(words string) bool { return slices.Contains(strings.Fields(words), word) }; {
		case among("true yes y t 1 1.0 on wahr ja vrai oui"):
			active = column == colActive
		case among("false no n f 0 0.0 off falsch nein faux non"):
			active = column != colActive
		case among("active enabled"):
			active = true
		case among("inactive disabled blocked suspended deactivated"):
		default:
			return problem.Invalid("Request.Invalid", "%q is neither true nor false.", text.Clip(l.Cells[column].Text, 40)).On(column)
		}
		if l.patch.IsActive != nil && *l.patch.IsActive != active {
			return problem.Invalid("Request.Invalid", "This contradicts the column %s.", l.Cells[colActive].Heading).On(column)
		}
		l.patch.IsActive = &active
	}
	return nil
}

// locate names the cell that a field of the users service came from.
func (l *line) locate(field string) (int, string) {
	column, _, _ := strings.Cut(field, "[")
	if column == colUserName && l.patch.UserName == nil {
		column = colEmail
	}
	return l.Number, place(l.Number, l.Cells[column].Heading)
}
