package backups

import (
	"cmp"
	"context"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"realmgate/internal/blob"
	"realmgate/rbac"
	"realmgate/realms/archive"
	"realmgate/tenancy"
)

// Outcome is what a run over all realms did with one of them.
type Outcome string

// The outcomes.
const (
	// Done is a realm that was backed up or restored by this run.
	Done Outcome = "done"
	// UpToDate is a realm for which an earlier run has done it.
	UpToDate Outcome = "up-to-date"
	// Left is a realm that is not restored, for the reason in Detail.
	Left   Outcome = "left"
	Failed Outcome = "failed"
)

// Result is one realm's part in a run.
type Result struct {
	Slug    string
	Outcome Outcome
	Archive string `json:",omitempty"`
	Detail  string `json:",omitempty"`
	// Revived is set for a restore in place.
	Revived []archive.Revival `json:",omitempty"`
}

// Run steers a run over all realms.
type Run struct {
	// Address is a folder or s3://bucket/prefix.
	Address    string
	Passphrase string
	Parallel   int
	// Progress, if set, is called at the start and after each realm, by one goroutine at a time.
	Progress func(done, total int)
}

// tally collects the results of a run.
type tally struct {
	run     Run
	total   int
	mu      sync.Mutex
	results []Result
}

func newTally(run Run, total int) *tally {
	if run.Progress == nil {
		run.Progress = func(int, int) {}
	}
	run.Progress(0, total)
	return &tally{run: run, total: total, results: []Result{}}
}

// add leaves out a failure that only says that the run was stopped.
func (t *tally) add(ctx context.Context, result Result) {
	if result.Outcome == Failed && ctx.Err() != nil {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	t.results = append(t.results, result)
	t.run.Progress(len(t.results), t.total)
}

func (t *tally) sorted() []Result {
	slices.SortFunc(t.results, func(a, b Result) int { return cmp.Compare(a.Slug, b.Slug) })
	return t.results
}

// inParallel stays within the connection budget, beyond which work would only wait and could time out.
func inParallel[T any](ctx context.Context, store *tenancy.Store, t *tally, items []T, work func(T) Result) {
	var group errgroup.Group
	group.SetLimit(max(min(t.run.Parallel, store.Stats().Servers[tenancy.DefaultServer].Size), 1))
	for _, item := range items {
		group.Go(func() error {
			if ctx.Err() == nil {
				t.add(ctx, work(item))
			}
			return nil
		})
	}
	_ = group.Wait() // no work fails the group
}

// BackUpAll saves every realm, active or not, as the schedule would, and keeps that
// many archives of each; 0 keeps all. A realm whose newest archive there still holds
// all of it is only checked, which is also how a run that was stopped goes on.
func (s *Service) BackUpAll(ctx context.Context, run Run, keep int) ([]Result, error) {
	if err := cmp.Or(rbac.Require(ctx, rbac.RealmWrite), archive.CheckPassphrase(run.Passphrase)); err != nil {
		return nil, err
	}
	files, err := blob.Open(run.Address, s.config.Settings.S3)
	if err != nil {
		return nil, err
	}
	// A store that can't even be listed would fail each realm in the same way.
	system := tenancy.Current(ctx)
	if _, err := readShelf(ctx, files, system.Slug, system.ID); err != nil {
		return nil, err
	}
	all, err := s.store.All(ctx)
	if err != nil {
		return nil, err
	}
	backUp := func(listed *tenancy.Realm) Result {
		realm, err := s.store.Find(ctx, listed.Slug) // it may have been moved or restored since
		var result saved
		if err == nil {
			result, err = s.save(ctx, realm, saving{files: files, passphrase: run.Passphrase, keep: keep, audited: true})
		}
		switch {
		case err != nil:
			return Result{Slug: listed.Slug, Outcome: Failed, Detail: err.Error()}
		case result.untidy != nil:
			detail := "It is backed up, but old archives could not be removed. " + result.untidy.Error()
			return Result{Slug: listed.Slug, Outcome: Failed, Archive: files.Address(result.Name), Detail: detail}
		case result.written:
			return Result{Slug: listed.Slug, Outcome: Done, Archive: files.Address(result.Name)}
		}
		return Result{Slug: listed.Slug, Outcome: UpToDate, Archive: files.Address(result.Name)}
	}
	t := newTally(run, len(all))
	inParallel(ctx, s.store, t, slices.DeleteFunc(all, (*tenancy.Realm).IsControlPlane), backUp)
	// The system realm comes last, so that its archive holds the record of the others.
	t.add(ctx, backUp(system))
	return t.sorted(), ctx.Err()
}
