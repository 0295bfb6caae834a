package tenancy

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/google/uuid"
	"gorm.io/gorm"
	"gorm.io/gorm/clause"

	"realmgate/internal/dbpool"
	"realmgate/internal/problem"
	"realmgate/internal/seal"
	"realmgate/migrations"
)

const (
	maxDatabaseName    = 63
	databaseNameDigits = 12
)

// Draft is a realm's database that the registry does not point to yet. Nothing
// can reach it except through Enter.
type Draft struct {
	Realm *Realm

	store     *Store
	key       seal.Key
	db        dbpool.Database
	provision provision
	release   context.CancelFunc
	// settled is set once the database may be in use, or has proved not to be ours.
	settled bool
	stamped bool
}

// Prepare makes the database and key of a new realm. Fill it, call Activate, and
// call Close in any case. Of the realm, only the slug, names, domains and
// optionally the server are read.
func (s *Store) Prepare(ctx context.Context, realm Realm) (*Draft, error) {
	realm.ID, realm.Active, realm.CreatedAt = uuid.NewString(), true, time.Now().UTC().Truncate(time.Microsecond)
	realm.SchemaVersion = migrations.Realm.Latest()
	return s.prepare(ctx, &Draft{Realm: &realm, key: seal.NewKey()}, realm.ID)
}

// PrepareToLoad is Prepare for a realm whose rows exist already. It takes the
// realm's ID, state and schema version as given too, and the ID may be in use.
// Call Load next, and in the end Activate or Replace.
func (s *Store) PrepareToLoad(ctx context.Context, realm Realm, key seal.Key) (*Draft, error) {
	return s.prepare(ctx, &Draft{Realm: &realm, key: key}, uuid.NewString())
}

func (s *Store) prepare(ctx context.Context, d *Draft, nameEnding string) (_ *Draft, err error) {
	realm := d.Realm
	if realm.SchemaVersion > migrations.Realm.Latest() {
		return nil, migrations.ErrTooNew
	}
	if realm.Server, err = s.place(ctx, realm); err != nil {
		return nil, err
	}
	realm.WrappedKey, realm.Revision, realm.Fault = s.Settings.MasterKey.Wrap(realm.keyPurpose(), d.key), 0, ""
	realm.Generation, realm.Edition, realm.Predecessor, realm.former = 0, 0, "", false
	realm.DatabaseName = databaseName(s.Settings.DBPrefix, realm.Slug, nameEnding)
	d.store, d.db = s, s.servers[realm.Server].Database(realm.DatabaseName)
	p := &d.provision
	p.ID, p.RealmID, p.Server, p.DatabaseName = uuid.NewString(), realm.ID, realm.Server, realm.DatabaseName
	p.LeaseUntil = time.Now().Add(provisionLease)
	if err := s.Registry(ctx).Create(p).Error; err != nil {
		return nil, err
	}
	s.step("lease taken", p.location())
	var held context.Context
	held, d.release = context.WithCancel(ctx)
	go s.holdLease(held, p.ID)
	if err := d.build(ctx); err != nil {
		d.Close(ctx)
		return nil, fmt.Errorf("prepare the database of realm %s: %w", realm.Slug, err)
	}
	return d, nil
}

func (d *Draft) build(ctx context.Context) error {
	err := d.create(ctx)
	if errors.Is(err, dbpool.ErrExists) { // not ours, so not ours to drop
		d.settled = true
		steady, cancel := context.WithTimeout(context.WithoutCancel(ctx), afterCommitTimeout)
		defer cancel()
		return errors.Join(err, d.store.Registry(steady).Delete(&d.provision).Error)
	}
	if err != nil {
		return err
	}
	if d.store.step("created", d.Realm.location()); d.provision.FencedDatabase != "" {
		return nil // the copy of a move is stamped once it is complete
	}
	return d.stamp(ctx)
}

// stamp marks the database as a draft, once its schema has room for that. Until then it
// names no realm, which tells the clean-up just as well that it never went live.
func (d *Draft) stamp(ctx context.Context) error {
	if d.stamped || d.Realm.Slug == templateSlug || d.Realm.SchemaVersion < stampedFrom {
		return nil
	}
	st, err := stamp{text: d.store.entryText(d.Realm)}, error(nil)
	if d.provision.FencedDatabase != "" { // see mayBeLastCopy
		d.Realm.Predecessor = d.provision.source().String()
		st, err = d.store.signed(st, d.Realm)
	}
	if err == nil {
		_, err = d.db.ExecContext(ctx, "INSERT INTO realm_stamp (realm_id, state, entry, proof, wrapped_key) VALUES ($1, $2, $3, $4, $5)",
			d.Realm.ID, string(drafted), st.text, st.proof, st.wrappedKey)
	}
	if d.stamped = err == nil; d.stamped {
		d.store.step("stamped "+string(drafted), d.Realm.location())
	}
	return err
}

// Enter is Store.Enter that leads to the draft's database even if a live realm
// has the same ID. Nothing is cached for it.
func (d *Draft) Enter(ctx context.Context) context.Context {
	inside := *scopeOf(d.store.Enter(ctx, d.Realm))
	inside.draft = true
	return inside.in(ctx)
}

// Activate claims the slug and domains, and makes the realm answer. Inside a
// realm's transaction it takes effect when that commits.
func (d *Draft) Activate(ctx context.Context) error {
	if !d.stamped { // an old schema that was not loaded, and is upgraded and stamped on first use
		if _, err := d.db.ExecContext(ctx, "INSERT INTO realm_stamp (realm_id) VALUES ($1)", d.Realm.ID); err != nil {
			return err
		}
	}
	return d.commit(ctx, func(db *gorm.DB, row *Realm) error {
		err := db.Create(row).Error
		if errors.Is(err, dbpool.ErrDuplicate) {
			return errSlugTaken(row.Slug)
		}
		if err != nil {
			return err
		}
		return claimDomains(db, row)
	})
}

// commit takes the database out of the clean-up's reach, and has enter write the
// realm's row. The key is wrapped here, where no rotation can come between. The stamp
// follows the commit, by this process or by the first that opens the database.
func (d *Draft) commit(ctx context.Context, enter func(db *gorm.DB, row *Realm) error) error {
	err := d.store.revise(ctx, func(db *gorm.DB, revision int64) error {
		claim := db.Where("id = ? AND NOT abandoned", d.provision.ID).Delete(&provision{})
		if claim.Error != nil {
			return claim.Error
		}
		if claim.RowsAffected != 1 {
			return problem.Unavailable(errors.New("the realm's new database was given up for lost"))
		}
		d.settled = true
		master, err := d.store.masterKey(db)
		if err != nil {
			return err
		}
		row := *d.Realm
		row.Revision, row.WrappedKey = revision, master.Wrap(row.keyPurpose(), d.key)
		row.Generation, row.Edition, row.StampDue = revision, revision, d.stamped
		return enter(db, &row)
	})
	if err == nil && d.stamped {
		d.store.stampAfterCommit(ctx, d.Realm)
	}
	return err
}

// Close drops the database unless it was put to use. Call it outside any
// transaction. What it can't drop now is dropped later by a running node.
func (d *Draft) Close(ctx context.Context) {
	d.release()
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), afterCommitTimeout)
	defer cancel()
	// A process that stalled may have made its database or fence after they were cleaned up.
	if d.provision.unused = !d.settled; !d.settled {
		d.store.Registry(ctx).Clauses(clause.OnConflict{DoNothing: true}).Create(&d.provision) // abandon reports an outage
	}
	d.store.abandon(ctx, d.provision, d.store.Registry(ctx))
}

func databaseName(prefix, slug, id string) string {
	slug = strings.ReplaceAll(slug, "-", "_")
	slug = slug[:min(len(slug), maxDatabaseName-len(prefix)-databaseNameDigits-1)]
	return prefix + slug + "_" + id[len(id)-databaseNameDigits:]
}
