package tenancy

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"

	"golang.org/x/sync/errgroup"

	"realmgate/internal/dbpool"
	"realmgate/internal/problem"
)

// inParallel is how many databases are visited at once by work that goes over many.
const inParallel = 4

const missingAdvice = "if the realm was moved or purged, run `realmgate recover adopt`; otherwise restore it from a backup"

var (
	errStale    = errors.New("the registry is out of date; run `realmgate recover adopt`")
	errUnlisted = errors.New("the realm is no longer in the registry")
)

// judge says why a database must not be served for a row of the registry. A change
// reaches the registry first, so a stamp may be behind its row but never ahead.
func judge(realm *Realm, st stamp) error {
	stale := func(why string) error { return fmt.Errorf("%w: the database %s %s", errStale, st.at, why) }
	switch {
	case st.state == blank || st.state == unknown:
		return fmt.Errorf("the database %s holds no realm; restore the realm from a backup", st.at)
	case st.realmID != realm.ID:
		return fmt.Errorf("%s belongs to another realm", st.at.database)
	case st.state == unstamped, st.state == drafted && realm.StampDue:
		return nil
	case st.state == drafted:
		return fmt.Errorf("the database %s has gone back to before it was complete; restore the realm from a backup", st.at)
	case st.state == replaced:
		return stale("was replaced by " + st.successor)
	case st.state == moved:
		return stale("was moved to " + st.successor)
	case st.state == condemned:
		return stale("was given up or purged")
	case st.Generation != realm.Generation:
		return stale("is of another generation")
	case st.Edition > realm.Edition:
		return stale("knows of a later change to the realm's names, domains or state")
	}
	return nil
}

// stampedDatabase returns a realm's database once that agrees with the registry.
func (s *Store) stampedDatabase(ctx context.Context, realm *Realm) (dbpool.Database, stamp, error) {
	db, err := s.at(realm.location())
	if err != nil {
		return db, stamp{}, err
	}
	st, err := s.readStamp(ctx, realm.location())
	if dbpool.Missing(err) {
		err = fmt.Errorf("%w; %s", err, missingAdvice)
	}
	if err != nil {
		return db, st, err
	}
	verdict := judge(realm, st)
	switch {
	case st.realmID != realm.ID:
		return db, st, verdict
	case realm.Revision == 0 && st.state != condemned, realm.former: // a draft in its maker's hands, or a kept database
		return db, st, nil
	case verdict == nil && (st.state == unstamped || (st.state == live && st.text == s.entryText(realm))):
		return db, st, nil
	}
	// The caller's row may be the one that is behind, so the registry has the next word.
	now, err := realm, error(problem.Unavailable(errRegistryAway))
	if !s.directory.isFailing() {
		now, err = s.restamp(ctx, realm.ID)
	}
	switch {
	case now != nil && now.location() != realm.location():
		if st.fence != "" && st.at.is(now.Predecessor) {
			return db, st, nil // just moved: reads go on, and the fence stops writes
		}
		return db, st, fmt.Errorf("the realm has just been given the database %s", now.location())
	case err == nil, errors.Is(err, errStale), errors.Is(err, errUnlisted):
		return db, st, err
	case verdict == nil && st.state == live: // a stamp that is only behind can be written later
		return db, st, nil
	}
	return db, st, cmp.Or(verdict, err)
}

// CheckCurrent refuses a realm whose row is known to be out of date, since changing
// that row would hide what it has missed. A database that is down does not object.
// Inside a transaction, which holds another database, it can't look.
func (s *Store) CheckCurrent(ctx context.Context, slug string) error {
	realm, err := s.Find(ctx, slug)
	if err != nil || InTx(ctx) {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, inquiryTimeout)
	defer cancel()
	_, _, err = s.stampedDatabase(ctx, realm)
	if dbpool.Missing(err) && s.survey(ctx) == nil && len(s.orphans.of(realm.ID, live)) > 0 {
		err = fmt.Errorf("%w: it has another database", errStale)
	}
	if errors.Is(err, errStale) {
		return problem.Conflict("Realm.RegistryStale", "The realm %s can't be changed yet, since %v.", slug, err)
	}
	return nil
}

func (s *Store) findByID(ctx context.Context, id string) (*Realm, error) {
	found, err := findRealms(s.Registry(ctx).Where("id = ?", id))
	if err != nil {
		return nil, err
	}
	if len(found) == 0 {
		return nil, errUnlisted
	}
	return found[0], nil
}

// restamp has a realm's database say what the registry says now, and returns that row
// if it could be read. It finishes a switch whose maker stopped after the registry's commit.
func (s *Store) restamp(ctx context.Context, id string) (realm *Realm, err error) {
	err = untilSettled(func() error {
		if realm, err = s.findByID(ctx, id); err != nil {
			return err
		}
		err := s.stampAs(ctx, realm)
		if err != nil && !errors.Is(err, errStale) {
			return err
		}
		// Whether it was written or refused, that only counts if the row has stood still.
		unchanged := s.Registry(ctx).Model(&Realm{}).
			Where("id = ? AND edition = ? AND wrapped_key = ?", id, realm.Edition, realm.WrappedKey).
			Update("stamp_due", err != nil && realm.StampDue)
		if unchanged.Error == nil && unchanged.RowsAffected == 0 {
			return errStampChanged
		}
		return errors.Join(err, unchanged.Error)
	})
	return realm, err
}

// stampAs retires the predecessor before the database goes live, so that two are never served.
func (s *Store) stampAs(ctx context.Context, realm *Realm) error {
	st, err := s.readStamp(ctx, realm.location())
	if err == nil {
		err = judge(realm, st)
	}
	if err != nil {
		return err
	}
	next, err := s.signed(st, realm)
	if err != nil {
		return err
	}
	if st.state == drafted && realm.Predecessor != "" {
		next.state = switching
		if err := s.rewrite(ctx, st, next); err != nil {
			return err
		}
		st = next
	}
	if st.state == switching {
		if err := s.retirePredecessor(ctx, realm); err != nil {
			return err
		}
	}
	if next.state = live; st.state == live && st.text == next.text && bytes.Equal(st.wrappedKey, next.wrappedKey) {
		return nil
	}
	return s.rewrite(ctx, st, next)
}

// retirePredecessor does not insist on a database that can't be reached: restoring a
// realm whose server is lost must work. The stamp is then written when it is back.
func (s *Store) retirePredecessor(ctx context.Context, realm *Realm) error {
	from := parseLocation(realm.Predecessor)
	var kept []ReplacedDatabase
	if err := s.Registry(ctx).Where("database_name = ?", from.database).Find(&kept).Error; err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, inquiryTimeout)
	defer cancel()
	var err error
	if len(kept) > 0 {
		err = s.stampReplaced(ctx, kept[0])
	} else {
		err = s.stampMoved(ctx, from, realm.location())
	}
	if err != nil && !errors.Is(err, errStale) {
		s.Log.Warn("could not mark a former database yet; a running node will", "database", from.String(), "error", err)
		return nil
	}
	return err
}

// stampMoved is refused if the move was called off, as the source may have taken writes since.
func (s *Store) stampMoved(ctx context.Context, source, to location) error {
	return untilSettled(func() error {
		st, err := s.lookAt(ctx, source)
		if err != nil || st.state != live {
			return err
		}
		if !to.is(st.successor) {
			return fmt.Errorf("%w: the move from %s to %s was called off", errStale, source, to)
		}
		next := st
		next.state = moved
		return s.rewrite(ctx, st, next)
	})
}

// stampReplaced marks a database that a restore has kept, and gives it its key as now wrapped.
func (s *Store) stampReplaced(ctx context.Context, old ReplacedDatabase) error {
	realm, err := s.findByID(ctx, old.RealmID)
	if err != nil {
		return err
	}
	err = untilSettled(func() error {
		st, err := s.lookAt(ctx, old.location())
		if err != nil || st.realmID != old.RealmID || st.state == condemned {
			return err
		}
		if st.Generation > realm.Generation {
			return fmt.Errorf("%w: the database %s has been put back to use", errStale, st.at)
		}
		next := st
		if st.text == "" || st.state == drafted {
			former := old.of(realm)
			former.Generation, former.Edition, former.Predecessor = 0, 0, ""
			if next, err = s.signed(st, former); err != nil {
				return err
			}
		}
		if next.state, next.wrappedKey = replaced, old.WrappedKey; !st.retired() {
			next.successor = realm.location().String()
		}
		return s.rewrite(ctx, st, next)
	})
	if err != nil {
		return err
	}
	return s.Registry(ctx).Model(&old).Where("wrapped_key = ?", old.WrappedKey).Update("stamp_due", false).Error
}

// stampAfterCommit is for a change to a realm's entry. If it fails, the change still holds.
func (s *Store) stampAfterCommit(ctx context.Context, realm *Realm) {
	AfterCommit(ctx, func(ctx context.Context) {
		s.step("registry committed", realm.location())
		if _, err := s.restamp(context.WithoutCancel(ctx), realm.ID); err != nil {
			s.Log.Warn("could not stamp a realm's database yet; a running node will", "realm", realm.Slug, "error", err)
		}
	})
}

// StampDue writes the stamps that are behind the registry, and names those that it could not.
// Running nodes do the same every minute.
func (s *Store) StampDue(ctx context.Context) error {
	var realms []Realm
	var kept []ReplacedDatabase
	registry := s.Registry(dbpool.Patient(ctx))
	err := errors.Join(registry.Select("id", "slug").Where("stamp_due").Find(&realms).Error, registry.Where("stamp_due").Find(&kept).Error)
	if err != nil {
		return err
	}
	var group errgroup.Group
	var failing sync.Mutex
	var failures []error
	group.SetLimit(inParallel)
	try := func(name string, write func() error) {
		group.Go(func() error {
			if err := write(); err != nil && !errors.Is(err, errUnlisted) {
				failing.Lock()
				defer failing.Unlock()
				failures = append(failures, fmt.Errorf("%s: %w", name, err))
			}
			return ctx.Err()
		})
	}
	for _, realm := range realms {
		try(realm.Slug, func() error { _, err := s.restamp(ctx, realm.ID); return err })
	}
	for _, old := range kept {
		if s.servers[old.Server] != nil { // or else it was lost with its server
			try(old.DatabaseName, func() error { return s.stampReplaced(ctx, old) })
		}
	}
	if err := group.Wait(); err != nil {
		return err
	}
	return errors.Join(failures...)
}
