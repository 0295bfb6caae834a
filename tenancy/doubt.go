package tenancy

import (
	"context"
	"errors"
	"time"
)

// A database that shares a server with the registry goes back in time with it, and the two
// then agree. Only a later database on another server shows that, so a node looks for
// those before it opens a realm: at its start, and whenever the registry has been away.

// round is a look at the servers that realms wait for, for a limited time.
type round struct {
	over <-chan struct{}
	done context.CancelFunc
}

func (s *Store) expectRound() {
	ctx, done := context.WithTimeout(context.Background(), inquiryTimeout+time.Second)
	s.orphans.awaited.Store(&round{ctx.Done(), done})
	nudge(s.resurvey)
}

func (s *Store) awaitRound() {
	if awaited := s.orphans.awaited.Load(); awaited != nil {
		<-awaited.over
	}
}

// doubtProvisioned looks at the databases that the registry takes for drafts of listed realms.
func (s *Store) doubtProvisioned(ctx context.Context) error {
	var drafts []provision
	failures := s.Registry(ctx).Where("realm_id IN (SELECT id FROM realms)").Find(&drafts).Error
	ctx, cancel := context.WithTimeout(ctx, inquiryTimeout)
	defer cancel()
	for _, p := range drafts {
		st, err := s.glance(ctx, p.location())
		if err == nil {
			err = s.doubtListed(ctx, st)
		}
		failures = errors.Join(failures, err)
	}
	return failures
}

// doubtListed stops a realm from being served if another database is of a later generation
// than its own. That one missed its retirement, by being out of reach or going back in time.
func (s *Store) doubtListed(ctx context.Context, other stamp) error {
	if _, ok := s.proven(other); !ok || !other.wentLive() {
		return nil
	}
	realm, err := s.findByID(ctx, other.realmID)
	if errors.Is(err, errUnlisted) {
		return nil
	}
	if err != nil || other.Generation <= realm.Generation {
		return err
	}
	st, err := s.lookAt(ctx, realm.location())
	if err != nil || st.realmID != realm.ID {
		return err
	}
	related := other.Deployment == s.directory.deploymentID() || st.at.is(other.Predecessor)
	if related && (st.state == live || st.state == unstamped) && st.Generation < other.Generation {
		if err := s.supersede(ctx, st, realm, other.at); err != nil {
			return err
		}
	}
	if _, _, stale := s.stampedDatabase(ctx, realm); errors.Is(stale, errStale) {
		s.Log.Error("a realm is not served", "realm", realm.Slug, "error", stale)
		s.noteFault(ctx, realm, stale)
		s.announce(ctx, realm) // a node may have opened it before
	}
	return nil
}

// supersede marks a database as replaced. listed is its row, if it is unstamped.
func (s *Store) supersede(ctx context.Context, st stamp, listed *Realm, by location) (err error) {
	next := st
	if st.state == unstamped {
		if next, err = s.signed(st, listed); err != nil {
			return err
		}
	}
	next.state, next.successor = replaced, by.String()
	return s.rewrite(ctx, st, next)
}
