// Package resource is SCIM's data model without any storage: the schemas of RFC 7643, and
// the filters and PATCH operations of RFC 7644.
//
// It reads what real clients send. Names and operators match in any letter case, a boolean
// may come as a string, and a write to an unknown or read-only attribute is left out.
package resource

import (
	"strings"
	"sync"
)

// The URNs of the schemas.
const (
	userURN       = "urn:ietf:params:scim:schemas:core:2.0:User"
	groupURN      = "urn:ietf:params:scim:schemas:core:2.0:Group"
	enterpriseURN = "urn:ietf:params:scim:schemas:extension:enterprise:2.0:User"
)

type dataType string

const (
	stringType    dataType = "string"
	booleanType   dataType = "boolean"
	dateTimeType  dataType = "dateTime"
	referenceType dataType = "reference"
	complexType   dataType = "complex"
)

const (
	readOnly  = "readOnly"
	writeOnly = "writeOnly"
)

// Attribute is a part of a schema. Its JSON is that of /Schemas.
type Attribute struct {
	Name           string       `json:"name"`
	Type           dataType     `json:"type"`
	Multi          bool         `json:"multiValued"`
	Required       bool         `json:"required"`
	CaseExact      bool         `json:"caseExact"`
	Mutability     string       `json:"mutability"`
	Returned       string       `json:"returned"`
	Uniqueness     string       `json:"uniqueness"`
	ReferenceTypes []string     `json:"referenceTypes,omitempty"`
	Subs           []*Attribute `json:"subAttributes,omitempty"`
}

// Schema is a named list of attributes.
type Schema struct {
	ID         string       `json:"id"`
	Name       string       `json:"name"`
	Attributes []*Attribute `json:"attributes"`
}

// Type is a kind of resource. No two of its attributes share a name, whatever their schema.
type Type struct {
	Name, Endpoint string
	// Schemas has the core schema first, and then the extensions.
	Schemas []Schema
	common  []*Attribute
}

// User returns the type of users, with the enterprise extension.
var User = sync.OnceValue(func() *Type {
	labelled := func(name string, value *Attribute) *Attribute {
		return multiple(name, value, simple("display"), simple("type"), typed("primary", booleanType))
	}
	password := simple("password")
	password.Mutability, password.Returned = writeOnly, "never"
	core := append(simples("displayName", "nickName", "title", "userType", "preferredLanguage", "locale", "timezone"),
		unique("userName"), typed("active", booleanType), password, reference("profileUrl", "external"),
		composite("name", simples("formatted", "familyName", "givenName", "middleName", "honorificPrefix", "honorificSuffix")...),
		labelled("emails", simple("value")), labelled("phoneNumbers", simple("value")), labelled("ims", simple("value")),
		labelled("photos", reference("value", "external")), labelled("entitlements", simple("value")), labelled("roles", simple("value")),
		multiple("addresses", append(simples("formatted", "streetAddress", "locality", "region", "postalCode", "country", "type"),
			typed("primary", booleanType))...),
		fixed(multiple("groups", exact("value"), reference("$ref", "Group"), simple("display"), simple("type"))))
	enterprise := append(simples("employeeNumber", "costCenter", "organization", "division", "department"),
		composite("manager", exact("value"), reference("$ref", "User"), simple("displayName")))
	return &Type{"User", "/Users", []Schema{{userURN, "User", core}, {enterpriseURN, "EnterpriseUser", enterprise}}, commonAttributes()}
})

// Group returns the type of groups.
var Group = sync.OnceValue(func() *Type {
	members := multiple("members", exact("value"), reference("$ref", "User"), fixed(simple("display")), simple("type"))
	return &Type{"Group", "/Groups", []Schema{{groupURN, "Group", []*Attribute{unique("displayName"), members}}}, commonAttributes()}
})

func commonAttributes() []*Attribute {
	meta := composite("meta", exact("resourceType"), typed("created", dateTimeType), typed("lastModified", dateTimeType), exact("location"))
	return []*Attribute{fixed(exact("id")), exact("externalId"), fixed(meta)}
}

func typed(name string, t dataType) *Attribute {
	return &Attribute{Name: name, Type: t, Mutability: "readWrite", Returned: "default", Uniqueness: "none"}
}

func simple(name string) *Attribute { return typed(name, stringType) }

func simples(names ...string) (all []*Attribute) {
	for _, name := range names {
		all = append(all, simple(name))
	}
	return all
}

func exact(name string) *Attribute {
	a := simple(name)
	a.CaseExact = true
	return a
}

func unique(name string) *Attribute {
	a := simple(name)
	a.Required, a.Uniqueness = true, "server"
	return a
}

func reference(name, to string) *Attribute {
	a := exact(name)
	a.Type, a.ReferenceTypes = referenceType, []string{to}
	return a
}

func composite(name string, subs ...*Attribute) *Attribute {
	a := typed(name, complexType)
	a.Subs = subs
	return a
}

func multiple(name string, subs ...*Attribute) *Attribute {
	a := composite(name, subs...)
	a.Multi = true
	return a
}

func fixed(a *Attribute) *Attribute {
	a.Mutability = readOnly
	for _, sub := range a.Subs {
		fixed(sub)
	}
	return a
}

func named(among []*Attribute, name string) *Attribute {
	for _, a := range among {
		if strings.EqualFold(a.Name, name) {
			return a
		}
	}
	return nil
}

// target is an attribute, or one of its sub-attributes. The zero value is an unknown one.
type target struct{ attribute, sub *Attribute }

// resolve reads a name such as name.givenName, with or without its schema's URN.
func (t *Type) resolve(path string) target {
	var found target
	look := func(among []*Attribute, path string) {
		name, subName, hasSub := strings.Cut(path, ".")
		if a := named(among, name); a != nil && (!hasSub || named(a.Subs, subName) != nil) {
			found = target{a, named(a.Subs, subName)}
		}
	}
	for i, schema := range t.Schemas {
		rest := path
		if n := len(schema.ID); len(path) > n && strings.EqualFold(path[:n], schema.ID) && (path[n] == ':' || path[n] == '.') {
			rest = path[n+1:]
		}
		if look(schema.Attributes, rest); i == 0 {
			look(t.common, rest)
		}
	}
	return found
}

// schemaNamed returns nil unless the name is the bare URN of one of the type's schemas.
func (t *Type) schemaNamed(urn string) *Schema {
	for i, schema := range t.Schemas {
		if strings.EqualFold(schema.ID, urn) {
			return &t.Schemas[i]
		}
	}
	return nil
}

// leaf returns the attribute that holds the target's text, and its key in an Entry.
// A complex attribute stands for its value, and without one has no leaf.
func (t target) leaf() (*Attribute, string) {
	switch {
	case t.sub != nil:
		return t.sub, t.sub.Name
	case t.attribute.Type == complexType:
		return named(t.attribute.Subs, Value), Value
	}
	return t.attribute, Value
}
