package tenancy

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"realmgate/internal/dbpool"
	"realmgate/internal/problem"
)

const (
	pollInterval = 250 * time.Millisecond
	// freshFor is how old the copy of the registry may be before a request waits
	// for a new one. A change therefore shows on every node within this time.
	freshFor       = 500 * time.Millisecond
	refreshTimeout = 2 * time.Second
	changeChannel  = "realmgate_changes"
)

var errRegistryAway = errors.New("the registry does not answer")

// directory is the copy of the registry in memory.
type directory struct {
	// reading is held by the one refresh that may run at a time.
	reading chan struct{}
	// era counts the times that the registry may have gone back. Revisions compare only within one.
	era atomic.Int64

	mu       sync.RWMutex
	byID     map[string]*Realm
	byDomain map[string]*Realm
	// hasSystem is set once the system realm was seen, which nothing removes.
	hasSystem bool
	revision  int64
	keyCheck  []byte
	// deployment tells this deployment's databases from another's.
	deployment string
	readAt     time.Time
	failing    bool
	// interrupted is set when a read has failed. What answers next may be a standby that is behind.
	interrupted bool
}

func (d *directory) deploymentID() string {
	d.mu.RLock()
	defer d.mu.RUnlock()
	return d.deployment
}

func (d *directory) withID(id string) *Realm {
	d.mu.RLock()
	defer d.mu.RUnlock()
	return d.byID[id]
}

func (d *directory) withDomain(host string) (realm *Realm, age time.Duration, failing bool) {
	d.mu.RLock()
	defer d.mu.RUnlock()
	return d.byDomain[host], time.Since(d.readAt), d.failing
}

func (d *directory) masterFingerprint() []byte {
	d.mu.RLock()
	defer d.mu.RUnlock()
	return d.keyCheck
}

func (d *directory) isFailing() bool {
	d.mu.RLock()
	defer d.mu.RUnlock()
	return d.failing
}

func (d *directory) setFailing(failing bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.failing = failing
}

// Resolve returns a context for the active realm that owns a canonical host. If
// there is none, it returns ctx without a realm.
func (s *Store) Resolve(ctx context.Context, host string) (context.Context, error) {
	realm, err := s.lookUp(ctx, host)
	if err != nil {
		return ctx, err
	}
	if realm == nil || !realm.Active {
		return ctx, nil
	}
	return s.enter(ctx, realm, host), nil
}

// lookUp answers from a fresh copy of the registry, or during its grace from the last one.
func (s *Store) lookUp(ctx context.Context, host string) (*Realm, error) {
	grace := s.Settings.RegistryGrace
	realm, age, failing := s.directory.withDomain(host)
	// While the registry is down, the poll keeps trying and requests don't wait.
	if age > freshFor && (!failing || age > grace) {
		err := s.refreshIfOlder(ctx, freshFor)
		if realm, age, _ = s.directory.withDomain(host); err != nil && age > grace {
			return nil, problem.Unavailable(fmt.Errorf("read the registry: %w", err))
		}
	}
	return realm, nil
}

// OwnsHost reports whether any realm, active or not, has this canonical host.
func (s *Store) OwnsHost(host string) bool {
	realm, _, _ := s.directory.withDomain(host)
	return realm != nil
}

// Settle waits until every running node must have seen what this process has
// committed so far. Commands call it before they return.
func Settle() { time.Sleep(freshFor) }

// Refresh catches up with the registry now.
func (s *Store) Refresh(ctx context.Context) error { return s.refreshIfOlder(ctx, 0) }

func (s *Store) refreshIfOlder(ctx context.Context, maxAge time.Duration) error {
	d, wanted := &s.directory, time.Now().Add(-maxAge)
	if maxAge > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(context.WithoutCancel(ctx), refreshTimeout)
		defer cancel()
	}
	select {
	case d.reading <- struct{}{}:
		defer func() { <-d.reading }()
	case <-ctx.Done():
		if maxAge > 0 {
			d.setFailing(true)
		}
		return ctx.Err()
	}
	if d.readAt.After(wanted) {
		return nil
	}
	err := s.readChanges(ctx)
	d.setFailing(err != nil)
	d.interrupted = err != nil && (d.interrupted || !errors.Is(ctx.Err(), context.Canceled))
	return err
}

// readChanges reads the revision before the rows. Rows that are newer than it
// are merely read again next time.
func (s *Store) readChanges(ctx context.Context) error {
	d, start := &s.directory, time.Now()
	var revision, reload int64
	var keyCheck []byte
	var deployment string
	err := s.registry.QueryRowContext(ctx, "SELECT revision, reload_revision, key_check, deployment FROM registry").
		Scan(&revision, &reload, &keyCheck, &deployment)
	if err != nil {
		return err
	}
	doubtful := revision < d.revision || d.interrupted
	since, all := d.revision, d.byID == nil || reload > d.revision || doubtful
	if all {
		since = 0
	}
	var changed []*Realm
	if all || revision != since {
		if changed, err = findRealms(s.orm.On(ctx, s.registry).Where("revision > ?", since)); err != nil {
			return err
		}
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if all && len(changed) == 0 && d.hasSystem {
		return errors.New("the registry has been emptied; run `realmgate recover adopt`")
	}
	if doubtful { // it may have gone back in time, so every stamp is read again
		d.era.Add(1)
		s.warm.InvalidateAll()
		s.queued.doubt()
		if s.orphans.awaited.Load() != nil {
			s.expectRound()
		}
	}
	if all {
		d.byID, d.byDomain = make(map[string]*Realm, len(changed)), make(map[string]*Realm, len(changed))
	}
	for _, realm := range changed {
		d.put(realm)
	}
	if all { // forget the keys of purged realms
		for id := range s.warm.Keys() {
			if d.byID[id] == nil {
				s.warm.Invalidate(id)
			}
		}
	}
	d.revision, d.keyCheck, d.deployment, d.readAt = revision, keyCheck, cmp.Or(deployment, d.deployment), start
	return nil
}

func (d *directory) put(realm *Realm) {
	if old := d.byID[realm.ID]; old != nil {
		for _, name := range old.Domains {
			if d.byDomain[name] == old {
				delete(d.byDomain, name)
			}
		}
	}
	d.byID[realm.ID], d.hasSystem = realm, d.hasSystem || realm.IsControlPlane()
	for _, name := range realm.Domains {
		d.byDomain[name] = realm
	}
}

// follow keeps the copy current until ctx ends.
func (s *Store) follow(ctx context.Context, notices <-chan struct{}) {
	poll := time.NewTicker(pollInterval)
	defer poll.Stop()
	for wasFailing := false; ; {
		select {
		case <-ctx.Done():
			return
		case <-poll.C:
		case <-notices:
		}
		err := s.Refresh(ctx)
		if err != nil && !wasFailing && ctx.Err() == nil {
			s.Log.Error("the registry does not answer", "error", err)
		}
		wasFailing = err != nil
	}
}

// listen passes on PostgreSQL's notices. They only make changes show sooner than
// the poll would, so a lost connection is no emergency.
func (s *Store) listen(ctx context.Context, notices chan<- struct{}) {
	for s.postgres != nil {
		err := s.postgres.Listen(ctx, changeChannel, func() { nudge(notices) })
		if errors.Is(err, dbpool.ErrPooled) {
			return
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(2 * time.Second):
			s.Log.Debug("listening for changes again", "error", err)
		}
	}
}

func nudge(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}
