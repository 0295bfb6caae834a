package yamldoc

import (
	"fmt"
	"reflect"
	"slices"
	"strconv"
	"strings"
	"unicode"

	"go.yaml.in/yaml/v3"

	"realmgate/internal/text"
)

const maxMistakes = 1000

// Decode sets the fields of *into that the node names and leaves the others as
// they are. Lists, maps and pointers get new memory, so a copy of *into made
// earlier does not change. A null counts as left out.
func Decode[T any](n Node, into *T) []Mistake {
	var d decoder
	d.value(n, reflect.ValueOf(into).Elem())
	return d.mistakes
}

type decoder struct{ mistakes []Mistake }

func (d *decoder) fail(n Node, format string, args ...any) {
	if len(d.mistakes) < maxMistakes {
		d.mistakes = append(d.mistakes, Mistake{Line: n.node.Line, Field: text.Clip(n.path, 200), Detail: fmt.Sprintf(format, args...)})
	}
}

func (d *decoder) value(n Node, v reflect.Value) {
	if isNull(n.node) || len(d.mistakes) == maxMistakes {
		return
	}
	switch v.Kind() {
	case reflect.Pointer:
		fresh := reflect.New(v.Type().Elem())
		if !v.IsNil() {
			fresh.Elem().Set(v.Elem())
		}
		d.value(n, fresh.Elem())
		v.Set(fresh)
	case reflect.Struct:
		d.structure(n, v)
	case reflect.Map:
		v.Set(reflect.MakeMap(v.Type()))
		d.pairs(n, func(key string) string { return key }, func(key, value Node) {
			entry := reflect.New(v.Type().Elem()).Elem()
			d.value(value, entry)
			v.SetMapIndex(reflect.ValueOf(key.node.Value).Convert(v.Type().Key()), entry)
		})
	case reflect.Slice:
		d.list(n, v)
	default:
		d.scalar(n, v)
	}
}

func (d *decoder) list(n Node, v reflect.Value) {
	if n.node.Kind != yaml.SequenceNode {
		d.fail(n, "This must be a list: write [a, b], or one entry a line after a dash.")
		return
	}
	// It grows by valid entries only, as a few bytes can stand for a large struct.
	v.Set(reflect.MakeSlice(v.Type(), 0, 0))
	for _, item := range n.Items() {
		entry, before := reflect.New(v.Type().Elem()).Elem(), len(d.mistakes)
		if isNull(item.node) || (item.node.Kind == yaml.MappingNode && len(item.node.Content) == 0) {
			d.fail(item, "This entry is empty.")
		}
		if d.value(item, entry); len(d.mistakes) == maxMistakes {
			return
		}
		if len(d.mistakes) == before {
			v.Set(reflect.Append(v, entry))
		}
	}
}

func (d *decoder) structure(n Node, v reflect.Value) {
	fields := fieldsOf(v.Type())
	d.pairs(n, plainKey, func(key, value Node) {
		i := slices.IndexFunc(fields, func(f field) bool { return sameKey(f.name, key.node.Value) })
		if i < 0 {
			names := make([]string, len(fields))
			for i, f := range fields {
				names[i] = f.name
			}
			d.fail(key, "There is no such field. The fields here are %s.", strings.Join(names, ", "))
			return
		}
		child := n.child(fields[i].name, value.node)
		if v.FieldByIndex(fields[i].index).Kind() == reflect.String && startsWithHash(key.node, value.node) {
			d.fail(child, "YAML takes a value that starts with # for a comment. Put it in quotation marks, or write a space after the #.")
		}
		d.value(child, v.FieldByIndex(fields[i].index))
	})
}

// startsWithHash reports whether a field's value is empty only because it was read as a comment.
func startsWithHash(key, value *yaml.Node) bool {
	comment := strings.TrimPrefix(key.LineComment+value.LineComment, "#")
	return isNull(value) && value.Value == "" && comment != "" && !unicode.IsSpace(rune(comment[0]))
}

func (d *decoder) pairs(n Node, identity func(string) string, each func(key, value Node)) {
	if n.node.Kind != yaml.MappingNode {
		d.fail(n, "This must be a set of fields, each written as Name: value.")
		return
	}
	lines := map[string]int{}
	for pair := range slices.Chunk(n.node.Content, 2) {
		key := n.child(pair[0].Value, pair[0])
		if line, twice := lines[identity(pair[0].Value)]; twice {
			d.fail(key, "This field is already set on line %d.", line)
		} else if pair[0].Kind != yaml.ScalarNode || !text.Storable(pair[0].Value) {
			d.fail(key, "A field's name must be plain text.")
		} else {
			lines[identity(pair[0].Value)] = pair[0].Line
			each(key, n.child(pair[0].Value, pair[1]))
		}
	}
}

// scalar goes by the field's type and not by YAML's guess, so a name such as no
// or 007 stays as it is written. Messages don't quote values, which may be secret.
func (d *decoder) scalar(n Node, v reflect.Value) {
	switch value, tag := n.node.Value, n.node.ShortTag(); {
	case n.node.Kind != yaml.ScalarNode:
		d.fail(n, "This must be a single value. Put it in quotation marks if it holds a colon or brackets.")
	case tag == "!!binary" || !strings.HasPrefix(tag, "!!"):
		d.fail(n, "YAML tags are not supported. Put the value in quotation marks if it starts with !.")
	case v.Kind() == reflect.String && !text.Storable(value):
		d.fail(n, "This can't hold a NUL character.")
	case v.Kind() == reflect.String:
		v.SetString(value)
	case v.Kind() == reflect.Bool:
		i := slices.Index([]string{"true", "false", "yes", "no", "on", "off"}, strings.ToLower(value))
		if v.SetBool(i%2 == 0); i < 0 {
			d.fail(n, "This must be true or false.")
		}
	case v.CanInt():
		number, err := strconv.ParseInt(value, 10, v.Type().Bits())
		if v.SetInt(number); err != nil {
			d.fail(n, "This must be a whole number, without a unit or separators.")
		}
	default:
		d.fail(n, "This field can't be set from YAML.")
	}
}
