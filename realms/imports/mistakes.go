package imports

import (
	"fmt"
	"net/http"
	"slices"

	"realmgate/internal/problem"
	"realmgate/internal/text"
)

const (
	maxMistakes = 1000
	// CodeRejected is the code of an import whose mistakes are in the error's fields.
	CodeRejected = "Import.Rejected"
)

// Mistakes collects what is wrong with an input, so that all of it is reported at once.
type Mistakes struct {
	listed []mistake
	count  int
	denied bool
}

type mistake struct {
	problem.Field
	line int
}

// Add notes a mistake at a place such as "row 3, column Email". Line orders the list.
func (m *Mistakes) Add(line int, place, detail string) {
	if m.count++; len(m.listed) < maxMistakes {
		m.listed = append(m.listed, mistake{problem.Field{Name: text.Clip(place, 300), Detail: text.Clip(detail, 1000)}, line})
	}
}

// Refused notes a service's refusal. Locate gives the line and place of a field, or
// of the whole item for "".
func (m *Mistakes) Refused(refusal *problem.Error, locate func(field string) (line int, place string)) {
	m.denied = m.denied || refusal.Status == http.StatusForbidden
	fields := refusal.Fields
	if len(fields) == 0 {
		fields = []problem.Field{{Detail: refusal.Detail}}
	}
	for _, field := range fields {
		line, place := locate(field.Name)
		m.Add(line, place, field.Detail)
	}
}

// Any reports whether there is a mistake.
func (m *Mistakes) Any() bool { return m.count > 0 }

// Err returns nil, or one error with a field for each mistake. It is a 403 if the
// caller lacked a permission for any of them.
func (m *Mistakes) Err() error {
	if m.count == 0 {
		return nil
	}
	found := "there is 1 problem"
	if m.count > 1 {
		found = fmt.Sprintf("there are %d problems", m.count)
	}
	if m.count > len(m.listed) {
		found += ", of which the first 1,000 are listed"
	}
	err := problem.Invalid(CodeRejected, "Nothing was changed, because %s.", found)
	if m.denied {
		err.Status = http.StatusForbidden
	}
	slices.SortStableFunc(m.listed, func(a, b mistake) int { return a.line - b.line })
	for _, listed := range m.listed {
		err.Fields = append(err.Fields, listed.Field)
	}
	return err
}
