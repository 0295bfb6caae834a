package resource

import (
	"encoding/json"
	"maps"
	"slices"
	"strings"

	"realmgate/internal/problem"
)

// The codes of this package's errors. Each ends in its scimType.
const (
	InvalidFilter = "Scim.InvalidFilter"
	InvalidPath   = "Scim.InvalidPath"
	InvalidSyntax = "Scim.InvalidSyntax"
	InvalidValue  = "Scim.InvalidValue"
	NoTarget      = "Scim.NoTarget"
)

// Value is the key under which an Entry holds a simple attribute, and the name of the main sub-attribute.
const Value = "value"

// How a boolean is held.
const (
	True  = "true"
	False = "false"
)

// Entry is one value of an attribute, by the names of its sub-attributes.
type Entry map[string]string

// Resource holds the attributes that have a value, by their names in the schema. One that
// is not multi-valued has a single entry.
type Resource map[string][]Entry

// Text returns a simple attribute, or "".
func (r Resource) Text(name string) string { return r.Sub(name, Value) }

// Sub returns a sub-attribute of an attribute's first entry, or "".
func (r Resource) Sub(name, sub string) string {
	if len(r[name]) == 0 {
		return ""
	}
	return r[name][0][sub]
}

// Set gives a simple attribute a value. An empty one removes it.
func (r Resource) Set(name, value string) {
	if delete(r, name); value != "" {
		r[name] = []Entry{{Value: value}}
	}
}

// Clone returns a copy that shares nothing.
func (r Resource) Clone() Resource {
	cloned := make(Resource, len(r))
	for name, entries := range r {
		for _, entry := range entries {
			cloned[name] = append(cloned[name], maps.Clone(entry))
		}
	}
	return cloned
}

// Equal reports whether both hold the same, in the same order.
func (r Resource) Equal(other Resource) bool {
	return maps.EqualFunc(r, other, func(a, b []Entry) bool { return slices.EqualFunc(a, b, maps.Equal) })
}

// Selection is the part of a resource that a request asks for. The zero value is all of it.
type Selection struct {
	only, without []target
	narrowed      bool
}

// Select reads the parameters attributes and excludedAttributes. It leaves unknown names out.
func (t *Type) Select(attributes, excluded []string) Selection {
	read := func(lists []string) (targets []target, given bool) {
		for name := range strings.FieldsFuncSeq(strings.Join(lists, ","), func(r rune) bool { return r == ',' || r == ' ' }) {
			found := []target{t.resolve(name)}
			if schema := t.schemaNamed(name); schema != nil {
				for _, a := range schema.Attributes {
					found = append(found, target{attribute: a})
				}
			}
			for _, one := range found {
				if given = true; one.attribute != nil && !slices.Contains(targets, one) {
					targets = append(targets, one)
				}
			}
		}
		return targets, given
	}
	var s Selection
	s.only, s.narrowed = read(attributes)
	s.without, _ = read(excluded)
	return s
}

// Has reports whether any part of an attribute is selected.
func (s Selection) Has(name string) bool {
	whole := func(t target) bool { return t.attribute.Name == name && t.sub == nil }
	part := func(t target) bool { return t.attribute.Name == name }
	return name == "id" || (!slices.ContainsFunc(s.without, whole) && (!s.narrowed || slices.ContainsFunc(s.only, part)))
}

func (s Selection) hasSub(a, sub *Attribute) bool {
	return !slices.Contains(s.without, target{a, sub}) &&
		(!s.narrowed || slices.Contains(s.only, target{a, sub}) || slices.Contains(s.only, target{attribute: a}))
}

type object map[string]json.RawMessage

// Encode returns a resource as JSON. An attribute that is there without entries becomes an empty list.
func (t *Type) Encode(r Resource, s Selection) json.RawMessage {
	encoded, urns := s.encode(r, slices.Concat(t.common, t.Schemas[0].Attributes)), []string{t.Schemas[0].ID}
	for _, extension := range t.Schemas[1:] {
		if part := s.encode(r, extension.Attributes); len(part) > 0 {
			encoded[extension.ID], urns = marshal(part), append(urns, extension.ID)
		}
	}
	encoded["schemas"] = marshal(urns)
	return marshal(encoded)
}

func (s Selection) encode(r Resource, attributes []*Attribute) object {
	encoded := object{}
	for _, a := range attributes {
		entries, assigned := r[a.Name]
		if !assigned || a.Mutability == writeOnly || !s.Has(a.Name) {
			continue
		}
		values := make([]json.RawMessage, len(entries))
		for i, entry := range entries {
			values[i] = s.encodeEntry(a, entry)
		}
		if a.Multi {
			encoded[a.Name] = marshal(values)
		} else if len(values) > 0 {
			encoded[a.Name] = values[0]
		}
	}
	return encoded
}

func (s Selection) encodeEntry(a *Attribute, entry Entry) json.RawMessage {
	if a.Type != complexType {
		return encodeScalar(a, entry[Value])
	}
	parts := object{}
	for _, sub := range a.Subs {
		if value := entry[sub.Name]; value != "" && s.hasSub(a, sub) {
			parts[sub.Name] = encodeScalar(sub, value)
		}
	}
	return marshal(parts)
}

func encodeScalar(a *Attribute, value string) json.RawMessage {
	if a.Type == booleanType {
		return marshal(value == True)
	}
	return marshal(value)
}

// marshal is for the types that always encode.
func marshal[T bool | string | []string | object | []json.RawMessage](value T) json.RawMessage {
	encoded, _ := json.Marshal(value)
	return encoded
}

func invalid(code, format string, args ...any) error { return problem.Invalid(code, format, args...) }
