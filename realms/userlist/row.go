package userlist

import (
	"cmp"
	"encoding/json"
	"maps"
	"strings"
	"time"

	"realmgate/internal/password"
	"realmgate/internal/problem"
	"realmgate/internal/sheet"
	"realmgate/internal/text"
	"realmgate/realms/users"
)

// line is a row and what it means.
type line struct {
	Number int
	// Cells has an entry, by meaning, for each column of the row that is neither a state nor an attribute.
	Cells              map[string]sheet.Cell
	states, attributes []claim
	// foreign is set if another system wrote the list, and skipped says why the row is left out.
	foreign bool
	skipped string

	// patch has nil for each column that is absent.
	patch         users.Patch
	passwordHash  string
	stateWithheld bool
}

// parse reports every cell that has no meaning. Whether a value is allowed is for
// the users service to say.
func (l *line) parse(now time.Time) error {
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
	return problem.Join(l.parseState(now), l.parseVerified(), l.parseHash())
}

func (l *line) parseVerified() error {
	cell := l.Cells[colVerified].Text
	if cell == "" {
		return nil
	}
	verified, certain := truth(cell)
	if !certain {
		return problem.Invalid("Request.Invalid", "%q is neither true nor false.", text.Clip(cell, 40)).On(colVerified)
	}
	l.patch.EmailVerified = &verified
	return nil
}

func (l *line) parseHash() error {
	hash := l.Cells[colHash].Text
	if strings.Trim(hash, "*") == "" {
		return nil
	}
	if err := password.CheckHash(hash); err != nil {
		return problem.Invalid("Password.Hash", "%s Passwords in the clear are not imported; send invites instead.", err.Error()).On(colHash)
	}
	l.passwordHash = hash
	return nil
}

// newEmail is the address of a user who is made from the row. A list without that column
// may have it as the user name, unless that is the stand-in which Entra gives a guest.
func (l *line) newEmail() string {
	name := l.Cells[colUserName].Text
	if l.patch.Email == nil && strings.Contains(name, ".") && text.Email("", &name) == nil && !strings.Contains(name, "#EXT#") {
		return name
	}
	return l.Cells[colEmail].Text
}

// fallBackOnFullName splits a full name where the row has no first or last name.
// A split is a guess, so it never replaces a name that a user has.
func (l *line) fallBackOnFullName(has users.Profile) {
	full := l.Cells[colFullName].Text
	if full == "" || strings.Contains(full, "@") || l.Cells[colFirst].Text+l.Cells[colLast].Text != "" {
		return
	}
	if l.patch.Firstname, l.patch.Lastname = nil, nil; has.FullName() != "" {
		return
	}
	last, first, inverted := strings.Cut(full, ", ")
	if space := strings.LastIndexByte(full, ' '); !inverted && space > 0 {
		first, last = full[:space], full[space+1:]
	} else if !inverted {
		first, last = full, ""
	}
	l.patch.Firstname, l.patch.Lastname = &first, &last
}

// withAttributes returns a user's attributes with those of the row, or nil if it has none. An empty cell removes one.
func (l *line) withAttributes(has users.Attributes) users.Attributes {
	if len(l.attributes) == 0 {
		return nil
	}
	all := users.Attributes{}
	maps.Copy(all, has)
	for _, c := range l.attributes {
		switch {
		case c.Raw != nil:
			all[c.attribute], _ = json.Marshal(c.Raw) // without its layout, as it will be stored
		case c.Text != "":
			all[c.attribute], _ = json.Marshal(c.Text)
		default:
			delete(all, c.attribute)
		}
	}
	return all
}

// locate names the cell that a field of the users service came from. A state's refusal names its own heading.
func (l *line) locate(field string) (int, string) {
	for _, c := range l.states {
		if c.heading == field {
			return l.Number, place(l.Number, field)
		}
	}
	column, _, _ := strings.Cut(field, "[")
	if column == colUserName && l.patch.UserName == nil {
		column = colEmail
	}
	heading := l.Cells[column].Heading
	if column == colFirst || column == colLast {
		heading = cmp.Or(heading, l.Cells[colFullName].Heading)
	}
	return l.Number, place(l.Number, heading)
}
