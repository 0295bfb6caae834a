package yamldoc

import (
	"cmp"
	"reflect"
	"strings"
)

// field is a struct field as encoding/json sees it.
type field struct {
	name  string
	index []int
	typ   reflect.Type
	tag   reflect.StructTag
}

// fieldsOf lists a struct's fields in order, those of embedded structs among them.
// An outer field hides an inner one of its Go name, and `yaml:"-"` leaves one out.
func fieldsOf(t reflect.Type) (fields []field) {
	for _, f := range reflect.VisibleFields(t) {
		name, _, _ := strings.Cut(f.Tag.Get("json"), ",")
		if f.IsExported() && !f.Anonymous && name != "-" && f.Tag.Get("yaml") != "-" {
			fields = append(fields, field{name: pascalCase(cmp.Or(name, f.Name)), index: f.Index, typ: f.Type, tag: f.Tag})
		}
	}
	return fields
}

func pascalCase(name string) string {
	var joined string
	for word := range strings.SplitSeq(name, "_") {
		joined += strings.ToUpper(word[:min(1, len(word))]) + word[min(1, len(word)):]
	}
	return joined
}
