package keycloak

import (
	"context"
	"maps"
	"slices"
	"strings"

	"realmgate/internal/text"
	"realmgate/oauth/keycloak/export"
	"realmgate/rbac"
	"realmgate/realms/imports"
)

const (
	kindGroup    = "group"
	maxPathBytes = 4096
)

type group struct {
	source *export.Group
	parent *group
	// name is empty for a group that is left out.
	name     string
	wasAdmin bool
}

// groupPath takes a path with or without its first slash, and with the slashes in
// names escaped or not.
func groupPath(path string) string {
	return "/" + strings.TrimPrefix(strings.ReplaceAll(path, "~/", "/"), "/")
}

func (r *run) collectGroups() {
	r.groups = map[string]*group{}
	var walk func(list []export.Group, parent *group, above string)
	walk = func(list []export.Group, parent *group, above string) {
		for i := range list {
			path := above + "/" + list[i].Name
			g := &group{source: &list[i], parent: parent}
			if r.isVariable(kindGroup, path) {
				continue
			}
			if len(path) > maxPathBytes || r.groups[path] != nil {
				r.report.Note(imports.LeftOut, kindGroup, path, "Its path is too long, or is also that of another group. The groups below it are left out too.",
					"Rename it in Keycloak, export and import again.")
				continue
			}
			r.groups[path] = g
			walk(list[i].SubGroups, g, path)
		}
	}
	walk(r.realm.Groups, nil, "")
}

// tokensHavePaths reports whether an app gets groups as /a/b and not as b.
func (r *run) tokensHavePaths() bool {
	return slices.ContainsFunc(r.realm.Clients, func(c export.Client) bool {
		return slices.ContainsFunc(mappersOf(r.realm, &c), func(m mapperUse) bool {
			return (m.ProtocolMapper == groupMapper || m.ProtocolMapper == samlGroupMapper) && m.Is("full.path")
		})
	})
}

func (r *run) importGroups(ctx context.Context, creator rbac.Creator) error {
	byPath, namesakes, claimed := r.tokensHavePaths(), map[string]int{}, map[string]bool{}
	for _, g := range r.groups {
		namesakes[text.Fold(g.source.Name)]++
	}
	// A group of ours that gives rights must never gain members by its name.
	free := func(name string) bool {
		existing := creator.Policy.GroupNamed(name)
		return !claimed[text.Fold(name)] &&
			(existing == nil || (existing.Owner == "" && existing.Name == name && !creator.Policy.Access(nil, []string{existing.ID}).IsAdmin()))
	}
	// A path sorts after the paths above it.
	for _, path := range slices.Sorted(maps.Keys(r.groups)) {
		g := r.groups[path]
		own := text.Clean(g.source.Name)
		name := own
		if byPath || namesakes[text.Fold(own)] > 1 || !free(own) {
			name = firstFree(text.Clean(path), free)
		}
		switch claimed[text.Fold(name)] = true; {
		case byPath && name == path:
			r.report.Note(imports.Altered, kindGroup, name, "It is named by its path, as a client's tokens had it. Every client now gets that name.", "Check the apps that expect the short name.")
		case name != own:
			r.report.Note(imports.Altered, kindGroup, own+" → "+name, "Its name is another group's too, so it has a new one. It gives no admin rights.",
				"Have the apps that check this group accept the new name.")
		}
		if err := r.importGroup(ctx, creator, g, name); err != nil {
			return err
		}
	}
	return nil
}

func (r *run) importGroup(ctx context.Context, creator rbac.Creator, g *group, name string) error {
	spec := rbac.GroupSpec{Name: name, Description: label(g.source.Description, 500)}
	spec.Roles, g.wasAdmin = r.held(g.source.Grants)
	if g.parent != nil {
		spec.Groups, g.wasAdmin = text.CleanList([]string{g.parent.name}), g.wasAdmin || g.parent.wasAdmin
	}
	if existing := creator.Policy.GroupNamed(name); existing != nil {
		held := creator.Policy.GroupSpec(existing)
		r.report.Add(imports.Keep, kindGroup, name)
		if !slices.Equal(held.Roles, spec.Roles) || !slices.Equal(held.Groups, spec.Groups) {
			r.report.Note(imports.Altered, kindGroup, name, "It is already here with other roles or in other groups. New members get what it has here.", "Check its roles before people sign in.")
		}
	} else if err := creator.Group(ctx, spec); err != nil {
		return r.refused(kindGroup, name, err)
	} else {
		r.report.Add(imports.Create, kindGroup, name)
	}
	if g.name = name; len(g.source.Attributes) > 0 {
		r.report.Note(imports.LeftOut, "group attributes", name, "Groups have no attributes here.", "If a claim came from one, set it on the members.")
	}
	return nil
}
