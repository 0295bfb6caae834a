package tenancy

import (
	"cmp"
	"context"
	"database/sql"

	"realmgate/internal/dbpool"
)

// Rehearse makes the open transaction one that can't commit, such as a preview. It
// has no rule to protect, so Lock lets it through and it holds nobody up. On
// PostgreSQL it also leaves directory_tally alone: what it writes is not counted there.
func Rehearse(ctx context.Context) error {
	if !InTx(ctx) {
		return errNoTransaction
	}
	if scopeOf(ctx).tx.doomed = true; Dialect(ctx) == dbpool.SQLite {
		return nil
	}
	return DB(ctx).Exec("SET LOCAL realmgate.rehearsal = 'on'").Error
}

// Aside runs fn in a transaction that can't commit and that keeps no writer waiting, for a long
// rehearsal. SQLite has one writer at a time, so there it works on a copy of the realm's database,
// which costs time and disk in proportion to that. On PostgreSQL it is Tx and Rehearse.
// As with those, fn has to end with an error of its own, or else there is one for the rollback.
func Aside(ctx context.Context, fn func(ctx context.Context) error) error {
	if Dialect(ctx) != dbpool.SQLite || InTx(ctx) {
		return Tx(ctx, func(ctx context.Context) error {
			if err := Rehearse(ctx); err != nil {
				return err
			}
			return fn(ctx)
		})
	}
	inner := *scopeOf(ctx)
	warm := inner.warmRealm()
	db, err := warm.open(ctx)
	if err != nil {
		return err
	}
	return db.InScratchCopy(ctx, func(tx *sql.Tx) error {
		inner.tx = &transaction{realm: tx, warm: warm, outside: ctx, doomed: true}
		ctx := inner.in(ctx)
		defer Rollback(ctx)
		return cmp.Or(fn(ctx), errDoomed)
	})
}

// Rehearsing reports whether the open transaction is sure to be rolled back.
func Rehearsing(ctx context.Context) bool { return InTx(ctx) && scopeOf(ctx).tx.doomed }
