package tenancy

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"github.com/maypok86/otter/v2"

	"realmgate/internal/cache"
	"realmgate/internal/dbpool"
	"realmgate/internal/problem"
	"realmgate/internal/seal"
)

const (
	maxWarmRealms = 2000
	// maxWarmAge bounds how long a cache stays stale when a process dies between
	// committing a change and announcing it.
	maxWarmAge         = 5 * time.Minute
	loadTimeout        = 20 * time.Second
	afterCommitTimeout = 10 * time.Second
)

var errLoadAborted = errors.New("loading was aborted")

// warmRealm is everything cached about one revision of one realm.
type warmRealm struct {
	store *Store
	realm *Realm
	era   int64
	key   func() (seal.Key, error)
	cells sync.Map // *Slot[T] or openKey → *cell[T]
	// active and faulted are set once the registry has been told.
	active, faulted atomic.Bool
}

type openKey struct{}

type cell[T any] struct {
	ready chan struct{}
	value T
	err   error
}

// Slot is one kind of value that is cached for each warm realm, such as its
// signing keys. Whatever writes the rows behind it must call Changed.
type Slot[T any] struct {
	load func(context.Context) (T, error)
}

// NewSlot returns a slot that is filled by load. The value is shared by all
// requests on all of the realm's domains, so it must not depend on the caller.
func NewSlot[T any](load func(context.Context) (T, error)) *Slot[T] { return &Slot[T]{load} }

// Get returns the realm's value, loading it once however many callers wait.
// Inside a transaction a missing value is loaded but not kept, since it could
// hold rows that are never committed.
func (slot *Slot[T]) Get(ctx context.Context) (T, error) {
	s := scopeOf(ctx)
	if s == nil {
		var none T
		return none, ErrNoRealm
	}
	if own, ok := ctx.Value(freshKey{s.realm.ID}).(*warmRealm); ok {
		return once(ctx, own, slot, slot.load)
	}
	warm := s.warmRealm()
	if s.tx == nil {
		return once(ctx, warm, slot, slot.load)
	}
	if found, ok := warm.cells.Load(slot); ok && !s.tx.changed {
		c := found.(*cell[T])
		select {
		case <-c.ready:
			return c.value, c.err
		default:
		}
	}
	return slot.load(ctx)
}

// once fills a cell or waits for whoever is filling it. A failure is not kept.
func once[K comparable, T any](ctx context.Context, w *warmRealm, key K, load func(context.Context) (T, error)) (T, error) {
	found, ok := w.cells.Load(key)
	if !ok {
		found, ok = w.cells.LoadOrStore(key, &cell[T]{ready: make(chan struct{}), err: errLoadAborted})
	}
	c := found.(*cell[T])
	if !ok {
		defer func() {
			if c.err != nil {
				w.cells.Delete(key)
			}
			close(c.ready)
		}()
		shared, cancel := context.WithTimeout(context.WithoutCancel(ctx), loadTimeout)
		defer cancel()
		c.value, c.err = load(shared)
		return c.value, c.err
	}
	select {
	case <-c.ready:
		return c.value, c.err
	default:
	}
	select {
	case <-c.ready:
		return c.value, c.err
	case <-ctx.Done():
		var none T
		return none, problem.Unavailable(ctx.Err())
	}
}

func newWarmCache() cache.Of[string, *warmRealm] {
	return otter.Must(&otter.Options[string, *warmRealm]{
		MaximumSize:      maxWarmRealms,
		ExpiryCalculator: otter.ExpiryWriting[string, *warmRealm](maxWarmAge),
	})
}

func (s *Store) newWarmRealm(realm *Realm) *warmRealm {
	return &warmRealm{store: s, realm: realm, key: sync.OnceValues(func() (seal.Key, error) { return s.realmKey(realm) })}
}

// warmRealm returns the cache for the newest known revision of the realm.
func (s *scope) warmRealm() *warmRealm {
	if s.tx != nil {
		return s.tx.warm
	}
	store, realm := s.store, s.realm
	if s.draft {
		return store.newWarmRealm(realm)
	}
	// Work that began before the registry went back must not cache its row, whose higher revision would outrank the registry's.
	era := store.directory.era.Load()
	if listed := store.directory.withID(realm.ID); listed != nil && (listed.Revision > realm.Revision || s.era != era) {
		realm = listed
	}
	current := func(w *warmRealm) bool { return w.era > era || (w.era == era && w.realm.Revision >= realm.Revision) }
	if w, ok := store.warm.GetIfPresent(realm.ID); ok && current(w) {
		return w
	}
	w, _ := store.warm.Compute(realm.ID, func(old *warmRealm, found bool) (*warmRealm, otter.ComputeOp) {
		if found && current(old) {
			return old, otter.CancelOp
		}
		made := store.newWarmRealm(realm)
		made.era = era
		return made, otter.WriteOp
	})
	return w
}

func (w *warmRealm) open(ctx context.Context) (dbpool.Database, error) {
	return once(ctx, w, openKey{}, func(ctx context.Context) (dbpool.Database, error) {
		w.store.awaitRound()
		db, err := w.store.openRealm(ctx, w.realm)
		if err != nil {
			if !w.faulted.Swap(true) {
				w.store.noteFault(ctx, w.realm, err)
			}
			return dbpool.Database{}, problem.Unavailable(fmt.Errorf("open the database of realm %s: %w", w.realm.Slug, err))
		}
		if w.faulted.Swap(false) {
			w.store.note(ctx, w.realm, "fault = ?", "")
		}
		return db, nil
	})
}
