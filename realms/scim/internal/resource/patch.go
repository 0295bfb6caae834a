package resource

import (
	"maps"
	"slices"
	"strings"
)

const (
	maxEntries = 100
	primary    = "primary"
)

// Apply carries out an operation. After an error the resource is half changed.
func (r Resource) Apply(op Operation) (err error) {
	tooMany := invalid(InvalidValue, "%s can have at most %d values.", op.Name(), maxEntries)
	if len(op.Values) > maxEntries {
		return tooMany
	}
	entries := r[op.Name()]
	switch {
	case op.Verb == Remove:
		entries = op.remove(entries)
	case !op.attribute.Multi:
		entries = op.setSingle(entries)
	case op.Filter != nil || op.sub != nil:
		entries, err = op.setPicked(entries)
	default:
		entries = op.setList(entries)
	}
	if r[op.Name()] = slices.DeleteFunc(entries, op.blank); len(r[op.Name()]) == 0 {
		delete(r, op.Name())
	}
	if len(r[op.Name()]) > maxEntries {
		return tooMany
	}
	return err
}

// blank reports whether nothing is left of an entry but its labels.
func (o Operation) blank(entry Entry) bool {
	for key := range entry {
		if key != "type" && key != primary {
			return false
		}
	}
	return len(entry) == 0 || o.Verb == Remove
}

// Picks reports whether an operation that removes is about an entry. With a list of values it is
// about those alone, which is how Entra and authentik take members out of a group.
func (o Operation) Picks(entry Entry) bool {
	return o.Filter.matchesEntry(o.attribute, entry) &&
		(o.Values == nil || slices.ContainsFunc(o.Values, func(listed Entry) bool { return o.sameValue(listed, entry) }))
}

func (o Operation) sameValue(a, b Entry) bool {
	leaf, key := target{attribute: o.attribute}.leaf()
	if leaf == nil {
		return maps.Equal(a, b)
	}
	return a[key] != "" && comparedForm(leaf, a[key]) == comparedForm(leaf, b[key])
}

func (o Operation) remove(entries []Entry) []Entry {
	if o.sub == nil {
		return slices.DeleteFunc(entries, o.Picks)
	}
	for _, entry := range entries {
		if o.Picks(entry) {
			delete(entry, o.sub.Name)
		}
	}
	return entries
}

func (o Operation) setSingle(entries []Entry) []Entry {
	if len(o.Values) == 0 {
		return nil
	}
	// The other sub-attributes describe the value, so they go with it.
	if value, given := o.Values[0][Value]; len(entries) == 0 || (given && value != entries[0][Value]) {
		entries = []Entry{{}}
	}
	merge(entries, 0, o.Values[0])
	return entries
}

// setPicked makes the entry that the filter describes if there is none, as Entra expects.
func (o Operation) setPicked(entries []Entry) ([]Entry, error) {
	if len(o.Values) == 0 {
		return entries, nil
	}
	var picked []int
	for i, entry := range entries {
		if o.Filter.matchesEntry(o.attribute, entry) {
			picked = append(picked, i)
		}
	}
	if picked == nil {
		described := Entry{}
		if !o.Filter.describe(described) {
			return entries, invalid(NoTarget, "No value of %s passes the path's filter.", o.Name())
		}
		picked, entries = []int{len(entries)}, append(entries, Entry{})
		merge(entries, picked[0], described)
	}
	for _, i := range picked {
		merge(entries, i, o.Values[0])
	}
	return entries, nil
}

func (o Operation) setList(entries []Entry) []Entry {
	if o.Verb == Replace {
		entries = nil
	}
	for _, value := range o.Values {
		same := func(held Entry) bool {
			return o.sameValue(value, held) && strings.EqualFold(value["type"], held["type"])
		}
		i := slices.IndexFunc(entries, same)
		if i < 0 {
			i, entries = len(entries), append(entries, Entry{})
		}
		merge(entries, i, value)
	}
	return entries
}

// merge writes into one of the entries, of which only one stays primary.
func merge(entries []Entry, at int, from Entry) {
	for _, other := range entries {
		if from[primary] == True && other[primary] == True {
			other[primary] = False
		}
	}
	for key, value := range from {
		if entries[at][key] = value; value == "" {
			delete(entries[at], key)
		}
	}
}
