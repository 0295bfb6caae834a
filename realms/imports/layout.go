package imports

import (
	"errors"
	"net/http"

	"realmgate/internal/problem"
)

// Layout says how the columns of a list were understood.
type Layout struct {
	System  string `json:",omitempty" doc:"The system that wrote the file, if it was recognised."`
	Columns []Column
	// Meanings are what a column can be given instead, for a page to offer.
	Meanings []Meaning `json:"-"`
}

// Column is one column of a list.
type Column struct {
	Heading   string
	Meaning   string `doc:"What it was read as, or Ignore. The column parameter takes the same words."`
	Attribute string `json:",omitempty" doc:"The name of the attribute that it fills."`
	Example   string `json:",omitempty" doc:"Its first value, unless that may be a secret."`
	Chosen    bool   `json:",omitempty" doc:"The caller gave it this meaning."`
}

// Meaning is a value of Column.Meaning, and its words on a page.
type Meaning struct{ Name, Label string }

// unclear is a refusal that another choice of columns may mend.
type unclear struct {
	error
	layout *Layout
}

func (u unclear) Unwrap() error { return u.error }

// WithLayout lets a wizard show the columns beside a refusal of the list's content.
func WithLayout(err error, layout *Layout) error {
	if err == nil || problem.From(err).Status != http.StatusBadRequest || len(layout.Columns) == 0 {
		return err
	}
	return unclear{err, layout}
}

func layoutOf(err error) *Layout {
	u, _ := errors.AsType[unclear](err)
	return u.layout
}
