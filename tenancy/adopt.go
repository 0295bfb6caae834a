package tenancy

import (
	"context"
	"errors"
	"time"

	"github.com/google/uuid"
	"gorm.io/gorm"
	"gorm.io/gorm/clause"

	"realmgate/internal/dbpool"
)

// batchSize keeps a statement within both engines' limits on parameters.
const batchSize = 200

var errRegistryChanged = errors.New("the registry changed while the databases were read, and nothing was written to it; run this again")

// AdoptOptions steer Adopt.
type AdoptOptions struct {
	// DryRun only reports.
	DryRun bool
	// Keep names databases, as name or server/name, that win their conflicts.
	Keep []string
	// Progress is called after each database is read, one call at a time.
	Progress func(read, total int)
}

// Adoption is what Adopt found, and did or would do.
type Adoption struct {
	// Unchanged counts the realms whose rows were right.
	Unchanged int
	Changes   []Mend
	Conflicts []Conflict
	Faults    []Fault
	Orphans   []Orphan
	// Unstamped counts the realms that could not be adopted if the registry were lost.
	Unstamped int
	// Foreign counts the databases of other deployments, which were left alone.
	Foreign int
	// HasSystem is set if the system realm is listed afterwards.
	HasSystem bool
}

// Mend is one realm's change in the registry.
type Mend struct {
	Slug string
	// Action is "added", "mended" or "removed".
	Action               string
	Server, DatabaseName string
}

// Fault is something that Adopt can't mend.
type Fault struct{ Detail, Advice string }

// Conflict is a question that only an operator can answer. Nothing about it was changed.
type Conflict struct {
	About  string
	Sides  []Side
	Advice string
}

// Side is one database in a conflict.
type Side struct {
	Server, DatabaseName, Slug, State string
	Domains                           []string
	// LiveSince and ChangedAt are zero for a database from before stamps.
	LiveSince, ChangedAt time.Time
}

// Adopt rebuilds a lost registry, or mends a stale one, from the stamps of the databases
// on all servers. It writes the registry in one transaction, so it can be stopped and
// repeated. Nodes may run meanwhile.
func Adopt(ctx context.Context, config Config, options AdoptOptions) (Adoption, error) {
	s, err := connect(ctx, config)
	if err != nil {
		return Adoption{}, err
	}
	defer s.Close()
	f, err := s.find(ctx, options.Progress)
	if err != nil {
		return Adoption{}, err
	}
	p, err := s.planAdoption(ctx, f, options.Keep)
	if err != nil || options.DryRun || len(p.realms) == 0 {
		return p.report(), err
	}
	s.directory.deployment = p.deployment
	if err := s.enforceChoices(ctx, p); err != nil {
		return Adoption{}, err
	}
	err = s.revise(dbpool.Patient(ctx), func(db *gorm.DB, revision int64) error { return p.write(db, revision) })
	if errors.Is(err, dbpool.ErrDuplicate) {
		err = errRegistryChanged
	}
	if err != nil {
		return Adoption{}, err
	}
	s.step("registry committed", location{DefaultServer, s.registryName()})
	s.eraseOldRows(ctx)
	if err := s.StampDue(ctx); err != nil {
		s.Log.Warn("some stamps could not be written yet; a running node will", "error", err)
	}
	return p.report(), nil
}

// enforceChoices writes an operator's choices into the stamps, the losers' first. From
// then on the databases alone lead to the same result.
func (s *Store) enforceChoices(ctx context.Context, p *adoptionPlan) error {
	for _, r := range p.realms {
		if r.forced == nil || r.next == nil {
			continue
		}
		for _, loser := range r.losers {
			if err := s.supersede(ctx, loser, r.row, r.next.location()); err != nil {
				return err
			}
		}
		next, err := s.signed(*r.forced, r.next)
		if next.state, next.successor = live, ""; err == nil {
			err = s.rewrite(ctx, *r.forced, next)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// write frees every slug and domain that changes before it claims any.
func (p *adoptionPlan) write(db *gorm.DB, revision int64) error {
	var added []*Realm
	var domains []domain
	var listed []string
	for _, r := range p.realms {
		if r.next != nil {
			revision = max(revision, r.next.Edition) // another machine's clock may have been ahead
		}
		if r.row != nil && (r.next != nil || r.purged) {
			if err := r.release(db); err != nil {
				return err
			}
		}
	}
	for _, r := range p.realms {
		if r.final() != nil {
			listed = append(listed, r.final().ID)
		}
		if r.next == nil {
			continue
		}
		r.next.Revision = revision
		for i, name := range r.next.Domains {
			domains = append(domains, domain{Name: name, RealmID: r.next.ID, Position: i})
		}
		if r.row == nil {
			added = append(added, r.next)
		} else if err := r.mend(db); err != nil {
			return err
		}
	}
	if err := db.CreateInBatches(added, batchSize).Error; err != nil {
		return err
	}
	if err := db.CreateInBatches(domains, batchSize).Error; err != nil {
		return err
	}
	for _, r := range p.realms {
		if err := r.writeFormer(db); err != nil {
			return err
		}
	}
	// The registry may have lost any realm's tickets, whether or not it had its row right.
	if err := scheduleEveryIn(db, listed...); err != nil {
		return err
	}
	if p.deployment == "" {
		p.deployment = uuid.NewString()
	}
	return db.Exec("UPDATE registry SET revision = ?, reload_revision = ?, key_check = ?, deployment = ?",
		revision, revision, fingerprint(p.master), p.deployment).Error
}

// release takes the domains from a row, or removes it, if it is as it was read.
func (r *realmPlan) release(db *gorm.DB) error {
	var same int64
	err := db.Model(&Realm{}).Where("id = ? AND edition = ? AND database_name = ? AND wrapped_key = ?",
		r.row.ID, r.row.Edition, r.row.DatabaseName, r.row.WrappedKey).Count(&same).Error
	switch {
	case err != nil:
		return err
	case same == 0:
		return errRegistryChanged
	case r.purged:
		return errors.Join(db.Where("realm_id = ?", r.row.ID).Delete(&ReplacedDatabase{}).Error,
			db.Where("realm_id = ?", r.row.ID).Delete(&ticket{}).Error, db.Delete(r.row).Error)
	}
	return db.Where("realm_id = ?", r.row.ID).Delete(&domain{}).Error
}

func (r *realmPlan) mend(db *gorm.DB) error {
	if r.next.Generation != r.row.Generation { // the checkpoint is of another database's chain
		if err := db.Exec("DELETE FROM audit_checkpoints WHERE realm_id = ?", r.row.ID).Error; err != nil {
			return err
		}
	}
	return db.Model(&Realm{ID: r.row.ID}).Select("display_name", "description", "primary_domain", "active", "server", "database_name",
		"metadata", "blueprint", "quotas",
		"wrapped_key", "schema_version", "fault", "revision", "generation", "edition", "predecessor", "stamp_due").Updates(r.next).Error
}

// writeFormer lists the realm's other databases as kept, or hands them to the clean-up.
func (r *realmPlan) writeFormer(db *gorm.DB) error {
	if len(r.forget) > 0 {
		err := errors.Join(db.Where("database_name IN ?", r.forget).Delete(&ReplacedDatabase{}).Error,
			db.Where("database_name IN ?", r.forget).Delete(&provision{}).Error)
		if err != nil {
			return err
		}
	}
	for _, old := range r.kept {
		err := errors.Join(db.Clauses(clause.OnConflict{UpdateAll: true}).Create(&old).Error,
			db.Model(&old).Update("stamp_due", true).Error)
		if err != nil {
			return err
		}
	}
	return db.CreateInBatches(r.leftovers, batchSize).Error
}
