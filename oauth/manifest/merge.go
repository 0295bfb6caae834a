package manifest

import (
	"encoding/base64"
	"encoding/json"
	"maps"
	"reflect"
	"slices"
	"strings"

	"realmgate/internal/seal"
)

// tree is an entry of any kind, or a part of one, as encoding/json decodes it.
type tree = any

// treeOf can't fail, since entries hold only what YAML can set.
func treeOf[T any](entry *T) tree {
	encoded, _ := json.Marshal(entry)
	return parseTree(string(encoded))
}

func parseTree(text string) (t tree) {
	_ = json.Unmarshal([]byte(text), &t)
	return t
}

func treeText(t tree) string {
	encoded, _ := json.Marshal(t)
	return string(encoded)
}

func entryOf[T any](t tree) (entry T, err error) {
	err = json.Unmarshal([]byte(treeText(t)), &entry)
	return entry, err
}

func fieldsOf(t tree) map[string]tree {
	fields, _ := t.(map[string]tree)
	return fields
}

func namesIn(trees ...tree) (names []string) {
	for _, t := range trees {
		names = slices.AppendSeq(names, maps.Keys(fieldsOf(t)))
	}
	slices.Sort(names)
	return slices.Compact(names)
}

// sameTree takes an empty value for one that is left out.
func sameTree(a, b tree) bool {
	if fieldsOf(a) != nil || fieldsOf(b) != nil {
		return !slices.ContainsFunc(namesIn(a, b), func(name string) bool { return !sameTree(fieldsOf(a)[name], fieldsOf(b)[name]) })
	}
	listA, isList := a.([]tree)
	if listB, also := b.([]tree); isList || also {
		return slices.EqualFunc(listA, listB, sameTree)
	}
	empty := func(t tree) bool { return t == nil || reflect.ValueOf(t).IsZero() }
	return a == b || (empty(a) && empty(b))
}

// withoutSecrets replaces each Secret by a keyed hash, which shows only whether it has changed.
func withoutSecrets(t tree, key seal.Key) tree {
	fields := maps.Clone(fieldsOf(t))
	if fields == nil {
		return t
	}
	for name, inner := range fields {
		if (name == "Secret" || name == "Password") && fieldsOf(inner) != nil {
			fields[name] = base64.RawStdEncoding.EncodeToString(key.MAC("blueprint-secret", []byte(treeText(inner))))
		} else {
			fields[name] = withoutSecrets(inner, key)
		}
	}
	return fields
}

// sides are the four views of one entry, or of one of its fields, during a rollout.
type sides struct {
	// was and given are what the blueprint said last time, and says now.
	was, given tree
	// untouched is what the realm would hold if the tenant had changed nothing, and current what it holds.
	untouched, current tree
}

func (s sides) field(name string) sides {
	return sides{fieldsOf(s.was)[name], fieldsOf(s.given)[name], fieldsOf(s.untouched)[name], fieldsOf(s.current)[name]}
}

func (s sides) nested() bool { return fieldsOf(s.given) != nil && fieldsOf(s.current) != nil }

// merge brings in what the blueprint has changed, and names the fields in which the tenant's value wins.
func (s sides) merge(path string) (merged tree, kept []string) {
	switch {
	case sameTree(s.was, s.given) || sameTree(s.current, s.given):
		return s.current, nil
	case s.nested():
		fields := map[string]tree{}
		for _, name := range namesIn(s.given, s.current) {
			value, inner := s.field(name).merge(strings.TrimPrefix(path+"."+name, "."))
			if kept = append(kept, inner...); value != nil {
				fields[name] = value
			}
		}
		return fields, kept
	case sameTree(s.current, s.untouched):
		return s.given, nil
	}
	if list, ok := s.mergeLists(); ok {
		return list, nil
	}
	return s.current, []string{path}
}

// mergeLists adds to the tenant's list of names or addresses, and takes from it, what the blueprint did.
func (s sides) mergeLists() (merged []tree, ok bool) {
	given, ok := s.given.([]tree)
	current, _ := s.current.([]tree)
	untouched, _ := s.untouched.([]tree)
	notText := func(item tree) bool { _, is := item.(string); return !is }
	if !ok || slices.ContainsFunc(slices.Concat(given, current, untouched), notText) {
		return nil, false
	}
	merged = slices.DeleteFunc(append([]tree{}, current...), func(item tree) bool {
		return slices.Contains(untouched, item) && !slices.Contains(given, item)
	})
	for _, item := range given {
		if !slices.Contains(untouched, item) && !slices.Contains(merged, item) {
			merged = append(merged, item)
		}
	}
	return merged, true
}

// nextUntouched is the untouched side for the next rollout, once the merged entry is stored as saved.
func (s sides) nextUntouched(saved tree) tree {
	switch {
	case sameTree(s.current, s.untouched):
		return saved
	case s.nested():
		fields := map[string]tree{}
		for _, name := range namesIn(saved, s.untouched, s.given) {
			fields[name] = s.field(name).nextUntouched(fieldsOf(saved)[name])
		}
		return fields
	case sameTree(s.was, s.given):
		return s.untouched
	}
	return s.given
}
