package users

import (
	"encoding/json"

	"realmgate/internal/problem"
	"realmgate/internal/text"
)

const (
	maxAttributes = 200
	// MaxAttributeNameLength is in characters.
	MaxAttributeNameLength = 255
	maxAttributeBytes      = 256 << 10
)

// Attributes are free-form facts about a user, each any JSON value.
type Attributes map[string]json.RawMessage

// Check refuses attributes that are malformed or too large.
func (a Attributes) Check() error {
	const field = "Attributes"
	size := 0
	for name, value := range a {
		cleaned := name
		if err := text.RequiredLine(field, "An attribute's name", &cleaned, MaxAttributeNameLength); err != nil {
			return err
		}
		if !json.Valid(value) {
			return problem.Invalid("Request.Invalid", "The value of the attribute %q is not valid JSON.", name).On(field)
		}
		size += len(name) + len(value)
	}
	if len(a) > maxAttributes || size > maxAttributeBytes {
		return problem.Invalid("Request.Invalid", "A user can have at most %d attributes, of %d KiB together.", maxAttributes, maxAttributeBytes>>10).On(field)
	}
	return nil
}
