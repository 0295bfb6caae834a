package tenancy

import (
	"context"
	"database/sql"
	"errors"

	"realmgate/internal/dbpool"
	"realmgate/internal/problem"
)

var (
	errNoTransaction = errors.New("no transaction is open")
	errDoomed        = errors.New("a part of the transaction was rolled back")
)

// transaction is one transaction on a realm's database. It is used by one
// goroutine at a time.
type transaction struct {
	realm *sql.Tx
	// registry is begun on demand and commits right after realm, so that a change
	// to the registry never happens without its audit record.
	registry *sql.Tx
	warm     *warmRealm
	outside  context.Context
	before   []func(context.Context) error
	after    []func(context.Context)
	changed  bool
	doomed   bool
	// newFeature names what makes the commit finish an upgrade; see RequireUpgraded.
	newFeature string
	// sent is set once the commit is tried. It may have worked even if it failed.
	sent bool
}

// Tx runs fn in a transaction on the realm's database, or in the one that is
// already open. An error or a panic rolls everything back. Keep slow work, such
// as password hashing and network calls, outside.
func Tx(ctx context.Context, fn func(ctx context.Context) error) error {
	if InTx(ctx) {
		return fn(ctx)
	}
	ctx, err := Begin(ctx)
	if err != nil {
		return err
	}
	defer Rollback(ctx)
	if err := fn(ctx); err != nil {
		return err
	}
	return Commit(ctx)
}

// InTx reports whether a transaction is open.
func InTx(ctx context.Context) bool {
	s := scopeOf(ctx)
	return s != nil && s.tx != nil
}

// Begin is for libraries that can't use Tx. End the returned context with
// Commit or Rollback. Inside an open transaction it joins that one.
func Begin(ctx context.Context) (context.Context, error) {
	s := scopeOf(ctx)
	if s == nil {
		return ctx, ErrNoRealm
	}
	inner := *s
	if inner.joined = s.tx != nil; inner.joined {
		return inner.in(ctx), nil
	}
	warm := s.warmRealm()
	db, err := warm.open(ctx)
	if err != nil {
		return ctx, err
	}
	tx, err := db.Begin(ctx)
	if err != nil {
		return ctx, err
	}
	inner.tx = &transaction{realm: tx, warm: warm, outside: ctx}
	return begun(inner.in(ctx))
}

// Commit ends a transaction from Begin.
func Commit(ctx context.Context) error {
	if !InTx(ctx) {
		return errNoTransaction
	}
	s := scopeOf(ctx)
	if s.joined {
		return nil
	}
	err := s.tx.commit(ctx)
	if err != nil {
		Rollback(ctx)
	}
	// What follows from a change must not depend on the caller staying.
	after, cancel := context.WithTimeout(context.WithoutCancel(s.tx.outside), afterCommitTimeout)
	defer cancel()
	if s.tx.changed && s.tx.sent && !s.draft {
		s.store.announce(after, s.realm)
	}
	if errors.Is(err, sql.ErrTxDone) && ctx.Err() != nil {
		return problem.Unavailable(ctx.Err())
	}
	if err != nil {
		return err
	}
	for _, fn := range s.tx.after {
		fn(after)
	}
	if !s.background {
		s.store.noteActivity(after, s.tx.warm)
	}
	return nil
}

// Rollback abandons a transaction from Begin. After Commit it does nothing.
func Rollback(ctx context.Context) {
	if !InTx(ctx) {
		return
	}
	s := scopeOf(ctx)
	if s.tx.doomed = true; s.joined {
		return
	}
	_ = s.tx.realm.Rollback()
	if s.tx.registry != nil {
		_ = s.tx.registry.Rollback()
	}
}

func (t *transaction) commit(ctx context.Context) error {
	if t.doomed {
		return errDoomed
	}
	for i := 0; i < len(t.before); i++ { // a hook may add another
		if err := t.before[i](ctx); err != nil {
			return err
		}
	}
	if t.newFeature != "" {
		if err := t.warm.store.finishFor(ctx, t.newFeature); err != nil {
			return err
		}
	}
	t.sent = true
	if err := t.realm.Commit(); err != nil || t.registry == nil {
		return err
	}
	return t.registry.Commit()
}

// BeforeCommit runs fn as the last work of the open transaction, or in one of
// its own if none is open. An error from fn rolls the transaction back.
func BeforeCommit(ctx context.Context, fn func(ctx context.Context) error) error {
	return Tx(ctx, func(ctx context.Context) error {
		tx := scopeOf(ctx).tx
		tx.before = append(tx.before, fn)
		return nil
	})
}

// AfterCommit runs fn once the open transaction has committed, or now if none is
// open. A crash can skip it; use Schedule for work that must happen.
func AfterCommit(ctx context.Context, fn func(ctx context.Context)) {
	if !InTx(ctx) {
		fn(ctx)
		return
	}
	tx := scopeOf(ctx).tx
	tx.after = append(tx.after, fn)
}

// Changed declares that the transaction alters something held in a Slot. From
// here on the transaction reads past the cache, and when it commits every node
// drops what it has cached for the realm.
func Changed(ctx context.Context) {
	if s := scopeOf(ctx); InTx(ctx) {
		s.tx.changed = true
	} else if s != nil && !s.draft {
		s.store.announce(context.WithoutCancel(ctx), s.realm)
	}
}

// Lock makes the open transaction wait for, and then exclude, every other one in
// the realm that calls Lock. It guards rules that span rows, such as "one admin
// must remain". Call it before reading what the rule depends on.
func Lock(ctx context.Context) error {
	if !InTx(ctx) {
		return errNoTransaction
	}
	if Dialect(ctx) == dbpool.SQLite || Rehearsing(ctx) {
		return nil // SQLite's write transactions already run one at a time
	}
	return DB(ctx).Exec("SELECT pg_advisory_xact_lock(7265616, 2)").Error
}
