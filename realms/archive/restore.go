package archive

import (
	"bufio"
	"cmp"
	"context"
	"io"
	"slices"
	"time"

	"github.com/google/uuid"

	"realmgate/internal/problem"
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
}

// Restored is the result of a restore.
type Restored struct {
	Outcome Outcome
	Realm   realms.Realm
	TakenAt time.Time
	// ReplacedDatabase is kept until it is purged.
	ReplacedDatabase string `json:",omitempty"`
}

// plan is the realm to make, and the one that it replaces, if any.
type plan struct {
	outcome Outcome
	realm   tenancy.Realm
	live    *tenancy.Realm
}

// origin is what the audit log says of a restore.
type origin struct {
	Outcome    Outcome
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
	draft, err := s.store.PrepareToLoad(ctx, p.realm, r.manifest.Key)
	if err != nil {
		return Restored{}, err
	}
	defer draft.Close(ctx)
	if err := load(ctx, draft, r, p.outcome); err != nil {
		return Restored{}, err
	}
	changes := audit.Diff(nil, &origin{p.outcome, r.header.TakenAt})
	if err := s.putToUse(rbac.AsOperator(draft.Enter(ctx)), draft, p, changes); err != nil {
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

func (s *Service) plan(ctx context.Context, m manifest, options Options) (plan, error) {
	p := plan{outcome: Recreated, realm: tenancy.Realm{
		ID: m.ID, Slug: m.Slug, DisplayName: m.DisplayName, Description: m.Description, Domains: m.Domains, PrimaryDomain: m.PrimaryDomain,
		Active: m.Active, CreatedAt: m.CreatedAt, SchemaVersion: m.SchemaVersion, Server: options.Server,
	}}
	domains := options.Domains
	if slug := text.Clean(options.Slug); slug != "" && slug != m.Slug {
		if err := realms.CheckSlug(slug); err != nil {
			return p, err
		}
		p.outcome, p.realm.ID, p.realm.Slug, p.realm.Active, p.realm.CreatedAt = Copied, uuid.NewString(), slug, true, tenancy.Now(ctx)
		if p.realm.PrimaryDomain = ""; len(domains) == 0 {
			domains = []string{slug + "." + s.store.Settings.BaseDomain}
		}
	} else if live, err := s.store.Find(ctx, m.Slug); !problem.HasCode(err, "Realm.NotFound") {
		if err != nil {
			return p, err
		}
		if err := p.replace(live); err != nil {
			return p, err
		}
	}
	if len(domains) > 0 {
		if err := realms.SetDomains(&p.realm, domains); err != nil {
			return p, err
		}
	}
	if p.live != nil {
		return p, nil
	}
	err := s.store.CheckFree(ctx, &p.realm)
	if problem.HasCode(err, "Realm.DomainTaken") {
		err = problem.Conflict("Realm.DomainTaken", "%s Or name another with --domain.", problem.From(err).Detail)
	}
	return p, err
}

// replace keeps how the live realm is reached, since that may have changed for
// good reasons. Every deployment makes a system realm of its own, so that one
// alone gives way to another's, whose domains it gains.
func (p *plan) replace(live *tenancy.Realm) error {
	switch {
	case live.ID == p.realm.ID:
		p.realm.Domains, p.realm.PrimaryDomain = live.Domains, live.PrimaryDomain
	case live.IsControlPlane():
		p.realm.Domains = text.CleanList(slices.Concat(live.Domains, p.realm.Domains))
	default:
		return problem.Conflict("Realm.SlugTaken", "The realm %s here is not the one that the archive was made of. "+
			"Restore a copy with --slug, or deactivate and purge this one first.", live.Slug)
	}
	p.outcome, p.live, p.realm.ID, p.realm.Server = InPlace, live, live.ID, cmp.Or(p.realm.Server, live.Server)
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

// putToUse has the audit checkpoint change together with the database, since the
// old one would make the restored chain look cut short.
func (s *Service) putToUse(ctx context.Context, draft *tenancy.Draft, p plan, changes []audit.Change) error {
	if p.outcome == Copied {
		for _, renew := range s.renewal {
			if err := renew(ctx); err != nil {
				return err
			}
		}
	}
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
