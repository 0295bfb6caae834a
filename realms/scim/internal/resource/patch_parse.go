package resource

import (
	"bytes"
	"encoding/json"
	"maps"
	"slices"
	"strings"
	"unicode/utf8"

	"realmgate/internal/text"
)

const (
	maxOperations = 10_000
	maxValueBytes = 4 << 10
)

// Verb is what an operation does.
type Verb string

// The verbs.
const (
	Add     Verb = "add"
	Replace Verb = "replace"
	Remove  Verb = "remove"
)

// Operation is a change to one attribute that a client may write.
type Operation struct {
	Verb Verb
	target
	// Filter picks among the entries, and is nil for all.
	Filter *Filter
	// Values is nil if none came. In an entry, an empty text removes the sub-attribute.
	Values []Entry
}

// Name returns the name of the attribute.
func (o Operation) Name() string { return o.attribute.Name }

// Whole reports whether the operation is about whole entries, and not one sub-attribute.
func (o Operation) Whole() bool { return o.sub == nil }

// Parse reads the body of a POST or a PUT, as the operations that make it of an empty resource.
func (t *Type) Parse(body []byte) ([]Operation, error) {
	var attributes object
	if err := decode(body, &attributes); err != nil || attributes == nil {
		return nil, invalid(InvalidSyntax, "The body must be a JSON object in UTF-8.")
	}
	return t.spread(Replace, "", attributes)
}

// ParsePatch reads the body of a PATCH.
func (t *Type) ParsePatch(body []byte) (all []Operation, err error) {
	var patch struct {
		Operations []struct {
			Op, Path string
			Value    json.RawMessage
		}
	}
	if err := decode(body, &patch); err != nil || patch.Operations == nil {
		return nil, invalid(InvalidSyntax, "The body must be a JSON object in UTF-8 with a list of Operations, each with op, path and value.")
	}
	for _, sent := range patch.Operations {
		verb := Verb(strings.ToLower(sent.Op))
		if verb != Add && verb != Replace && verb != Remove {
			return nil, invalid(InvalidSyntax, "An operation's op must be add, replace or remove.")
		}
		more, err := t.expand(verb, strings.TrimSpace(sent.Path), sent.Value)
		if err != nil {
			return nil, err
		}
		if all = append(all, more...); len(all) > maxOperations {
			return nil, invalid(InvalidValue, "A request can have at most %d operations.", maxOperations)
		}
	}
	return all, nil
}

func decode[T any](body []byte, into *T) error {
	if !utf8.Valid(body) {
		return invalid(InvalidSyntax, "The body is not UTF-8.")
	}
	return json.Unmarshal(bytes.TrimPrefix(body, []byte("\ufeff")), into)
}

func absent(raw json.RawMessage) bool { return len(raw) == 0 || string(raw) == "null" }

// expand also takes a path that names no single attribute: none at all, or a schema's URN.
func (t *Type) expand(verb Verb, path string, raw json.RawMessage) (all []Operation, err error) {
	schema := t.schemaNamed(path)
	switch {
	case path != "" && schema == nil:
		return t.operation(verb, path, raw)
	case verb == Remove && schema == nil:
		return nil, invalid(NoTarget, "An operation that removes needs a path.")
	case verb == Add && schema != nil && absent(raw):
		return nil, nil
	case verb == Remove || (schema != nil && absent(raw)):
		for _, a := range schema.Attributes {
			if a.Mutability != readOnly {
				all = append(all, Operation{Verb: Remove, target: target{attribute: a}})
			}
		}
		return all, nil
	}
	var attributes object
	if json.Unmarshal(raw, &attributes) != nil || attributes == nil {
		return nil, invalid(InvalidValue, "Without the path of an attribute, the value must be an object.")
	}
	if schema != nil {
		path += ":"
	}
	return t.spread(verb, path, attributes)
}

// spread treats each key of an object as a path.
func (t *Type) spread(verb Verb, prefix string, attributes object) (all []Operation, err error) {
	for _, key := range slices.Sorted(maps.Keys(attributes)) {
		if key == "" {
			continue
		}
		more, err := t.expand(verb, prefix+key, attributes[key])
		if err != nil {
			return nil, err
		}
		all = append(all, more...)
	}
	return all, nil
}

// operation returns at most one.
func (t *Type) operation(verb Verb, path string, raw json.RawMessage) ([]Operation, error) {
	found, filter, err := t.parsePath(path)
	if err != nil || found.attribute == nil || found.attribute.Mutability == readOnly {
		return nil, err
	}
	op := Operation{Verb: verb, target: found, Filter: filter}
	switch {
	case len(raw) == 0 && verb != Remove:
		return nil, invalid(InvalidValue, "The operation on %s has no value.", op.Name())
	case absent(raw) && verb == Add:
		return nil, nil
	case absent(raw) || (verb == Remove && (!found.attribute.Multi || found.sub != nil)):
		op.Verb = Remove
		return []Operation{op}, nil
	}
	list := []json.RawMessage{raw}
	if raw[0] == '[' {
		_ = json.Unmarshal(raw, &list) // the whole body has been parsed
	}
	if len(list) > 1 && (!found.attribute.Multi || found.sub != nil || (filter != nil && verb != Remove)) {
		return nil, invalid(InvalidValue, "This path of %s takes one value.", op.Name())
	}
	op.Values = make([]Entry, len(list))
	for i, item := range list {
		if op.Values[i], err = found.entry(item); err != nil {
			return nil, err
		}
	}
	return []Operation{op}, nil
}

// entry reads one value. A text in place of an object is its value, as Entra sends a manager.
func (t target) entry(raw json.RawMessage) (entry Entry, err error) {
	entry = Entry{}
	if raw[0] != '{' || t.sub != nil || t.attribute.Type != complexType {
		leaf, key := t.leaf()
		if leaf == nil {
			return nil, invalid(InvalidValue, "%s must be an object.", t.attribute.Name)
		}
		entry[key], err = scalar(leaf, raw)
		return entry, err
	}
	var parts object
	_ = json.Unmarshal(raw, &parts)
	for _, key := range slices.Sorted(maps.Keys(parts)) {
		if sub := named(t.attribute.Subs, key); sub != nil && sub.Mutability != readOnly {
			if entry[sub.Name], err = scalar(sub, parts[key]); err != nil {
				return nil, err
			}
		}
	}
	return entry, nil
}

// scalar returns "" for null. It also takes a number for a text, and a text for a boolean.
func scalar(leaf *Attribute, raw json.RawMessage) (value string, err error) {
	switch {
	case absent(raw):
		return "", nil
	case raw[0] == '{' || raw[0] == '[':
		return "", invalid(InvalidValue, "%s must be a %s, not an object or a list.", leaf.Name, leaf.Type)
	case json.Unmarshal(raw, &value) != nil:
		value = string(raw)
	}
	if leaf.Type == booleanType {
		if value = strings.ToLower(value); value != True && value != False {
			return "", invalid(InvalidValue, "%s must be true or false.", leaf.Name)
		}
	}
	if len(value) > maxValueBytes || !text.Storable(value) {
		return "", invalid(InvalidValue, "%s must be text of at most 4 KiB, without NUL.", leaf.Name)
	}
	return value, nil
}
