package tenancy

import "context"

// Attempt runs fn inside the open transaction. If fn fails, its writes to the
// realm's database and its commit hooks are undone, and the transaction can go on.
// The first result is fn's error, and the second one ends the transaction.
func Attempt(ctx context.Context, fn func() error) (failure, err error) {
	if !InTx(ctx) {
		return nil, errNoTransaction
	}
	tx := scopeOf(ctx).tx
	before, after := len(tx.before), len(tx.after)
	if err := DB(ctx).Exec("SAVEPOINT attempt").Error; err != nil {
		return nil, err
	}
	if failure = fn(); failure != nil {
		tx.before, tx.after = tx.before[:before], tx.after[:after]
		if err := DB(ctx).Exec("ROLLBACK TO SAVEPOINT attempt").Error; err != nil {
			return failure, err
		}
	}
	return failure, DB(ctx).Exec("RELEASE SAVEPOINT attempt").Error
}
