package tenancy

import (
	"context"
	"fmt"
	"sync"

	"golang.org/x/sync/errgroup"

	"realmgate/internal/dbpool"
	"realmgate/internal/text"
	"realmgate/migrations"
)

const maxFaultLength = 500

// All reads every realm from the registry, the oldest schemas first.
func (s *Store) All(ctx context.Context) ([]*Realm, error) {
	return findRealms(s.Registry(dbpool.Patient(ctx)).Order("schema_version, slug"))
}

// Migrate opens realms, some at a time, which upgrades those that are behind.
// Each upgrade is one transaction, and a realm that fails stops no other. It
// calls report for one realm at a time.
func (s *Store) Migrate(ctx context.Context, realms []*Realm, parallel int, report func(*Realm, error)) error {
	var group errgroup.Group
	var reporting sync.Mutex
	group.SetLimit(parallel)
	for _, realm := range realms {
		group.Go(func() error {
			if ctx.Err() != nil {
				return ctx.Err()
			}
			_, err := s.openRealm(ctx, realm)
			if err != nil && ctx.Err() != nil {
				return ctx.Err()
			}
			if err != nil {
				s.noteFault(ctx, realm, err)
			}
			reporting.Lock()
			defer reporting.Unlock()
			report(realm, err)
			return nil
		})
	}
	return group.Wait()
}

// stampedDatabase returns a realm's database once it is known to be that realm's.
func (s *Store) stampedDatabase(ctx context.Context, realm *Realm) (dbpool.Database, error) {
	db, err := s.database(realm.Server, realm.DatabaseName)
	if err != nil {
		return db, err
	}
	var stamp string
	if err := db.QueryRowContext(ctx, "SELECT realm_id FROM realm_stamp").Scan(&stamp); err != nil {
		return db, err
	}
	if stamp != realm.ID {
		return db, fmt.Errorf("%s belongs to another realm", realm.DatabaseName)
	}
	return db, nil
}

// openRealm is stampedDatabase that also brings the schema up to date.
func (s *Store) openRealm(ctx context.Context, realm *Realm) (dbpool.Database, error) {
	db, err := s.stampedDatabase(ctx, realm)
	if err != nil {
		return db, err
	}
	version, err := migrations.Realm.Ensure(ctx, db)
	if err == nil && (version != realm.SchemaVersion || realm.Fault != "") {
		s.note(ctx, realm, "schema_version = ?, fault = ''", version)
	}
	return db, err
}

func (s *Store) noteFault(ctx context.Context, realm *Realm, err error) {
	s.note(ctx, realm, "fault = ?", text.Clip(err.Error(), maxFaultLength))
}

// note keeps in the registry what the list of realms shows. A realm works
// without it, so it takes no revision and its failure is no error.
func (s *Store) note(ctx context.Context, realm *Realm, assignment string, value any) {
	if !s.directory.isFailing() {
		s.Registry(ctx).Exec("UPDATE realms SET "+assignment+" WHERE id = ? AND database_name = ?", value, realm.ID, realm.DatabaseName)
	}
}
