package resource

import (
	"encoding/json"
	"strings"

	"realmgate/internal/text"
)

const (
	maxFilterBytes = 8 << 10
	maxFilterDepth = 16
	maxComparisons = 100
	// maxQuotedName bounds what an error repeats of an attribute's name. It never repeats a value.
	maxQuotedName = 100
)

// ParseFilter reads a filter. It returns nil for an empty one.
func (t *Type) ParseFilter(source string) (*Filter, error) {
	p := &parser{Type: t, rest: source, code: InvalidFilter}
	if len(source) > maxFilterBytes || !text.Storable(source) {
		return nil, p.fail("it must be text of at most 8 KiB")
	}
	if p.atEnd() {
		return nil, nil
	}
	filter, err := p.disjunction(nil)
	if err == nil && !p.atEnd() {
		return nil, p.fail("expected and, or, or the end")
	}
	return filter, err
}

// parser descends through the grammar of RFC 7644, section 3.4.2.2. Its methods take the
// attribute whose brackets they are in, or nil.
type parser struct {
	*Type
	rest, code         string
	depth, comparisons int
}

func (p *parser) fail(why string) error {
	return invalid(p.code, "The %s is not valid: %s.", strings.ToLower(strings.TrimPrefix(p.code, "Scim.Invalid")), why)
}

func (p *parser) atEnd() bool {
	p.rest = strings.TrimLeft(p.rest, " \t\r\n")
	return p.rest == ""
}

func (p *parser) takeSign(sign string) (found bool) {
	p.atEnd()
	p.rest, found = strings.CutPrefix(p.rest, sign)
	return found
}

func (p *parser) word() string {
	p.atEnd()
	end := strings.IndexAny(p.rest, " \t\r\n()[]\"")
	if end < 0 {
		end = len(p.rest)
	}
	word := p.rest[:end]
	p.rest = p.rest[end:]
	return word
}

func (p *parser) takeWord(op operator) bool {
	before := p.rest
	if strings.EqualFold(p.word(), string(op)) {
		return true
	}
	p.rest = before
	return false
}

func (p *parser) disjunction(parent *Attribute) (*Filter, error) {
	return p.chain(or, func() (*Filter, error) {
		return p.chain(and, func() (*Filter, error) { return p.factor(parent) })
	})
}

func (p *parser) chain(op operator, operand func() (*Filter, error)) (*Filter, error) {
	joined := &Filter{op: op}
	for more := true; more; more = p.takeWord(op) {
		next, err := operand()
		if err != nil {
			return nil, err
		}
		joined.operands = append(joined.operands, next)
	}
	if len(joined.operands) == 1 {
		return joined.operands[0], nil
	}
	return joined, nil
}

// enclosed reads what follows an opening sign, and the closing one.
func (p *parser) enclosed(parent *Attribute, closing string) (*Filter, error) {
	if p.depth++; p.depth > maxFilterDepth {
		return nil, p.fail("it is nested too deeply")
	}
	inner, err := p.disjunction(parent)
	if p.depth--; err == nil && !p.takeSign(closing) {
		return nil, p.fail("expected " + closing)
	}
	return inner, err
}

func (p *parser) factor(parent *Attribute) (*Filter, error) {
	if p.takeWord(not) {
		if !p.takeSign("(") {
			return nil, p.fail("expected ( after not")
		}
		inner, err := p.enclosed(parent, ")")
		return &Filter{op: not, operands: []*Filter{inner}}, err
	}
	if p.takeSign("(") {
		return p.enclosed(parent, ")")
	}
	found, err := p.attribute(parent, p.word())
	if err != nil {
		return nil, err
	}
	if !p.takeSign("[") {
		return p.comparison(found)
	}
	if found.sub != nil || found.attribute.Type != complexType {
		return nil, p.fail("only an attribute with sub-attributes takes brackets")
	}
	inner, err := p.enclosed(found.attribute, "]")
	if err == nil && p.takeSign(".") { // Entra's emails[type eq "work"].value eq "…"
		var last *Filter
		last, err = p.factor(found.attribute)
		inner = &Filter{op: and, operands: []*Filter{inner, last}}
	}
	return &Filter{op: within, target: found, operands: []*Filter{inner}}, err
}

func (p *parser) attribute(parent *Attribute, name string) (target, error) {
	found := p.resolve(name)
	if parent != nil {
		found = p.resolve(parent.Name + "." + name)
	}
	switch {
	case name == "":
		return found, p.fail("expected an attribute")
	case found.attribute == nil || found.attribute.Mutability == writeOnly:
		return found, p.fail("there is no attribute " + text.Clip(name, maxQuotedName) + " to search")
	}
	return found, nil
}

func (p *parser) comparison(of target) (*Filter, error) {
	if p.comparisons++; p.comparisons > maxComparisons {
		return nil, p.fail("it has more than 100 comparisons")
	}
	f := &Filter{op: operator(strings.ToLower(p.word())), target: of}
	switch f.op {
	case present:
		return f, nil
	case equal, notEqual, contains, startsWith, endsWith, greater, greaterOrEqual, less, lessOrEqual:
	default:
		return nil, p.fail("expected one of eq, ne, co, sw, ew, gt, ge, lt, le and pr")
	}
	value, null, err := p.literal()
	leaf, _ := of.leaf()
	switch equality := f.op == equal || f.op == notEqual; {
	case err != nil:
		return nil, err
	case null && f.op == equal:
		return &Filter{op: not, operands: []*Filter{{op: present, target: of}}}, nil
	case null && f.op == notEqual:
		return &Filter{op: present, target: of}, nil
	case null || leaf == nil || (leaf.Type == booleanType && !equality):
		return nil, p.fail(of.attribute.Name + " can't be compared in this way")
	case leaf.Type == booleanType:
		if value = strings.ToLower(value); value != True && value != False {
			return nil, p.fail(leaf.Name + " is true or false")
		}
	}
	if f.value, f.compared = value, comparedForm(leaf, value); leaf.Type == dateTimeType && f.compared == "" {
		return nil, p.fail("write a time like 2030-01-31T12:00:00Z")
	}
	return f, nil
}

// literal also takes text without quotes, as some of Entra's documented requests have it.
func (p *parser) literal() (value string, null bool, err error) {
	if p.atEnd() || p.rest[0] != '"' {
		if value = p.word(); value == "" {
			return "", false, p.fail("expected a value")
		}
		return value, strings.EqualFold(value, "null"), nil
	}
	decoder := json.NewDecoder(strings.NewReader(p.rest))
	if decoder.Decode(&value) != nil || !text.Storable(value) {
		return "", false, p.fail(`a value in quotes must be a JSON string, with \\ for a backslash`)
	}
	p.rest = p.rest[decoder.InputOffset():]
	return value, false, nil
}

// parsePath reads the path of a PATCH operation. Its attribute is nil if the schema doesn't have it.
func (t *Type) parsePath(source string) (found target, filter *Filter, err error) {
	p := &parser{Type: t, rest: source, code: InvalidPath}
	if len(source) > maxFilterBytes || !text.Storable(source) {
		return found, nil, p.fail("it must be text of at most 8 KiB")
	}
	name := p.word()
	if found = t.resolve(name); name == "" {
		return found, nil, p.fail("expected an attribute")
	} else if found.attribute == nil {
		return found, nil, nil
	}
	if found.sub == nil && found.attribute.Multi && p.takeSign("[") {
		if filter, err = p.enclosed(found.attribute, "]"); err != nil {
			return found, nil, err
		}
		if p.takeSign(".") {
			found = t.resolve(found.attribute.Name + "." + p.word())
		}
	}
	if !p.atEnd() {
		return found, nil, p.fail("expected the end after " + text.Clip(name, maxQuotedName))
	}
	return found, filter, nil
}
