package tenancy

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/google/uuid"
	"gorm.io/gorm"

	"realmgate/internal/dbpool"
	"realmgate/internal/problem"
	"realmgate/internal/seal"
	"realmgate/migrations"
)

const (
	provisionLease     = 15 * time.Second
	maxDatabaseName    = 63
	databaseNameDigits = 12
)

// provision records a database before it is made, so that it can be found and
// dropped if its maker dies.
type provision struct {
	ID           string
	RealmID      string
	Server       string
	DatabaseName string
	Abandoned    bool
	LeaseUntil   time.Time
}

// Draft is a realm that has its database but no slug or domain in the registry.
// Nothing can reach it except through Enter.
type Draft struct {
	Realm *Realm

	store     *Store
	provision provision
	release   context.CancelFunc
}

// Prepare makes the database and key of a new realm. Fill it, call Activate, and
// call Close in any case. Of the realm, only the slug, names, domains and
// optionally the server are read.
func (s *Store) Prepare(ctx context.Context, realm Realm) (*Draft, error) {
	realm.ID, realm.Active, realm.CreatedAt = uuid.NewString(), true, time.Now().UTC().Truncate(time.Microsecond)
	realm.WrappedKey = s.Settings.MasterKey.Wrap(realm.keyPurpose(), seal.NewKey())
	realm.DatabaseName, realm.SchemaVersion = databaseName(s.Settings.DBPrefix, &realm), migrations.Realm.Latest()
	if realm.Server == "" {
		realm.Server = DefaultServer
	}
	db, err := s.database(realm.Server, realm.DatabaseName)
	if err != nil {
		return nil, err
	}
	d := &Draft{Realm: &realm, store: s, provision: provision{
		ID: uuid.NewString(), RealmID: realm.ID, Server: realm.Server, DatabaseName: realm.DatabaseName,
		LeaseUntil: time.Now().Add(provisionLease),
	}}
	if err := s.Registry(ctx).Create(&d.provision).Error; err != nil {
		return nil, err
	}
	var held context.Context
	held, d.release = context.WithCancel(ctx)
	go s.holdLease(held, d.provision.ID)
	if err := d.build(ctx, db); err != nil {
		d.Close(ctx)
		return nil, fmt.Errorf("prepare the database of realm %s: %w", realm.Slug, err)
	}
	return d, nil
}

func (d *Draft) build(ctx context.Context, db dbpool.Database) error {
	// A cancelled CREATE DATABASE can still finish, after the drop that should undo it.
	steady, cancel := context.WithTimeout(context.WithoutCancel(ctx), time.Minute)
	defer cancel()
	err := db.Create(steady)
	if errors.Is(err, dbpool.ErrExists) { // not ours, so not ours to drop
		return errors.Join(err, d.store.Registry(steady).Delete(&d.provision).Error)
	}
	if err == nil {
		err = migrations.Realm.Apply(ctx, db)
	}
	if err == nil {
		_, err = db.ExecContext(ctx, "INSERT INTO realm_stamp (realm_id) VALUES ($1)", d.Realm.ID)
	}
	return err
}

// Activate claims the slug and domains, and makes the realm answer. Inside the
// system realm's transaction it takes effect when that commits.
func (d *Draft) Activate(ctx context.Context) error {
	return d.store.revise(ctx, func(db *gorm.DB, revision int64) error {
		claim := db.Where("id = ? AND NOT abandoned", d.provision.ID).Delete(&provision{})
		if claim.Error != nil {
			return claim.Error
		}
		if claim.RowsAffected != 1 {
			return problem.Unavailable(errors.New("the new realm's database was given up for lost"))
		}
		row := *d.Realm
		row.Revision = revision
		err := db.Create(&row).Error
		if errors.Is(err, dbpool.ErrDuplicate) {
			return errSlugTaken(row.Slug)
		}
		if err != nil {
			return err
		}
		return claimDomains(db, &row)
	})
}

// Close drops the database unless the realm was activated. Call it outside any
// transaction. What it can't drop now is dropped later by a running node.
func (d *Draft) Close(ctx context.Context) {
	d.release()
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), afterCommitTimeout)
	defer cancel()
	d.store.abandon(ctx, d.provision, d.store.Registry(ctx))
}

func (s *Store) holdLease(ctx context.Context, id string) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(provisionLease / 5):
			// If this keeps failing the lease runs out, and Activate reports that.
			s.orm.On(ctx, s.registry).Model(&provision{ID: id}).Update("lease_until", time.Now().Add(provisionLease))
		}
	}
}

// dropLeftovers removes the databases whose makers have died.
func (s *Store) dropLeftovers(ctx context.Context) error {
	var lost []provision
	now := time.Now()
	if err := s.Registry(ctx).Where("lease_until < ?", now).Find(&lost).Error; err != nil {
		return err
	}
	for _, p := range lost {
		s.abandon(ctx, p, s.Registry(ctx).Where("lease_until < ?", now))
	}
	return nil
}

// abandon marks the row before it drops the database. Activate deletes only an
// unmarked row, so exactly one of the two happens.
func (s *Store) abandon(ctx context.Context, p provision, condition *gorm.DB) {
	marked := condition.Model(&provision{ID: p.ID}).
		Updates(provision{Abandoned: true, LeaseUntil: time.Now().Add(provisionLease)})
	err := marked.Error
	if err == nil && marked.RowsAffected == 1 {
		err = s.dropAbandoned(ctx, p)
	}
	if err != nil {
		s.Log.Warn("could not drop an unfinished database yet", "database", p.DatabaseName, "error", err)
	}
}

func (s *Store) dropAbandoned(ctx context.Context, p provision) error {
	db, err := s.database(p.Server, p.DatabaseName)
	if err != nil {
		return err
	}
	if err := db.Drop(ctx); err != nil {
		return err
	}
	s.warm.Invalidate(p.RealmID)
	err = s.Registry(ctx).Where("realm_id = ? AND realm_id NOT IN (SELECT id FROM realms)", p.RealmID).Delete(&ticket{}).Error
	if err != nil {
		return err
	}
	return s.Registry(ctx).Delete(&p).Error
}

func databaseName(prefix string, realm *Realm) string {
	slug := strings.ReplaceAll(realm.Slug, "-", "_")
	slug = slug[:min(len(slug), maxDatabaseName-len(prefix)-databaseNameDigits-1)]
	return prefix + slug + "_" + realm.ID[len(realm.ID)-databaseNameDigits:]
}
