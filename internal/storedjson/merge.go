// Package storedjson rewrites stored JSON without losing the fields that this
// binary doesn't know, so that a node of an older release can edit what a newer
// one has written.
//
// A gorm row embeds Origin and tags its columns `gorm:"serializer:stored"`. Other
// code calls Merge. JSON that is written once, or holds no struct, needs neither.
package storedjson

import (
	"bytes"
	"cmp"
	"encoding/json"
	"reflect"
	"strings"
)

// Merge encodes value together with the members of stored that its type has no
// field for, at any depth. What value leaves out by omitempty, a nil pointer or a
// removed item stays out.
//
// An item of a list continues the stored item that has the same value in the field
// tagged `stored:"key"`, or, without that tag, in every known field.
func Merge[T any](stored []byte, value T) ([]byte, error) {
	fresh, err := json.Marshal(value)
	if err != nil {
		return nil, err
	}
	return merge(reflect.TypeOf(value), stored, fresh), nil
}

type object = map[string]json.RawMessage

// merge returns fresh itself, byte for byte, unless stored has something to add.
func merge(t reflect.Type, stored, fresh json.RawMessage) json.RawMessage {
	if t == nil || len(stored) == 0 || reflect.PointerTo(t).Implements(reflect.TypeFor[json.Marshaler]()) {
		return fresh
	}
	switch t.Kind() {
	case reflect.Pointer:
		return merge(t.Elem(), stored, fresh)
	case reflect.Struct:
		known := fieldsOf(t)
		return mergeObject(stored, fresh, func(name string) reflect.Type { return known[strings.ToLower(name)].Type })
	case reflect.Map:
		return mergeObject(stored, fresh, func(string) reflect.Type { return t.Elem() })
	case reflect.Slice, reflect.Array:
		return mergeList(t.Elem(), stored, fresh)
	}
	return fresh
}

// mergeObject takes a member for unknown if typeOf returns nil for it.
func mergeObject(stored, fresh json.RawMessage, typeOf func(name string) reflect.Type) json.RawMessage {
	var old, next object
	if json.Unmarshal(stored, &old) != nil || json.Unmarshal(fresh, &next) != nil || next == nil {
		return fresh
	}
	grown := false
	for name, was := range old {
		is, written := next[name]
		if t := typeOf(name); t == nil {
			next[name], grown = was, true
		} else if written {
			next[name] = merge(t, was, is)
			grown = grown || !bytes.Equal(next[name], is)
		}
	}
	if !grown {
		return fresh
	}
	merged, _ := json.Marshal(next) // every part was decoded from JSON
	return merged
}

func mergeList(item reflect.Type, stored, fresh json.RawMessage) json.RawMessage {
	for item.Kind() == reflect.Pointer {
		item = item.Elem()
	}
	var old, next []json.RawMessage
	if item.Kind() != reflect.Struct || json.Unmarshal(stored, &old) != nil || json.Unmarshal(fresh, &next) != nil || next == nil {
		return fresh
	}
	identify, earlier := identifier(item), map[string][]json.RawMessage{}
	for _, was := range old {
		id := identify(was)
		earlier[id] = append(earlier[id], was)
	}
	for i, is := range next {
		if id := identify(is); len(earlier[id]) > 0 {
			next[i], earlier[id] = merge(item, earlier[id][0], is), earlier[id][1:]
		}
	}
	merged, _ := json.Marshal(next) // every part was decoded from JSON
	return merged
}

// identifier returns a function that gives equal text for two versions of one item.
func identifier(item reflect.Type) func(json.RawMessage) string {
	var key []int
	for _, field := range fieldsOf(item) {
		if field.Tag.Get("stored") == "key" {
			key = field.Index
		}
	}
	return func(raw json.RawMessage) string {
		decoded := reflect.New(item)
		_ = json.Unmarshal(raw, decoded.Interface()) // what can't be read counts as empty
		if key != nil {
			decoded = decoded.Elem().FieldByIndex(key)
		}
		id, _ := json.Marshal(decoded.Interface())
		return string(id)
	}
}

// fieldsOf returns the fields that encoding/json reads, by their names in lower
// case, since it matches them without regard to case.
func fieldsOf(t reflect.Type) map[string]reflect.StructField {
	fields := map[string]reflect.StructField{}
	for _, field := range reflect.VisibleFields(t) {
		tag := field.Tag.Get("json")
		name, _, _ := strings.Cut(tag, ",")
		if field.IsExported() && tag != "-" && !isFlattened(field) && isPromoted(t, field.Index) {
			fields[strings.ToLower(cmp.Or(name, field.Name))] = field
		}
	}
	return fields
}

// isFlattened reports whether a field's own fields stand in its place in the JSON.
func isFlattened(field reflect.StructField) bool {
	name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
	t := field.Type
	if t.Kind() == reflect.Pointer {
		t = t.Elem()
	}
	return field.Anonymous && name == "" && t.Kind() == reflect.Struct
}

func isPromoted(t reflect.Type, index []int) bool {
	for depth := 1; depth < len(index); depth++ {
		if !isFlattened(t.FieldByIndex(index[:depth])) {
			return false
		}
	}
	return true
}
