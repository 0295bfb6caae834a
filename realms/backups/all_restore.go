package backups

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"

	"gorm.io/gorm/clause"

	"realmgate/internal/blob"
	"realmgate/internal/problem"
	"realmgate/rbac"
	"realmgate/realms/archive"
	"realmgate/tenancy"
)

// RestoreChoices are what RestoreAll takes beside a Run.
type RestoreChoices struct {
	// Replace also restores in place the realms that are here and have a database.
	Replace bool
	// Server takes all restored realms, and also those whose own server is unreachable.
	Server                          string
	KeepRevocations, RevokeSessions bool
}

// source is the newest archive that one folder has of a realm.
type source struct {
	entry
	slug, realmID string
	previous      *entry
}

// catalog is what a whole store holds.
type catalog struct {
	bySlug map[string][]*source // the newest first
	purged map[string]bool      // by realm ID
	// unreadable are single archives that could not be opened.
	unreadable []Result
}

// restoredArchive is a row of the journal.
type restoredArchive struct {
	RealmID string `gorm:"primaryKey"`
	Archive string
}

// restoring is one run of RestoreAll.
type restoring struct {
	*Service
	RestoreChoices
	catalog
	source     blob.Store
	passphrase string
}

// RestoreAll brings back each realm of a store from its newest archive, unless it
// was purged or is here with a database. The store is one that BackUpAll or the
// schedule wrote, or holds single archives whose names end in .archive.
func (s *Service) RestoreAll(ctx context.Context, run Run, choices RestoreChoices) ([]Result, error) {
	if err := rbac.Require(ctx, rbac.RealmWrite); err != nil {
		return nil, err
	}
	files, err := blob.Open(run.Address, s.config.Settings.S3)
	if err != nil {
		return nil, err
	}
	r := &restoring{Service: s, RestoreChoices: choices, source: files, passphrase: run.Passphrase}
	if err := r.readCatalog(ctx); err != nil {
		return nil, err
	}
	if len(r.bySlug)+len(r.unreadable) == 0 {
		return nil, problem.NotFound("Backup.NotFound", "There are no archives in %s.", files.Address(""))
	}
	t := newTally(run, len(r.bySlug)+len(r.unreadable))
	for _, result := range r.unreadable {
		t.add(ctx, result)
	}
	// The system realm comes first, so that its log keeps the record of the others.
	if r.bySlug[tenancy.SystemSlug] != nil {
		t.add(ctx, r.restoreSlug(ctx, tenancy.SystemSlug))
		delete(r.bySlug, tenancy.SystemSlug)
		if ctx, err = s.config.Realms.Operate(ctx, tenancy.SystemSlug); err != nil {
			return t.sorted(), err
		}
	}
	inParallel(ctx, s.store, t, slices.Sorted(maps.Keys(r.bySlug)), func(slug string) Result { return r.restoreSlug(ctx, slug) })
	results := t.sorted()
	// Once a run that replaces is complete, the next one is meant to replace again.
	if choices.Replace && ctx.Err() == nil && !slices.ContainsFunc(results, func(r Result) bool { return r.Outcome == Failed }) {
		return results, s.store.Registry(ctx).Exec("UPDATE restored_archives SET archive = ''").Error
	}
	return results, ctx.Err()
}

func (r *restoring) readCatalog(ctx context.Context) error {
	r.bySlug, r.purged = map[string][]*source{}, map[string]bool{}
	byFolder := map[string]*source{}
	var single []blob.Object
	err := r.source.List(ctx, "", func(object blob.Object) {
		folder := path.Dir(object.Name)
		realm := folderPattern.FindStringSubmatch(path.Base(folder))
		switch e, ours := parseEntry(object); {
		case realm != nil && path.Base(object.Name) == purgedName:
			r.purged[realm[2]] = true
		case realm != nil && ours && byFolder[folder] == nil:
			byFolder[folder] = &source{entry: e, slug: realm[1], realmID: realm[2]}
		case realm != nil && ours:
			byFolder[folder].consider(e)
		case strings.HasSuffix(object.Name, extension):
			single = append(single, object)
		}
	})
	if err != nil {
		return errStore(err)
	}
	for _, object := range single {
		if label, err := r.peek(ctx, object.Name); err != nil {
			failure := Result{Slug: object.Name, Outcome: Failed, Archive: r.source.Address(object.Name), Detail: err.Error()}
			r.unreadable = append(r.unreadable, failure)
		} else {
			byFolder[object.Name] = &source{entry: entry{Object: object, takenAt: label.TakenAt}, slug: label.Slug, realmID: label.RealmID}
		}
	}
	for _, from := range byFolder {
		r.bySlug[from.slug] = append(r.bySlug[from.slug], from)
	}
	for _, sources := range r.bySlug {
		slices.SortFunc(sources, func(a, b *source) int { return cmp.Or(b.takenAt.Compare(a.takenAt), newestFirst(a.entry, b.entry)) })
	}
	return r.notePurges(ctx)
}

func (s *source) consider(e entry) {
	if newestFirst(e, s.entry) < 0 {
		s.entry, e = e, s.entry
	}
	if s.previous == nil || newestFirst(e, *s.previous) < 0 {
		s.previous = &e
	}
}

func (r *restoring) peek(ctx context.Context, name string) (archive.Label, error) {
	file, err := r.source.Get(ctx, name)
	if err != nil {
		return archive.Label{}, err
	}
	defer file.Close()
	return r.config.Archives.Peek(file, r.passphrase)
}

// here is what this deployment has under a slug.
type here struct {
	*tenancy.Realm // nil if nothing
	condition      tenancy.Condition
	// restoredFrom is the journal's entry, if it has one.
	restoredFrom []string
	// blank is the system realm that a new deployment has made for itself.
	blank bool
}

func (r *restoring) look(ctx context.Context, slug string) (h here, err error) {
	if h.Realm, err = r.store.Find(ctx, slug); problem.HasCode(err, "Realm.NotFound") {
		return here{}, nil
	} else if err != nil {
		return h, err
	}
	conditions, err := r.store.Conditions(ctx, []*tenancy.Realm{h.Realm})
	if err != nil {
		return h, err
	}
	h.condition = conditions[0]
	err = r.store.Registry(ctx).Model(&restoredArchive{}).Where("realm_id = ?", h.ID).Pluck("archive", &h.restoredFrom).Error
	if err == nil && h.IsControlPlane() && len(h.restoredFrom) == 0 {
		hasOperator, err := r.config.RBAC.HasAdmin(ctx)
		h.blank = err == nil && !hasOperator
	}
	return h, err
}

// choose picks among the realms that have had a slug: the one that is here, or else
// the newest. A blank system realm's own backups must not hide those of the old site.
func (r *restoring) choose(slug string, h here) *source {
	sources := r.bySlug[slug]
	if i := slices.IndexFunc(sources, func(s *source) bool { return h.Realm != nil && (s.realmID == h.ID) != h.blank }); i >= 0 {
		return sources[i]
	}
	return sources[max(slices.IndexFunc(sources, func(s *source) bool { return !r.purged[s.realmID] }), 0)]
}

func (r *restoring) restoreSlug(ctx context.Context, slug string) Result {
	h, err := r.look(ctx, slug)
	if err != nil {
		return Result{Slug: slug, Outcome: Failed, Detail: err.Error()}
	}
	from := r.choose(slug, h)
	result := Result{Slug: slug, Archive: r.source.Address(from.Name)}
	if result.Outcome, result.Detail = r.decide(from, h); result.Outcome != Done {
		return result
	}
	restored, err := r.restoreFrom(ctx, from, h)
	if err != nil {
		result.Outcome, result.Detail = Failed, err.Error()
		if problem.HasCode(err, "Archive.RevocationsUnknown") {
			result.Detail += " For this realm alone: realmgate realm restore --file " + result.Archive
		}
		if problem.HasCode(err, "Archive.Damaged") && from.previous != nil {
			result.Detail += " Try the one before it: realmgate realm restore --file " + r.source.Address(from.previous.Name)
		}
		return result
	}
	result.Revived = restored.Revived
	switch {
	case restored.NoAdmin:
		result.Detail = "It has no admin now; make one with recover bootstrap-admin."
	case restored.NotCompared != "" && !h.blank:
		result.Detail = "Users, passwords and secrets that were ended after its backup work again."
	case slices.ContainsFunc(r.bySlug[slug], func(s *source) bool { return s.realmID != from.realmID && !r.purged[s.realmID] }):
		result.Detail = "The store has backups of other realms with this slug too. This one was restored: " + result.Archive
	}
	return result
}

// decide returns Done for a realm that is to be restored.
func (r *restoring) decide(from *source, h here) (Outcome, string) {
	switch {
	case r.purged[from.realmID] && (h.Realm == nil || h.ID != from.realmID):
		return Left, "It was purged. Name its archive with --file to bring it back."
	case h.Realm == nil, h.condition.Health == tenancy.Missing, h.condition.Health == tenancy.Unreachable && r.Server != "":
		return Done, ""
	case h.condition.Health == tenancy.Unreachable:
		return Failed, fmt.Sprintf("Its server %s is unreachable (%s). If it is lost, name another with --server.", h.Server, h.condition.Cause)
	case slices.Contains(h.restoredFrom, r.journalEntry(from)):
		return UpToDate, ""
	case r.Replace, h.blank && h.ID != from.realmID, h.ID != from.realmID && !h.IsControlPlane(): // the last is refused, with its reason
		return Done, ""
	case h.ID != from.realmID:
		return Left, "This deployment has a system realm of its own. To replace it: realmgate realm restore --slug system --file " +
			r.source.Address(from.Name)
	}
	return Left, "It is here already. --replace would turn it back to its backup."
}

func (r *restoring) restoreFrom(ctx context.Context, from *source, h here) (archive.Restored, error) {
	file, err := fetch(ctx, r.source, from.Name)
	if err != nil {
		return archive.Restored{}, err
	}
	defer file.Close()
	restored, err := r.config.Archives.Restore(ctx, file, archive.Options{
		Slug: namedIfSystem(h), RealmID: from.realmID, Server: r.Server, Passphrase: r.passphrase,
		KeepRevocations: r.KeepRevocations, RevokeSessions: r.RevokeSessions,
	})
	if err != nil {
		return restored, err
	}
	row := restoredArchive{RealmID: restored.Realm.ID, Archive: r.journalEntry(from)}
	if err := r.store.Registry(context.WithoutCancel(ctx)).Clauses(clause.OnConflict{UpdateAll: true}).Create(&row).Error; err != nil {
		r.store.Log.Warn("could not note a restore, so the next run will not know of it", "realm", from.slug, "error", err)
	}
	return restored, nil
}

// journalEntry keeps a run that replaces from taking an earlier, plain run's work for its own.
func (r *restoring) journalEntry(from *source) string {
	if r.Replace {
		return "replaced by " + from.Name
	}
	return from.Name
}

// notePurges adds the purges that are still to be marked in the store.
func (r *restoring) notePurges(ctx context.Context) error {
	var pending []string
	err := r.store.Registry(ctx).Model(&purge{}).Pluck("realm_id", &pending).Error
	for _, id := range pending {
		r.purged[id] = true
	}
	return err
}

// namedIfSystem confirms that the system realm may be replaced, which decide has settled.
func namedIfSystem(h here) string {
	if h.IsControlPlane() {
		return tenancy.SystemSlug
	}
	return ""
}
