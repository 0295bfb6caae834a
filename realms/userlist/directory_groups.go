package userlist

import (
	"encoding/json"
	"slices"
	"strings"

	"github.com/go-ldap/ldap/v3"

	"realmgate/internal/text"
	"realmgate/realms/imports"
)

// commonNames returns the names of groups that are written as distinguished names, or nil for any other list.
func commonNames(cell string) (names []string) {
	var items []string
	if json.Unmarshal([]byte(cell), &items) != nil {
		items = strings.Split(cell, ";")
	}
	for _, item := range text.CleanList(items) {
		dn, err := ldap.ParseDN(strings.ReplaceAll(item, `\\`, `\`)) // csvde doubles the backslashes
		if err != nil || len(dn.RDNs) < 2 || !strings.EqualFold(dn.RDNs[0].Attributes[0].Type, "CN") {
			return nil
		}
		names = append(names, dn.RDNs[0].Attributes[0].Value)
	}
	return names
}

// fitDirectoryGroups keeps, of a directory's groups, those that the realm has. One that gives a
// permission is neither joined nor left: a domain's Administrators are not the realm's.
func (r *run) fitDirectoryGroups(l *line, held []string) {
	cell, there := l.Cells[colGroups]
	names := commonNames(cell.Text)
	if names == nil && !(there && l.foreign && cell.Text == "") {
		return
	}
	kept := slices.DeleteFunc(slices.Clone(held), func(name string) bool {
		_, admin := r.bulk.Group(name)
		return !admin
	})
	for _, name := range names {
		switch exists, admin := r.bulk.Group(name); {
		case !exists:
			r.report.Note(imports.LeftOut, "group", name, "The realm has no group of this name.",
				"To bring its members, add the group and import again.")
		case admin:
			r.report.Note(imports.LeftOut, "group", name, "The realm's group of this name gives admin rights.",
				"Add its members on the group's page.")
		default:
			kept = append(kept, name)
		}
	}
	l.patch.Groups = new(text.CleanList(kept))
}
