package yamldoc

import (
	"bytes"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"unicode"

	"go.yaml.in/yaml/v3"
)

// Encode writes a value with its fields in their declared order and map keys
// sorted. Only nil pointers are left out, so that the text says everything.
func Encode[T any](value T) ([]byte, error) {
	var out bytes.Buffer
	encoder := yaml.NewEncoder(&out)
	encoder.SetIndent(2)
	if err := encoder.Encode(nodeOf(reflect.ValueOf(value))); err != nil {
		return nil, err
	}
	err := encoder.Close()
	return out.Bytes(), err
}

func nodeOf(v reflect.Value) *yaml.Node {
	switch v.Kind() {
	case reflect.Pointer:
		return nodeOf(v.Elem())
	case reflect.Struct:
		n := &yaml.Node{Kind: yaml.MappingNode}
		for _, f := range fieldsOf(v.Type()) {
			if value := v.FieldByIndex(f.index); value.Kind() != reflect.Pointer || !value.IsNil() {
				n.Content = append(n.Content, textNode(f.name), nodeOf(value))
			}
		}
		return n
	case reflect.Map:
		n, keys := &yaml.Node{Kind: yaml.MappingNode}, v.MapKeys()
		slices.SortFunc(keys, func(a, b reflect.Value) int { return strings.Compare(a.String(), b.String()) })
		for _, key := range keys {
			n.Content = append(n.Content, textNode(key.String()), nodeOf(v.MapIndex(key)))
		}
		return n
	case reflect.Slice:
		n := &yaml.Node{Kind: yaml.SequenceNode}
		for _, item := range v.Seq2() {
			n.Content = append(n.Content, nodeOf(item))
		}
		return n
	case reflect.String:
		return textNode(v.String())
	}
	return &yaml.Node{Kind: yaml.ScalarNode, Value: fmt.Sprint(v)}
}

func textNode(s string) *yaml.Node {
	n := &yaml.Node{Kind: yaml.ScalarNode, Tag: "!!str", Value: s}
	// Block styles lose some leading blanks, and older parsers read yes and no as booleans.
	if strings.ContainsFunc(s, func(r rune) bool { return !unicode.IsPrint(r) }) ||
		slices.Contains([]string{"y", "n", "yes", "no", "on", "off", "<<"}, strings.ToLower(s)) {
		n.Style = yaml.DoubleQuotedStyle
	}
	return n
}
