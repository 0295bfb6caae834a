package export

import (
	"encoding/json"
	"maps"
	"reflect"
	"regexp"
	"slices"
	"strings"
	"sync"
)

const (
	maxFindings   = 5000
	maxPathLength = 250
)

// variable is what Keycloak fills in from its environment or vault. Other ${…} are keys of its themes.
var variable = regexp.MustCompile(`\$\{(?:[A-Z][A-Z0-9_]*|(?:env|vault)\.[^:}]+)(?::[^}]*)?\}`)

// HasVariable reports whether a text stands for another that only Keycloak's environment knew.
func HasVariable(s string) bool { return strings.Contains(s, "${") && variable.MatchString(s) }

// findings holds paths such as clients[web].adminUrl. It keeps no value, which could be a secret.
type findings struct {
	unread, variables map[string]bool
	// overflowed is set once a path had to be dropped.
	overflowed bool
}

func newFindings() *findings {
	return &findings{unread: map[string]bool{}, variables: map[string]bool{}}
}

func (f *findings) add(to map[string]bool, path string) {
	if len(to) < maxFindings {
		to[path[:min(len(path), maxPathLength)]] = true
	} else if !to[path] {
		f.overflowed = true
	}
}

func (f *findings) take(other *findings) {
	for _, path := range slices.Sorted(maps.Keys(other.unread)) {
		f.add(f.unread, path)
	}
	for _, path := range slices.Sorted(maps.Keys(other.variables)) {
		f.add(f.variables, path)
	}
	f.overflowed = f.overflowed || other.overflowed
}

// fieldTypes caches the fields of each struct of the model, by their names in lower case.
var fieldTypes sync.Map

func fieldsOf(t reflect.Type) map[string]reflect.Type {
	if known, ok := fieldTypes.Load(t); ok {
		return known.(map[string]reflect.Type) //nolint:forcetypeassert // nothing else is stored
	}
	fields := map[string]reflect.Type{}
	for _, field := range reflect.VisibleFields(t) {
		if !field.Anonymous && field.Tag.Get("json") != "-" {
			fields[strings.ToLower(field.Name)] = field.Type
		}
	}
	fieldTypes.Store(t, fields)
	return fields
}

// member looks at one key of an object of some kind. Its type is nil if the model has no field for it.
func (f *findings) member(kind, path, key string, t reflect.Type, raw json.RawMessage) {
	if t != nil {
		f.walk(path, t, raw)
		return
	}
	var value Scalar
	if raw[0] == '{' || raw[0] == '[' {
		value = Scalar(strings.Join(strings.Fields(string(raw)), ""))
	} else {
		_ = value.UnmarshalJSON(raw) // it is valid JSON
	}
	if Matters(kind, key, string(value)) {
		f.add(f.unread, path)
	}
}

// walk goes through a value that has been decoded into a type. The keys of a map, such as a Config, are its reader's to account for.
func (f *findings) walk(path string, t reflect.Type, raw json.RawMessage) {
	switch {
	case raw[0] == '"':
		if HasVariable(string(raw)) {
			f.add(f.variables, path)
		}
	case !holdsKeys(t) && !variable.Match(raw):
	case raw[0] == '[' && t.Kind() == reflect.Slice:
		var items []json.RawMessage
		_ = json.Unmarshal(raw, &items) // it is a valid list
		for _, item := range items {
			f.walk(path, t.Elem(), item)
		}
	case raw[0] == '{' && (t.Kind() == reflect.Map || t.Kind() == reflect.Struct):
		f.object(path, t, raw)
	}
}

func (f *findings) object(path string, t reflect.Type, raw json.RawMessage) {
	var members map[string]json.RawMessage
	_ = json.Unmarshal(raw, &members) // it is a valid object
	kind := t.Name()
	if kind == "" {
		kind = path[strings.LastIndexByte(path, '.')+1:]
	}
	var name string
	for _, key := range []string{"clientId", "alias", "name"} {
		if name == "" && t.Kind() == reflect.Struct && !strings.HasPrefix(path, "users") && json.Unmarshal(members[key], &name) == nil {
			path += "[" + name + "]"
		}
	}
	for key, value := range members {
		if t.Kind() == reflect.Map {
			f.walk(path+"."+key, t.Elem(), value)
		} else {
			f.member(kind, path+"."+key, key, fieldsOf(t)[strings.ToLower(key)], value)
		}
	}
}

func holdsKeys(t reflect.Type) bool {
	for range 3 { // deep enough for a map of lists, and a Component holds itself
		if t.Kind() == reflect.Slice || t.Kind() == reflect.Map {
			t = t.Elem()
		}
	}
	return t.Kind() == reflect.Struct
}
