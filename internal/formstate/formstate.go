// Package formstate records what a form showed, and merges what a person typed
// into it with what others have changed since.
package formstate

import (
	"cmp"
	"maps"
	"net/url"
	"slices"
	"strings"
	"time"

	"realmgate/internal/text"
)

// The hidden fields that the template engine adds to a form.
const (
	IDField      = "form_id"
	VersionField = "form_version"
)

// longList is the length from which a report names only the items that differ.
const longList = 8

// Stamper fills the hidden fields of one page's forms. It returns "" to leave one out.
type Stamper interface {
	ID() string
	Version(Shown) string
}

// Shown is one form as it was rendered, before anybody typed.
type Shown struct {
	// Action is the path that the form posts to. Nth tells forms with one action apart.
	Action string
	Nth    int
	Fields []Field
}

// Has reports whether one of the form's fields is of a kind. One with a Wording is a confirmation.
func (s Shown) Has(kind Kind) bool {
	return slices.ContainsFunc(s.Fields, func(f Field) bool { return f.Kind == kind })
}

// Kind says how the values of a field are compared and merged.
type Kind int

// The kinds.
const (
	// Single is one text or one choice.
	Single Kind = iota
	// Switch is a lone checkbox.
	Switch
	// List is a set of checkboxes, or a textarea with one item a line.
	List
	// Wording is what a confirmation said. It is not posted.
	Wording
	// Basis is something else on the page that the form acts on. It is not posted either.
	Basis
)

// Field is one input and its initial value.
type Field struct {
	Name   string
	Kind   Kind
	Values []string
	// Label and Choices, which holds the label of each value, are for reports only.
	Label   string            `json:"-"`
	Choices map[string]string `json:"-"`
}

// Change is a field that somebody changed after the form was shown.
type Change struct {
	Name, Label   string
	Before, After []string
	// Partial is set when Before and After hold only the items that differ.
	Partial bool
	// Clash is set when the person typed a third value, which the merged form holds.
	Clash bool
}

// Editor is somebody who made such a change.
type Editor struct {
	Name string
	At   time.Time
}

// Conflict is why a post was not saved.
type Conflict struct {
	Changes []Change
	Editors []Editor
	// Reworded is set for a confirmation, which has no input to merge.
	Reworded bool
}

// Merge compares a form as it was shown with the same form now. It returns a
// Conflict if saving what was typed would undo a change, and the values that hold
// both sides: each field as it is now, with the person's own edits applied to it.
func Merge(then, now Shown, typed url.Values) (*Conflict, url.Values) {
	conflict := Conflict{Reworded: now.Has(Wording)}
	merged, overwrites := maps.Clone(typed), false
	for _, field := range now.Fields {
		var base []string
		if i := slices.IndexFunc(then.Fields, func(f Field) bool { return f.Name == field.Name }); i >= 0 {
			base = field.normal(then.Fields[i].Values)
		}
		theirs, mine := field.normal(field.Values), field.normal(typed[field.Name])
		if field.same(base, theirs) {
			continue
		}
		change := field.change(base, theirs)
		overwrites = overwrites || !field.same(mine, theirs)
		switch {
		case field.Kind == Wording || field.Kind == Basis:
			overwrites = true
		case field.Kind == List:
			merged[field.Name] = text.CleanList(append(without(theirs, without(base, mine)), without(mine, base)...))
		case field.same(mine, base):
			merged[field.Name] = field.Values
		default:
			change.Clash = !field.same(mine, theirs)
		}
		conflict.Changes = append(conflict.Changes, change)
	}
	if !overwrites {
		return nil, merged
	}
	return &conflict, merged
}

// normal removes the differences that a browser makes between what it was given and what it posts.
func (f Field) normal(values []string) []string {
	joined := strings.TrimSpace(strings.ReplaceAll(strings.Join(values, "\n"), "\r\n", "\n"))
	switch {
	case joined == "" || (f.Kind == Switch && joined == "false"):
		return nil
	case f.Kind == Switch:
		return []string{"true"}
	case f.Kind == List:
		return text.CleanList(strings.Split(joined, "\n"))
	}
	return []string{joined}
}

// same ignores the order of a list, since boxes are posted in the order of the page.
func (Field) same(a, b []string) bool { return len(a) == len(b) && len(without(a, b)) == 0 }

func (f Field) change(before, after []string) Change {
	change := Change{Name: f.Name, Label: cmp.Or(f.Label, f.Name), Partial: max(len(before), len(after)) > longList}
	if change.Partial {
		before, after = without(before, after), without(after, before)
	}
	change.Before, change.After = f.inWords(before), f.inWords(after)
	return change
}

func (f Field) inWords(values []string) []string {
	if f.Kind == Switch {
		return []string{[]string{"Off", "On"}[len(values)]}
	}
	words := make([]string, len(values))
	for i, value := range values {
		words[i] = cmp.Or(f.Choices[value], value)
	}
	return words
}

func without(list, unwanted []string) []string {
	drop := make(map[string]bool, len(unwanted))
	for _, item := range unwanted {
		drop[item] = true
	}
	return slices.DeleteFunc(slices.Clone(list), func(item string) bool { return drop[item] })
}
