package upstream

import (
	"encoding/json"
	"slices"
	"strings"
)

// Claims are a provider's statements about a person. A name that is not a claim
// itself may be a path with dots, such as realm_access.roles.
type Claims map[string]json.RawMessage

func decodeClaims(raw []byte) (claims Claims, err error) {
	err = json.Unmarshal(raw, &claims)
	return claims, err
}

// Has reports whether the claim is present.
func (c Claims) Has(name string) bool { return c.find(name) != nil }

// Text returns a claim that is a string, or "".
func (c Claims) Text(name string) (text string) {
	_ = json.Unmarshal(c.find(name), &text)
	return text
}

// ID returns a claim that is a string or a whole number, as text, or "".
func (c Claims) ID(name string) string {
	if raw := string(c.find(name)); raw != "" && strings.Trim(raw, "0123456789") == "" {
		return raw
	}
	return c.Text(name)
}

// True reports whether a claim is true, which Cognito writes as a string.
func (c Claims) True(name string) bool {
	return slices.Contains([]string{`true`, `"true"`}, string(c.find(name)))
}

// List returns the strings in a claim that is a list, or a single string.
func (c Claims) List(name string) []string {
	raw := c.find(name)
	var items []json.RawMessage
	if json.Unmarshal(raw, &items) != nil {
		items = []json.RawMessage{raw}
	}
	var list []string
	for _, item := range items {
		var value string
		if json.Unmarshal(item, &value) == nil && value != "" {
			list = append(list, value)
		}
	}
	return list
}

// find tries each dot as the separator, since names such as URLs hold dots too.
func (c Claims) find(name string) json.RawMessage {
	if raw, ok := c[name]; ok {
		return raw
	}
	for i, char := range name {
		if char != '.' {
			continue
		}
		if inner, err := decodeClaims(c[name[:i]]); err == nil {
			if raw := inner.find(name[i+1:]); raw != nil {
				return raw
			}
		}
	}
	return nil
}
