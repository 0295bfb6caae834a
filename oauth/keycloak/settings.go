package keycloak

import (
	"maps"
	"slices"

	"realmgate/oauth/keycloak/export"
	"realmgate/realms/imports"
)

// settings is one of an export's free-form maps. It remembers which keys were asked for, so that the report can name the others.
type settings struct {
	values export.Config
	asked  map[string]bool
}

func newSettings(values export.Config) settings { return settings{values, map[string]bool{}} }

// componentSettings takes each key's first value.
func componentSettings(c *export.Component) settings {
	values := export.Config{}
	for key := range c.Config {
		values[key] = export.Scalar(c.Config.First(key))
	}
	return newSettings(values)
}

func (s settings) Get(key string) string {
	s.asked[key] = true
	return s.values.Get(key)
}

func (s settings) Is(key string) bool {
	s.asked[key] = true
	return s.values.Is(key)
}

// noteRest reports each key under a path that nobody asked for, and that matters for all of these kinds of map.
func (s settings) noteRest(report *imports.Report, path string, kinds ...string) {
	for _, key := range slices.Sorted(maps.Keys(s.values)) {
		if !s.asked[key] && !slices.ContainsFunc(kinds, func(kind string) bool { return !export.Matters(kind, key, s.values.Get(key)) }) {
			noteUnread(report, path+"."+key)
		}
	}
}

func noteUnread(report *imports.Report, path string) {
	report.Note(imports.LeftOut, "key", path, "The import does not read this key of the export, so it has no effect here.",
		"Look up what it did in Keycloak, and whether an app or a person relies on that.")
}

func (r *run) noteKeys() {
	for _, path := range r.source.Unread {
		noteUnread(r.report, path)
	}
	newSettings(r.realm.Attributes).noteRest(r.report, "attributes", "Realm.attributes")
	for _, scope := range r.realm.ClientScopes {
		attributes := newSettings(scope.Attributes)
		attributes.Get(inTokenScope)
		attributes.noteRest(r.report, "clientScopes["+scope.Name+"].attributes", "ClientScope.attributes")
	}
	for _, path := range r.source.Variables {
		r.report.Note(imports.LeftOut, "placeholder", path, "It holds a placeholder, which Keycloak fills in from its environment or vault.",
			fillIn)
	}
}

const fillIn = "Write the value into the file, and import again."

// isVariable reports and refuses something whose name is a placeholder, and would be taken for a name.
func (r *run) isVariable(kind string, names ...string) bool {
	found := slices.ContainsFunc(names, export.HasVariable)
	if found {
		r.report.Note(imports.LeftOut, kind, names[0], "Its name or ID is a placeholder.", fillIn)
	}
	return found
}
