package imports

import (
	"fmt"
	"io"
	"net/http"
	"slices"

	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/tenancy/audit"
)

const (
	// maxChanges bounds the list of changes. The totals count them all.
	maxChanges = 1000
	// maxFieldBytes keeps a value such as an image from being quoted.
	maxFieldBytes = 8 << 10
	// maxNotes bounds the notes, and maxNoted the names in all of them.
	maxNotes = 50_000
	maxNoted = MaxUsers
)

var errTooManyNotes = problem.New(http.StatusRequestEntityTooLarge, "Import.TooManyNotes",
	"More was changed or left out than one report can list, so nothing was imported. Import the files in smaller parts.")

// Action is what an import does to one thing.
type Action string

// The actions.
const (
	Create Action = "create"
	Update Action = "update"
	Delete Action = "delete"
	Keep   Action = "keep"
)

// Effect says how something differs from what the input had.
type Effect string

// The effects.
const (
	Altered Effect = "changed"
	LeftOut Effect = "left_out"
)

// Report says what an import did, or in a dry run what it would do.
type Report struct {
	DryRun      bool
	Totals      []Total
	Changes     []Change `doc:"The first 1,000 changes."`
	MoreChanges int      `doc:"How many further changes there are."`
	Notes       []Note   `doc:"Everything that was changed on the way in or left out."`
	Warnings    []string `json:",omitempty" doc:"What the import takes from the caller's own account."`
	Layout      *Layout  `json:",omitempty" doc:"How the columns of a list were understood."`
	Secrets     []Secret `json:",omitempty" doc:"Client secrets that were generated. They are shown only here."`

	notes map[noteKey]int
	named map[namedItem]bool
	// overflowed is set once a note could not be kept. The import then fails, so that no omission goes unsaid.
	overflowed bool
	// digest covers every change, listed or not, in any order.
	digest digest
}

// Outcome is a *Report, or the *RealmReport of an import that creates its realm.
type Outcome interface {
	Print(io.Writer) error
	whole() *RealmReport
}

func (r *Report) whole() *RealmReport { return &RealmReport{Report: *r} }

// Total counts the things of one kind.
type Total struct {
	Kind string
	Counts
}

// Counts has a number for each action.
type Counts struct{ Created, Updated, Deleted, Unchanged int }

// Change is one thing that is created, updated or deleted.
type Change struct {
	Action Action `enum:"create,update,delete"`
	Kind   string
	Name   string
	Fields []audit.Change `json:",omitempty" doc:"For an update, the fields that differ."`
}

// Note says one thing about each of the named items.
type Note struct {
	Effect Effect `enum:"changed,left_out"`
	Kind   string
	Names  []string
	Detail string
	Advice string `doc:"What to do about it."`
}

type noteKey struct{ kind, detail string }

type namedItem struct {
	note int
	name string
}

// Secret is a generated client secret.
type Secret struct {
	ClientID     string `json:"ClientId"`
	ClientSecret string
}

// NewReport returns an empty report.
func NewReport(dryRun bool) *Report {
	return &Report{DryRun: dryRun, Totals: []Total{}, Changes: []Change{}, Notes: []Note{}, notes: map[noteKey]int{}, named: map[namedItem]bool{}}
}

// Add counts one thing. An Update without fields counts as Keep.
func (r *Report) Add(action Action, kind, name string, fields ...audit.Change) {
	i := slices.IndexFunc(r.Totals, func(t Total) bool { return t.Kind == kind })
	if i < 0 {
		i, r.Totals = len(r.Totals), append(r.Totals, Total{Kind: kind})
	}
	switch counts := &r.Totals[i].Counts; {
	case action == Create:
		counts.Created++
	case action == Delete:
		counts.Deleted++
	case action == Update && len(fields) > 0:
		counts.Updated++
	default:
		counts.Unchanged++
		return
	}
	if r.digest.add(Change{action, kind, name, fields}); len(r.Changes) == maxChanges {
		r.MoreChanges++
		return
	}
	fields = slices.Clone(fields)
	for i, field := range fields {
		if len(field.Before)+len(field.After) > maxFieldBytes {
			fields[i] = audit.SecretChanged(field.Field)
		}
	}
	r.Changes = append(r.Changes, Change{Action: action, Kind: kind, Name: name, Fields: fields})
}

// Note records that an item was altered or left out. Items of one kind with the
// same detail share a note.
func (r *Report) Note(effect Effect, kind, name, detail, advice string) {
	if r.overflowed = len(r.named) == maxNoted || len(r.Notes) == maxNotes; r.overflowed {
		return
	}
	key, name := noteKey{kind, text.Clip(detail, 2000)}, text.Clip(name, 300)
	i, known := r.notes[key]
	if !known {
		i = len(r.Notes)
		r.notes[key], r.Notes = i, append(r.Notes, Note{Effect: effect, Kind: kind, Detail: key.detail, Advice: advice})
	}
	if item := (namedItem{i, name}); !r.named[item] {
		r.named[item], r.Notes[i].Names = true, append(r.Notes[i].Names, name)
	}
}

// Count returns how many things change.
func (r *Report) Count() int { return len(r.Changes) + r.MoreChanges }

// String is the counts that are not zero, in words.
func (c Counts) String() string {
	var words string
	for i, n := range []int{c.Created, c.Updated, c.Deleted, c.Unchanged} {
		if n > 0 {
			words += fmt.Sprintf(", %d %s", n, [...]string{"new", "updated", "deleted", "unchanged"}[i])
		}
	}
	return words[min(2, len(words)):]
}
