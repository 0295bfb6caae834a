package tenancy

import (
	"context"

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

// Rehearsing reports whether the open transaction is sure to be rolled back.
func Rehearsing(ctx context.Context) bool { return InTx(ctx) && scopeOf(ctx).tx.doomed }
