package tenancy

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"gorm.io/gorm"
	"gorm.io/gorm/clause"

	"realmgate/internal/problem"
	"realmgate/internal/text"
)

// ReplacedDatabase is a realm's former database, kept after a restore.
type ReplacedDatabase struct {
	DatabaseName string `gorm:"primaryKey"`
	Server       string
	RealmID      string
	WrappedKey   []byte
	ReplacedAt   time.Time
}

func (old ReplacedDatabase) location() location { return location{old.Server, old.DatabaseName} }

// of returns a realm as it would be with this database.
func (old ReplacedDatabase) of(realm *Realm) *Realm {
	former := *realm
	former.Server, former.DatabaseName, former.WrappedKey, former.former = old.Server, old.DatabaseName, old.WrappedKey, true
	return &former
}

// purgedDatabase is the system realm's record of a purge, which outlives the registry.
type purgedDatabase struct {
	DatabaseName string `gorm:"primaryKey"`
	// RealmID is empty if the realm itself was not purged.
	RealmID string
	Edition int64
}

// purged is the provision of a database that an operator has ordered dropped.
func purged(realmID string, edition int64, at location) provision {
	p := discarded(realmID, at)
	p.PurgedEdition = &edition
	return p
}

// Replace makes the draft the database of the realm with its ID, which was read
// as live, and keeps the former one. The names and domains become the draft's.
func (d *Draft) Replace(ctx context.Context, live *Realm) error {
	return d.commit(ctx, func(db *gorm.DB, row *Realm) error {
		err := db.Exec(`INSERT INTO replaced_databases (database_name, server, realm_id, wrapped_key, replaced_at)
			SELECT database_name, server, id, wrapped_key, ? FROM realms WHERE id = ?`, time.Now(), live.ID).Error
		if err != nil {
			return err
		}
		if slices.Equal(live.Domains, row.Domains) && live.PrimaryDomain == row.PrimaryDomain {
			return repoint(db, live, row, "display_name", "description")
		}
		if err := repoint(db, live, row, "display_name", "description", "primary_domain"); err != nil {
			return err
		}
		return replaceDomains(db, row)
	})
}

// Replaced lists a realm's former databases, the oldest first.
func (s *Store) Replaced(ctx context.Context, realm *Realm) (replaced []ReplacedDatabase, err error) {
	err = s.Registry(ctx).Where("realm_id = ?", realm.ID).Order("replaced_at").Find(&replaced).Error
	return replaced, err
}

// Former returns a realm as it would be with one of its former databases, for Snapshot.
func (s *Store) Former(ctx context.Context, realm *Realm, database string) (*Realm, error) {
	replaced, err := s.Replaced(ctx, realm)
	if err != nil {
		return nil, err
	}
	for _, old := range replaced {
		if old.DatabaseName == database {
			return old.of(realm), nil
		}
	}
	return nil, problem.NotFound("Realm.DatabaseUnknown", "No restore of %s has kept a database named %q. The realm's page lists those that are kept.",
		realm.Slug, text.Clip(database, 80))
}

// Purge removes a deactivated realm for good: its row and then its databases, each
// with its copy of the key. Inside the system realm's transaction it takes effect
// when that commits, and leaves a record there that keeps Adopt from undoing it.
func (s *Store) Purge(ctx context.Context, slug string) error {
	return s.discard(ctx, slug, func(db *gorm.DB, realm *Realm, revision int64) ([]location, error) {
		if realm.IsControlPlane() {
			return nil, problem.Conflict("Realm.StillActive", "The system realm is always active, and can't be purged.")
		}
		if realm.Active {
			return nil, problem.Conflict("Realm.StillActive", "The realm %s is active. Deactivate it before you purge it.", slug)
		}
		// A source or a copy that is still to be cleaned up holds the key too.
		var pending []provision
		err := db.Raw("UPDATE provisions SET purged_edition = ? WHERE realm_id = ? RETURNING server, database_name", realm.Edition, realm.ID).
			Scan(&pending).Error
		for _, p := range pending {
			err = cmp.Or(err, recordPurge(ctx, realm, p.location()))
		}
		return append(s.orphans.of(realm.ID, replaced, moved, switching), realm.location()),
			errors.Join(err, db.Delete(realm).Error, db.Exec("UPDATE registry SET reload_revision = ?", revision).Error)
	})
}

// PurgeReplaced drops a realm's former databases and leaves the realm alone.
func (s *Store) PurgeReplaced(ctx context.Context, slug string) error {
	return s.discard(ctx, slug, func(*gorm.DB, *Realm, int64) ([]location, error) { return nil, nil })
}

// discard hands a realm's former databases, and those that more returns, to the
// clean-up, and then tries to drop them at once.
func (s *Store) discard(ctx context.Context, slug string, more func(*gorm.DB, *Realm, int64) ([]location, error)) error {
	var doomed []provision
	err := s.revise(ctx, func(db *gorm.DB, revision int64) error {
		realm, err := findRealm(db, slug)
		if err != nil {
			return err
		}
		var replaced []ReplacedDatabase
		if err := db.Raw("DELETE FROM replaced_databases WHERE realm_id = ? RETURNING server, database_name", realm.ID).Scan(&replaced).Error; err != nil {
			return err
		}
		all, err := more(db, realm, revision)
		if err != nil {
			return err
		}
		for _, old := range replaced {
			all = append(all, old.location())
		}
		for _, at := range all {
			doomed = append(doomed, purged(realm.ID, realm.Edition, at))
			if err := errors.Join(db.Create(&doomed[len(doomed)-1]).Error, recordPurge(ctx, realm, at)); err != nil {
				return err
			}
		}
		return nil
	})
	if err == nil {
		AfterCommit(ctx, func(ctx context.Context) {
			for _, p := range doomed {
				s.step("registry committed", p.location())
				s.abandon(ctx, p, s.Registry(ctx))
			}
			s.eraseOldRows(ctx)
		})
	}
	return err
}

func recordPurge(ctx context.Context, realm *Realm, at location) error {
	if !InTx(ctx) || !Current(ctx).IsControlPlane() {
		return nil
	}
	record := purgedDatabase{DatabaseName: at.database, Edition: realm.Edition}
	if at == realm.location() {
		record.RealmID = realm.ID
	}
	return DB(ctx).Clauses(clause.OnConflict{UpdateAll: true}).Create(&record).Error
}
