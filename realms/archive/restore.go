package archive

import (
	"bufio"
	"cmp"
	"context"
	"io"
	"time"

	"realmgate/internal/dbpool"
	"realmgate/internal/seal"
	"realmgate/internal/tables"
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
}

// Restored is the result of a restore.
type Restored struct {
	Outcome Outcome
	Realm   realms.Realm
	TakenAt time.Time
	// ReplacedDatabase is kept until it is purged.
	ReplacedDatabase string `json:",omitempty"`
}

// origin is what the audit log says of a restore.
type origin struct {
	Outcome    Outcome
	ArchiveOf  string
	BackedUpAt time.Time
}

// Restore checks a whole archive, loads it into a new database, and only then
// points the registry there. A failure or a kill before that changes nothing.
func (s *Service) Restore(ctx context.Context, file io.ReadSeeker, options Options) (Restored, error) {
	if err := rbac.Require(ctx, rbac.RealmWrite); err != nil {
		return Restored{}, err
	}
	if err := checkSum(bufio.NewReader(file)); err != nil {
		return Restored{}, err
	}
	if _, err := file.Seek(0, io.SeekStart); err != nil {
		return Restored{}, err
	}
	r, err := newReader(bufio.NewReader(file), s.store.Settings.MasterKeys(), options.Passphrase)
	if err != nil {
		return Restored{}, err
	}
	p, err := s.plan(ctx, r.manifest, options)
	if err != nil {
		return Restored{}, err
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
	changes := audit.Diff(nil, &origin{p.outcome, r.manifest.Slug, r.header.TakenAt})
	if err := s.putToUse(inDraft, draft, p, changes); err != nil {
		return Restored{}, err
	}
	restored := Restored{Outcome: p.outcome, TakenAt: r.header.TakenAt}
	if p.live != nil {
		restored.ReplacedDatabase = p.live.DatabaseName
	}
	if !draft.Realm.IsControlPlane() {
		s.realms.Note(ctx, "realm.restore", draft.Realm, changes)
	}
	restored.Realm, err = s.realms.Get(ctx, p.realm.Slug)
	return restored, err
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
