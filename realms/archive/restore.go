package archive

import (
	"bufio"
	"cmp"
	"context"
	"errors"
	"io"
	"time"

	"realmgate/internal/dbpool"
	"realmgate/internal/problem"
	"realmgate/internal/seal"
	"realmgate/internal/tables"
	"realmgate/internal/text"
	"realmgate/rbac"
	"realmgate/realms"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

// Outcome says what became of an archive.
type Outcome string

// The outcomes.
const (
	// InPlace is a realm whose database was replaced.
	InPlace Outcome = "in-place"
	// Recreated is a realm that this deployment did not have, or no longer had.
	Recreated Outcome = "recreated"
	// Copied is a new realm under another slug.
	Copied Outcome = "copy"
)

// Options steer a restore. All are optional.
type Options struct {
	// Slug asks for a copy if it is not the archive's.
	Slug       string
	Domains    []string
	Server     string
	Passphrase string
	// RealmID refuses an archive that was made of another realm.
	RealmID string
	// KeepRevocations keeps ended, in a restore in place, all that it would revive.
	KeepRevocations bool
	// RevokeSessions ends every session and token of the restored realm.
	RevokeSessions bool
	// MustReplace refuses to make the realm again if it is no longer here.
	MustReplace bool
	// DryRun loads and compares the archive, and then changes nothing.
	DryRun bool
}

// Restored is the result of a restore.
type Restored struct {
	Outcome Outcome
	Realm   realms.Realm
	TakenAt time.Time
	// ReplacedDatabase is kept until it is purged.
	ReplacedDatabase string `json:",omitempty"`
	// Revived is what had ended in the replaced database, and is alive in the archive.
	Revived []Revival `json:",omitempty"`
	// NotCompared says why Revived is not known.
	NotCompared string `json:",omitempty"`
	// NoAdmin is set when keeping the revocations leaves the realm without an admin.
	NoAdmin bool `json:",omitempty"`
	DryRun  bool `json:",omitempty"`
}

// origin is what the audit log says of a restore.
type origin struct {
	Outcome    Outcome
	ArchiveOf  string
	BackedUpAt time.Time
	// Revived counts by kind what came back to life.
	Revived         map[string]int64 `json:",omitempty"`
	KeepRevocations bool             `json:",omitempty"`
	RevokeSessions  bool             `json:",omitempty"`
}

// Restore checks a whole archive, loads it into a new database, and only then
// points the registry there. A failure or a kill before that changes nothing.
func (s *Service) Restore(ctx context.Context, file io.ReadSeeker, options Options) (Restored, error) {
	if err := rbac.Require(ctx, rbac.RealmWrite); err != nil {
		return Restored{}, err
	}
	if options.KeepRevocations && options.RevokeSessions {
		return Restored{}, problem.Invalid("Request.Invalid", "Choose KeepRevocations or RevokeSessions, not both.").On("RevokeSessions")
	}
	if err := checkSum(bufio.NewReader(file)); err != nil {
		return Restored{}, err
	}
	if _, err := file.Seek(0, io.SeekStart); err != nil {
		return Restored{}, err
	}
	r, err := s.open(file, options.Passphrase)
	if err != nil {
		return Restored{}, err
	}
	if options.RealmID != "" && options.RealmID != r.manifest.ID {
		return Restored{}, problem.Conflict("Archive.OtherRealm", "This archive is filed under one realm, but was made of another: %s.",
			text.Clip(r.manifest.Slug, 80))
	}
	p, err := s.plan(ctx, r.manifest, options)
	if err != nil {
		return Restored{}, err
	}
	if options.MustReplace && p.live == nil {
		return Restored{}, problem.NotFound("Realm.NotFound", "The realm %s is no longer here.", p.realm.Slug)
	}
	draft, err := s.store.PrepareToLoad(ctx, p.realm, p.key)
	if err != nil {
		return Restored{}, err
	}
	defer draft.Close(ctx)
	if err := load(ctx, draft, r, p.outcome); err != nil {
		return Restored{}, err
	}
	inDraft := rbac.AsOperator(draft.Enter(ctx))
	if p.outcome == Copied {
		if err := s.renew(inDraft, r.manifest.Key); err != nil {
			return Restored{}, err
		}
	}
	restored := Restored{Outcome: p.outcome, TakenAt: r.header.TakenAt, DryRun: options.DryRun}
	erased, err := s.weigh(ctx, inDraft, p, options, &restored)
	if err != nil {
		return Restored{}, err
	}
	if options.DryRun {
		restored.Realm = realms.Realm{
			ID: p.realm.ID, Slug: p.realm.Slug, DisplayName: p.realm.DisplayName, Domains: p.realm.Domains, PrimaryDomain: p.realm.PrimaryDomain,
			IsControlPlane: p.realm.IsControlPlane(), IsActive: p.realm.Active, CreatedAt: p.realm.CreatedAt, Server: draft.Realm.Server,
		}
		return restored, nil
	}
	changes := audit.Diff(nil, &origin{
		Outcome: p.outcome, ArchiveOf: r.manifest.Slug, BackedUpAt: r.header.TakenAt, Revived: countAlive(restored.Revived),
		KeepRevocations: options.KeepRevocations, RevokeSessions: options.RevokeSessions,
	})
	err = tenancy.Tx(dbpool.Patient(inDraft), func(ctx context.Context) error {
		if err := s.end(ctx, erased, options); err != nil {
			return err
		}
		if options.RevokeSessions && (p.live == nil || restored.NotCompared != "") {
			if err := endUncompared(ctx); err != nil {
				return err
			}
		}
		return s.putToUse(ctx, draft, p, changes)
	})
	if err != nil {
		return Restored{}, err
	}
	if p.live != nil {
		restored.ReplacedDatabase = p.live.DatabaseName
	}
	if !draft.Realm.IsControlPlane() {
		s.realms.Note(ctx, "realm.restore", draft.Realm, changes)
	}
	restored.Realm, err = s.realms.Get(ctx, p.realm.Slug)
	return restored, err
}

// weigh fills in what a restore in place revives, and returns the users to erase
// again. A lost database is the usual reason for a restore, so it may be unreadable
// unless its revocations are to be kept.
func (s *Service) weigh(ctx, inDraft context.Context, p plan, options Options, restored *Restored) (erased []string, err error) {
	if p.live == nil {
		if options.KeepRevocations {
			return nil, errNoRevocations("this restore makes a realm, and replaces none")
		}
		return nil, nil
	}
	c, err := s.compare(ctx, inDraft, p, options)
	switch {
	case err != nil && ctx.Err() != nil:
		return nil, ctx.Err()
	case err != nil && options.KeepRevocations:
		return nil, errNoRevocations(err.Error())
	case err != nil:
		restored.NotCompared = err.Error()
		return nil, nil
	}
	if restored.Revived = c.found; options.KeepRevocations && len(c.found) > 0 {
		hasAdmin, err := s.access.HasAdmin(inDraft)
		if err != nil {
			return nil, err
		}
		restored.NoAdmin = !hasAdmin
	}
	return c.erased, nil
}

func errNoRevocations(why string) error {
	return problem.Conflict("Archive.RevocationsUnknown", "What was revoked since the backup can't be read (%s). Nothing was changed. "+
		"Restore without keeping revocations; ending all sessions is still possible.", why)
}

func countAlive(revived []Revival) map[string]int64 {
	counts := map[string]int64{}
	for _, r := range revived {
		if !r.StaysEnded {
			counts[r.Kind] = r.Count
		}
	}
	return counts
}

func (s *Service) end(ctx context.Context, erased []string, options Options) error {
	if (len(erased) > 0 && s.endings.Erase == nil) || (options.RevokeSessions && s.endings.Everything == nil) {
		return errors.New("archive: EndWith was not called")
	}
	for _, userID := range erased {
		if err := s.endings.Erase(ctx, userID); err != nil {
			return err
		}
	}
	if options.RevokeSessions {
		return s.endings.Everything(ctx)
	}
	return nil
}

func load(ctx context.Context, draft *tenancy.Draft, r *reader, outcome Outcome) error {
	from := tenancy.Snapshot{SchemaVersion: r.manifest.SchemaVersion, Tables: r.manifest.Tables, Rows: r.rows}
	if outcome == Copied {
		from.Rows = func(t tables.Table) tables.Rows { return forCopy(t, r.rows(t)) }
	}
	if err := draft.Load(ctx, from); err != nil {
		return err
	}
	return r.finish()
}

func (s *Service) renew(ctx context.Context, old seal.Key) error {
	for _, renew := range s.renewal {
		if err := renew(dbpool.Patient(ctx), old); err != nil {
			return err
		}
	}
	return nil
}

// putToUse has the audit checkpoint change together with the database, since the
// old one would make the restored chain look cut short.
func (s *Service) putToUse(ctx context.Context, draft *tenancy.Draft, p plan, changes []audit.Change) error {
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		entry := audit.Entry{Action: "realm.restore", Target: audit.Target{Type: "realm", ID: p.realm.ID, Name: p.realm.Slug}, Changes: changes}
		if err := cmp.Or(audit.Record(ctx, entry), s.store.ScheduleAll(ctx)); err != nil {
			return err
		}
		if p.live == nil {
			return draft.Activate(ctx)
		}
		if err := draft.Replace(ctx, p.live); err != nil {
			return err
		}
		return s.keeper.Reset(ctx)
	})
}
