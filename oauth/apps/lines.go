package apps

import (
	"strings"
)

// specText is an app's lists as people read and type them, one item a line:
//
//	Roles:    invoices:editor | description
//	Groups:   invoices-editors | invoices:editor, invoices:viewer | description
//	Defaults: sam@example.com | invoices:editor
type specText struct{ Roles, Groups, Defaults string }

func (s *Spec) asText() specText {
	return specText{
		Roles:    joinLines(s.Roles, func(r Role) []string { return withDescription(r.Description, r.Name) }),
		Groups:   joinLines(s.Groups, func(g Group) []string { return withDescription(g.Description, g.Name, strings.Join(g.Roles, ", ")) }),
		Defaults: joinLines(s.DefaultPermissions, func(d DefaultPermission) []string { return []string{d.IdentityName, strings.Join(d.Roles, ", ")} }),
	}
}

func withDescription(description string, cells ...string) []string {
	if description == "" {
		return cells
	}
	return append(cells, description)
}

func joinLines[T any](items []T, cells func(T) []string) string {
	lines := make([]string, len(items))
	for i, item := range items {
		lines[i] = strings.Join(cells(item), " | ")
	}
	return strings.Join(lines, "\n")
}

// readText fills the lists from what was typed. Names may leave out the slug.
func (s *Spec) readText(roles, groups, defaults []string) error {
	slug := strings.TrimSpace(s.Slug)
	roleName := func(name string) string {
		if name = strings.TrimSpace(name); !strings.Contains(name, ":") {
			return slug + ":" + name
		}
		return name
	}
	roleNames := func(list string) (names []string) {
		for _, name := range strings.Fields(strings.ReplaceAll(list, ",", " ")) {
			names = append(names, roleName(name))
		}
		return names
	}
	for _, line := range roles {
		name, description, _ := strings.Cut(line, "|")
		s.Roles = append(s.Roles, Role{roleName(name), description})
	}
	for _, line := range groups {
		name, rest, _ := strings.Cut(line, "|")
		list, description, _ := strings.Cut(rest, "|")
		s.Groups = append(s.Groups, Group{slug + "-" + strings.TrimPrefix(name, slug+"-"), description, roleNames(list)})
	}
	for _, line := range defaults {
		bar := strings.LastIndexByte(line, '|') // a user name may have one too
		if bar < 0 {
			return invalid("default_permissions", "Give each person's roles after a bar, as in: sam@example.com | editor")
		}
		s.DefaultPermissions = append(s.DefaultPermissions, DefaultPermission{line[:bar], roleNames(line[bar+1:])})
	}
	return nil
}
