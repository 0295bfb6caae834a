package tenancy

import (
	"context"
	"errors"
	"sync"

	"golang.org/x/sync/errgroup"

	"realmgate/internal/dbpool"
	"realmgate/internal/text"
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
			db, err := s.openRealm(ctx, realm)
			if err == nil && s.upgraded.Load() {
				err = s.dropFormerShapes(ctx, db)
			}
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
	if err := group.Wait(); err != nil {
		return err
	}
	if err := errors.Join(s.StampDue(ctx), s.mendTemplates(ctx)); err != nil {
		s.Log.Warn("some databases could not be brought up to date; a running node will go on trying", "error", err)
	}
	return nil
}

// openRealm is stampedDatabase that also brings the schema and the stamp up to date.
func (s *Store) openRealm(ctx context.Context, realm *Realm) (dbpool.Database, error) {
	db, st, err := s.stampedDatabase(ctx, realm)
	if err != nil {
		return db, err
	}
	version, err := s.ensureRealm(ctx, db, realm.SchemaVersion)
	if err != nil {
		return db, err
	}
	if version != realm.SchemaVersion || realm.Fault != "" {
		s.note(ctx, realm, "schema_version = ?, fault = ''", version)
	}
	if realm.Revision != 0 && !s.directory.isFailing() {
		if err := s.actOn(ctx, realm, st); err != nil {
			s.Log.Warn("could not act on a database's stamp; the next opening will", "realm", realm.Slug, "error", err)
		}
	}
	return db, nil
}

// actOn does what a stamp asks for. The realm can be served without it.
func (s *Store) actOn(ctx context.Context, realm *Realm, st stamp) (err error) {
	if st.state == unstamped {
		_, err = s.restamp(ctx, realm.ID)
	}
	if err == nil && st.state == live && st.fence != "" {
		err = s.noticeFence(ctx, st)
	}
	if err == nil && st.unlistedWork {
		err = s.listWork(ctx, realm)
	}
	return err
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
