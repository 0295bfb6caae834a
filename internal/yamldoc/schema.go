package yamldoc

import (
	"reflect"
	"strings"
)

// Schema is a JSON Schema of draft 2020-12.
type Schema struct {
	Dialect     string             `json:"$schema,omitempty"`
	Title       string             `json:"title,omitempty"`
	Description string             `json:"description,omitempty"`
	Type        string             `json:"type"`
	Enum        []string           `json:"enum,omitempty"`
	Items       *Schema            `json:"items,omitempty"`
	Properties  map[string]*Schema `json:"properties,omitempty"`
	Required    []string           `json:"required,omitempty"`
	// Others is false for a struct and the values' schema for a map.
	Others any `json:"additionalProperties,omitempty"`
}

// SchemaOf describes the documents that decode into T. It reads the field tags
// doc and enum, and `yaml:"required"`.
func SchemaOf[T any](title string) *Schema {
	s := schemaOf(reflect.TypeFor[T]())
	s.Dialect, s.Title = "https://json-schema.org/draft/2020-12/schema", title
	return s
}

func schemaOf(t reflect.Type) *Schema {
	switch t.Kind() {
	case reflect.Pointer:
		return schemaOf(t.Elem())
	case reflect.Struct:
		return objectSchema(t)
	case reflect.Map:
		return &Schema{Type: "object", Others: schemaOf(t.Elem())}
	case reflect.Slice:
		return &Schema{Type: "array", Items: schemaOf(t.Elem())}
	case reflect.String:
		return &Schema{Type: "string"}
	case reflect.Bool:
		return &Schema{Type: "boolean"}
	}
	return &Schema{Type: "integer"}
}

func objectSchema(t reflect.Type) *Schema {
	s := &Schema{Type: "object", Properties: map[string]*Schema{}, Others: false}
	for _, f := range fieldsOf(t) {
		property := schemaOf(f.typ)
		property.Description = f.tag.Get("doc")
		if values := f.tag.Get("enum"); values != "" {
			leaf := property
			if leaf.Items != nil {
				leaf = leaf.Items
			}
			leaf.Enum = strings.Split(values, ",")
		}
		if f.tag.Get("yaml") == "required" {
			s.Required = append(s.Required, f.name)
		}
		s.Properties[f.name] = property
	}
	return s
}
