package resource

import (
	"slices"
	"strings"
	"time"

	"realmgate/internal/text"
)

type operator string

const (
	and operator = "and"
	or  operator = "or"
	not operator = "not"
	// within holds if one entry of the attribute passes the operand, as in emails[type eq "work"].
	within operator = "[]"

	present        operator = "pr"
	equal          operator = "eq"
	notEqual       operator = "ne"
	contains       operator = "co"
	startsWith     operator = "sw"
	endsWith       operator = "ew"
	greater        operator = "gt"
	greaterOrEqual operator = "ge"
	less           operator = "lt"
	lessOrEqual    operator = "le"
)

// Filter is a condition on a resource. A nil one passes everything.
type Filter struct {
	op       operator
	operands []*Filter
	target
	// value is as it was written, and compared as it is compared.
	value, compared string
}

// Matches reports whether a resource passes.
func (f *Filter) Matches(r Resource) bool {
	if f == nil {
		return true
	}
	switch f.op {
	case and:
		return !slices.ContainsFunc(f.operands, func(operand *Filter) bool { return !operand.Matches(r) })
	case or:
		return slices.ContainsFunc(f.operands, func(operand *Filter) bool { return operand.Matches(r) })
	case not:
		return !f.operands[0].Matches(r)
	case within:
		return slices.ContainsFunc(r[f.attribute.Name], func(entry Entry) bool { return f.operands[0].matchesEntry(f.attribute, entry) })
	case notEqual:
		return len(r[f.attribute.Name]) == 0 || slices.ContainsFunc(r[f.attribute.Name], f.compare)
	}
	return slices.ContainsFunc(r[f.attribute.Name], f.compare)
}

func (f *Filter) matchesEntry(a *Attribute, entry Entry) bool {
	return f.Matches(Resource{a.Name: {entry}})
}

func (f *Filter) compare(entry Entry) bool {
	if f.op == present && f.sub == nil {
		return len(entry) > 0
	}
	leaf, key := f.leaf()
	if entry[key] == "" {
		return f.op == notEqual
	}
	held := comparedForm(leaf, entry[key])
	switch f.op {
	case equal:
		return held == f.compared
	case notEqual:
		return held != f.compared
	case contains:
		return strings.Contains(held, f.compared)
	case startsWith:
		return strings.HasPrefix(held, f.compared)
	case endsWith:
		return strings.HasSuffix(held, f.compared)
	case greater:
		return held > f.compared
	case greaterOrEqual:
		return held >= f.compared
	case less:
		return held < f.compared
	case lessOrEqual:
		return held <= f.compared
	}
	return f.op == present
}

// comparedForm returns text that sorts as the value does, and "" for a time that is none.
func comparedForm(leaf *Attribute, value string) string {
	switch {
	case leaf.Type == dateTimeType:
		at, err := time.Parse(time.RFC3339, value)
		if err != nil {
			return ""
		}
		return at.UTC().Format("2006-01-02T15:04:05.000000000")
	case leaf.CaseExact:
		return value
	}
	return text.Fold(value)
}

// Mentions reports whether the filter reads an attribute.
func (f *Filter) Mentions(name string) bool {
	return f != nil && ((f.attribute != nil && f.attribute.Name == name) ||
		slices.ContainsFunc(f.operands, func(operand *Filter) bool { return operand.Mentions(name) }))
}

// Sought returns the values that the filter looks for in an attribute. If only is set, no entry
// with another value bears on whether a resource passes.
func (f *Filter) Sought(name string) (values []string, only bool) {
	switch {
	case !f.Mentions(name):
		return nil, true
	case f.op == equal:
		_, key := f.leaf()
		return []string{f.compared}, key == Value
	case f.op != and && f.op != or && f.op != within:
		return nil, false
	}
	for _, operand := range f.operands {
		more, only := operand.Sought(name)
		if values = append(values, more...); !only {
			return nil, false
		}
	}
	return values, true
}

// Term says that an attribute, or the value of one of its entries, equals a text.
// The text is folded unless the attribute is case-exact.
type Term struct{ Name, Value string }

// Terms returns what an index on these attributes holds for a resource.
func (t *Type) Terms(r Resource, indexed []string) (terms []Term) {
	for _, name := range indexed {
		leaf, key := t.resolve(name).leaf()
		for _, entry := range r[name] {
			if term := (Term{name, comparedForm(leaf, entry[key])}); entry[key] != "" && !slices.Contains(terms, term) {
				terms = append(terms, term)
			}
		}
	}
	return terms
}

// Narrow returns terms on the indexed attributes, one of which holds for each resource that
// passes. It returns none if the filter has no such terms, and every resource has to be tried.
func (f *Filter) Narrow(indexed ...string) (terms []Term) {
	if f == nil {
		return nil
	}
	switch f.op {
	case equal:
		if _, key := f.leaf(); key == Value && slices.Contains(indexed, f.attribute.Name) {
			return []Term{{f.attribute.Name, f.compared}}
		}
	case and, within:
		for _, operand := range f.operands {
			if terms = operand.Narrow(indexed...); terms != nil {
				return terms
			}
		}
	case or:
		for _, operand := range f.operands {
			more := operand.Narrow(indexed...)
			if more == nil {
				return nil
			}
			terms = append(terms, more...)
		}
	}
	return terms
}

// describe fills an entry so that it passes, if the filter is made of equalities alone.
func (f *Filter) describe(entry Entry) bool {
	switch {
	case f == nil:
		return true
	case f.op == equal:
		_, key := f.leaf()
		entry[key] = f.value
		return true
	}
	return f.op == and && !slices.ContainsFunc(f.operands, func(operand *Filter) bool { return !operand.describe(entry) })
}
