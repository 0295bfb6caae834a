package routes

import (
	"cmp"
	"maps"
	"net/http"
	"path"
	"reflect"
	"slices"
	"strings"

	"github.com/danielgtaylor/huma/v2"
)

// terms is what the OpenAPI document says beyond the tags of a type. Tags would have
// huma enforce it, and so take the place of a service's own, more helpful refusal.
type terms struct {
	choices  []choices
	required map[string][]string // by route name
}

// choices are the values of every field of a type, or of the named fields of a struct.
type choices struct {
	of     reflect.Type
	fields []string
	values []any
	// controlPlane keeps the values out of the document that tenants get.
	controlPlane bool
}

// Enum documents the values that fields of the type T can have. What is said through
// the control plane's group holds only there, and must be said first.
func Enum[T ~string](r *Router, values ...T) {
	r.terms.choices = append(r.terms.choices, choices{of: reflect.TypeFor[T](), values: asAny(values), controlPlane: r.controlPlane})
}

// FieldEnum documents the values of plain string fields, or lists of them, in the struct S.
func FieldEnum[S any, T ~string](r *Router, fields []string, values ...T) {
	r.terms.choices = append(r.terms.choices, choices{of: reflect.TypeFor[S](), fields: fields, values: asAny(values)})
}

// Requires documents fields that the route with this name needs, of a body type that other routes share.
func (r *Router) Requires(name string, fields ...string) {
	if r.terms.required == nil {
		r.terms.required = map[string][]string{}
	}
	r.terms.required[name] = fields
}

func asAny[T ~string](values []T) []any {
	list := make([]any, len(values))
	for i, value := range values {
		list[i] = string(value)
	}
	return list
}

// jsonFields returns the fields of a struct by their names in JSON.
func jsonFields(t reflect.Type) map[string]reflect.StructField {
	fields := map[string]reflect.StructField{}
	if t == nil || t.Kind() != reflect.Struct {
		return fields
	}
	for _, field := range reflect.VisibleFields(t) {
		if name, _, _ := strings.Cut(field.Tag.Get("json"), ","); field.IsExported() && !field.Anonymous {
			fields[cmp.Or(name, field.Name)] = field
		}
	}
	return fields
}

func (c choices) cover(owner reflect.Type, field reflect.StructField) bool {
	if c.fields != nil {
		if embedder := field.Index[:len(field.Index)-1]; len(embedder) > 0 {
			owner = owner.FieldByIndex(embedder).Type
		}
		return owner == c.of && slices.Contains(c.fields, field.Name)
	}
	t := field.Type
	for t.Kind() == reflect.Pointer || t.Kind() == reflect.Slice {
		t = t.Elem()
	}
	return t == c.of
}

// withChoices returns a copy, since huma validates requests by the original.
func (r *Router) withChoices(schema *huma.Schema, t reflect.Type, controlPlane bool) *huma.Schema {
	described := *schema
	described.Properties = maps.Clone(schema.Properties)
	for name, field := range jsonFields(t) {
		i := slices.IndexFunc(r.terms.choices, func(c choices) bool { return c.cover(t, field) && (controlPlane || !c.controlPlane) })
		if i < 0 || schema.Properties[name] == nil {
			continue
		}
		property := new(*schema.Properties[name])
		described.Properties[name] = property
		if property.Items != nil {
			property.Items = new(*property.Items)
			property = property.Items
		}
		if property.Enum = r.terms.choices[i].values; property.Nullable {
			property.Enum = append(slices.Clone(property.Enum), nil)
		}
	}
	return &described
}

// withTerms returns a copy of the paths with the required fields and the router's own headers.
func (r *Router) withTerms(paths map[string]*huma.PathItem) map[string]*huma.PathItem {
	described := map[string]*huma.PathItem{}
	for address, methods := range paths {
		described[address] = new(*methods)
		for _, op := range operationsOf(described[address]) {
			i := slices.IndexFunc(r.routes, func(route *Route) bool { return route.Path == address && route.Method == (*op).Method })
			if i >= 0 {
				*op = r.describe(**op, r.routes[i])
			}
		}
	}
	return described
}

func operationsOf(methods *huma.PathItem) []**huma.Operation {
	all := []**huma.Operation{&methods.Get, &methods.Post, &methods.Put, &methods.Patch, &methods.Delete}
	return slices.DeleteFunc(all, func(op **huma.Operation) bool { return *op == nil })
}

func (r *Router) describe(op huma.Operation, route *Route) *huma.Operation {
	text := &huma.Schema{Type: huma.TypeString}
	takes := func(name, description string) {
		op.Parameters = append(slices.Clone(op.Parameters), &huma.Param{Name: name, In: "header", Description: description, Schema: text})
	}
	if route.takesRepeats() {
		takes(keyHeader, "A repeat with the same key and body gets the first answer.")
	}
	if _, hasItem := r.itemOf(route); route.Changes && route.Access.Authenticated() && (hasItem || route.ownETag) {
		takes("If-Match", "The ETag that the change is based on. If it is out of date, the answer is 412.")
	}
	_, isItem := r.items[route.Path]
	if ok := op.Responses["200"]; ok != nil && ((isItem && route.Method != http.MethodPost) || (route.ownETag && !route.Changes)) {
		tagged := *ok
		tagged.Headers = map[string]*huma.Header{"ETag": {Description: "For If-Match.", Schema: text}}
		op.Responses = maps.Clone(op.Responses)
		op.Responses["200"] = &tagged
	}
	if required := r.terms.required[route.Name]; required != nil && op.RequestBody != nil {
		schema := *op.RequestBody.Content["application/json"].Schema
		schema.Required = required
		op.RequestBody = &huma.RequestBody{Required: true, Content: map[string]*huma.MediaType{"application/json": {Schema: &schema}}}
	}
	return &op
}

// requireAnswered marks as required the fields that an answer always has. A schema
// that a request can hold too is left alone.
func requireAnswered(doc *huma.OpenAPI, types huma.Registry) {
	schemas, sent := doc.Components.Schemas.Map(), map[string]bool{}
	var visit func(*huma.Schema)
	visit = func(schema *huma.Schema) {
		if schema == nil {
			return
		}
		if name := path.Base(schema.Ref); schema.Ref != "" && !sent[name] {
			sent[name] = true
			visit(schemas[name])
		}
		values, _ := schema.AdditionalProperties.(*huma.Schema)
		for _, inner := range append(slices.Collect(maps.Values(schema.Properties)), schema.Items, values) {
			visit(inner)
		}
	}
	for _, methods := range doc.Paths {
		for _, op := range operationsOf(methods) {
			if body := (*op).RequestBody; body != nil {
				for _, content := range body.Content {
					visit(content.Schema)
				}
			}
		}
	}
	for name, schema := range schemas {
		if !sent[name] {
			schema.Required = alwaysWritten(schema, types.TypeFromRef(schemaPrefix+name))
		}
	}
}

func alwaysWritten(schema *huma.Schema, t reflect.Type) (names []string) {
	for name, field := range jsonFields(t) {
		optional := strings.Contains(field.Tag.Get("json"), ",omit")
		for depth := 1; depth < len(field.Index); depth++ { // an embedded pointer may be nil
			optional = optional || t.FieldByIndex(field.Index[:depth]).Type.Kind() == reflect.Pointer
		}
		if schema.Properties[name] != nil && !optional {
			names = append(names, name)
		}
	}
	slices.Sort(names)
	return names
}
