package fleet

import (
	"encoding/json"

	"github.com/danielgtaylor/huma/v2"

	"realmgate/internal/problem"
)

// Canary is the realms that a rollout changes first, before it pauses: those named, or else
// the first Count by slug. In JSON it is a list of slugs or a number.
type Canary struct {
	Count  int
	Realms []string
}

// UnmarshalJSON implements json.Unmarshaler.
func (c *Canary) UnmarshalJSON(data []byte) error {
	if json.Unmarshal(data, &c.Count) == nil {
		return nil
	}
	return json.Unmarshal(data, &c.Realms)
}

// Schema implements huma.SchemaProvider.
func (Canary) Schema(huma.Registry) *huma.Schema {
	return &huma.Schema{
		Description: "How many realms go first, or their slugs. The rollout pauses after them.",
		OneOf:       []*huma.Schema{{Type: huma.TypeInteger}, {Type: huma.TypeArray, Items: &huma.Schema{Type: huma.TypeString}}},
	}
}

func (c Canary) mark(rows []rolloutRealm) error {
	if c.Count < 0 {
		return problem.Invalid("Request.Invalid", "The number of canaries can't be negative.").On("Canary")
	}
	named, err := pick(rows, "Canary", c.Realms, "is not in this rollout")
	for i := range rows {
		if named[rows[i].Slug] || (len(c.Realms) == 0 && i < c.Count) {
			rows[i].Wave = canaryWave
		}
	}
	return err
}

// ParseCanary reads a number or slugs, as forms and commands take them.
func ParseCanary(words []string) (c Canary) {
	if len(words) != 1 || json.Unmarshal([]byte(words[0]), &c.Count) != nil {
		c.Realms = words
	}
	return c
}
