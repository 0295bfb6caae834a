package templates

import (
	"fmt"
	"html/template"
	"reflect"
)

// Templates are dynamically typed. These functions let components take what
// pages have at hand: named string types, numbers, pointers and nil.

// deref follows pointers, and returns nil for a nil one.
func deref(value any) any {
	v := reflect.ValueOf(value)
	for v.Kind() == reflect.Pointer {
		v = v.Elem()
	}
	if !v.IsValid() {
		return nil
	}
	return v.Interface()
}

// plain returns a value as text.
func plain(value any) string {
	target := deref(value)
	if target == nil {
		return ""
	}
	if stringer, ok := value.(fmt.Stringer); ok {
		return stringer.String()
	}
	return fmt.Sprint(target)
}

// content keeps the markup of a component, and makes text of anything else.
func content(value any) any {
	if markup, ok := value.(template.HTML); ok {
		return markup
	}
	return plain(value)
}

// elements returns the items of a slice, or a lone value as the only item.
func elements(value any) []any {
	value = deref(value)
	v := reflect.ValueOf(value)
	if !v.IsValid() {
		return nil
	}
	if v.Kind() != reflect.Slice {
		return []any{value}
	}
	items := make([]any, v.Len())
	for i := range items {
		items[i] = v.Index(i).Interface()
	}
	return items
}

func texts(value any) []string {
	var list []string
	for _, item := range elements(value) {
		list = append(list, plain(item))
	}
	return list
}

// members returns the named fields of a struct.
func members(item reflect.Value, names ...string) ([]any, error) {
	item = reflect.Indirect(item)
	if item.Kind() != reflect.Struct {
		return nil, fmt.Errorf("want a struct with the fields %v, got %s", names, item.Kind())
	}
	values := make([]any, len(names))
	for i, name := range names {
		field := item.FieldByName(name)
		if !field.IsValid() || !field.CanInterface() {
			return nil, fmt.Errorf("%s has no field %s", item.Type(), name)
		}
		values[i] = field.Interface()
	}
	return values, nil
}
