// Package imports holds what manifests, Keycloak exports and user lists share:
// the transaction that makes each all or nothing, the report, the list of
// mistakes, and the upload with its preview.
//
// A preview is the import itself, rolled back. It therefore shows exactly what
// would happen, and is refused for exactly the same reasons.
package imports

import (
	"context"
	"encoding/json"
	"errors"
	"net/http"

	"realmgate/internal/problem"
	"realmgate/internal/textfile"
	"realmgate/rbac"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

// MaxUsers bounds what an import has to remember of the users in one input.
const MaxUsers = 1_000_000

// shortPreviewBytes is about a thousand users.
const shortPreviewBytes = 32 << 10

// ErrTooManyUsers refuses more than MaxUsers.
var ErrTooManyUsers = problem.New(http.StatusRequestEntityTooLarge, "Import.TooManyUsers",
	"The input has more than 1,000,000 users. Split it and import the parts one after another.")

var errPreview = errors.New("a preview is rolled back")

// Input is what every import is given.
type Input struct {
	Files  []*textfile.File
	DryRun bool
	// Progress, if set, hears how much of the work is done.
	Progress func(done, total int64)
	// previewed is the ETag of the preview that the caller confirms, if any.
	previewed string
}

// One returns the file of an import that takes just one.
func (in *Input) One() (*textfile.File, error) {
	if len(in.Files) != 1 {
		return nil, problem.Invalid("Import.Files", "Give exactly one file.").On(filesField)
	}
	return in.Files[0], nil
}

// Advance reports progress.
func (in *Input) Advance(done, total int64) {
	if in.Progress != nil {
		in.Progress(done, total)
	}
}

// Close closes the files.
func (in *Input) Close() {
	for _, f := range in.Files {
		_ = f.Close()
	}
}

// Run calls work in one transaction, which it records under action and commits
// unless the input is a dry run. It must not be called inside a transaction.
func Run(ctx context.Context, action string, in Input, work func(context.Context, *Report) error) (*Report, error) {
	if tenancy.InTx(ctx) {
		return nil, errors.New("an import needs a transaction of its own")
	}
	report := NewReport(in.DryRun)
	err := in.transact(ctx, func(ctx context.Context) error {
		begin := tenancy.Lock
		if in.DryRun {
			begin = tenancy.Rehearse
		}
		if err := begin(ctx); err != nil {
			return err
		}
		if err := work(ctx, report); err != nil {
			return err
		}
		if report.overflowed {
			return errTooManyNotes
		}
		if in.DryRun {
			report.Secrets = nil
			return errPreview
		}
		if err := in.requirePreviewed(report); err != nil {
			return err
		}
		return record(ctx, action, in, report)
	})
	if err != nil && !errors.Is(err, errPreview) {
		return nil, err
	}
	return report, nil
}

// transact takes a long preview aside, so that on SQLite the realm's sign-ins don't wait for it.
// A short one is over sooner than a copy of the database would be made.
func (in *Input) transact(ctx context.Context, fn func(context.Context) error) error {
	var size int64
	for _, f := range in.Files {
		size += f.Size
	}
	if !in.DryRun || size <= shortPreviewBytes {
		return audit.LongTx(ctx, fn)
	}
	return tenancy.Aside(ctx, func(ctx context.Context) error { return audit.LongTx(ctx, fn) })
}

func record(ctx context.Context, action string, in Input, report *Report) error {
	entry := audit.Entry{Action: action, Target: audit.Target{Type: "import"}}
	if len(in.Files) > 0 {
		entry.Target.Name = in.Files[0].Name
	}
	for _, total := range report.Totals {
		counts, err := json.Marshal(total.Counts)
		if err != nil {
			return err
		}
		entry.Changes = append(entry.Changes, audit.Change{Field: total.Kind, After: counts})
	}
	return audit.Record(ctx, entry)
}

// Fixable reports whether an error is about the input. A demand to sign in again is not.
func Fixable(err error) bool {
	return problem.From(err).CallerFault() && !errors.Is(err, rbac.ErrStepUp)
}
