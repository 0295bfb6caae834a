package tenancy

import "context"

type (
	beginKey struct{ realmID string }
	freshKey struct{ realmID string }
)

// OnBegin returns a context in which fn is the first work of every transaction on
// the current realm. An error from fn ends that transaction. It makes a condition
// of a request atomic with a change, without holding a transaction open during the
// slow work that comes before the change.
func OnBegin(ctx context.Context, fn func(ctx context.Context) error) context.Context {
	key := beginKey{Current(ctx).ID}
	earlier, _ := ctx.Value(key).(func(context.Context) error)
	return context.WithValue(ctx, key, func(ctx context.Context) error {
		if earlier != nil {
			if err := earlier(ctx); err != nil {
				return err
			}
		}
		return fn(ctx)
	})
}

// begun runs what OnBegin asked for in a new transaction.
func begun(ctx context.Context) (context.Context, error) {
	s := scopeOf(ctx)
	if fn, ok := ctx.Value(beginKey{s.realm.ID}).(func(context.Context) error); ok {
		if err := fn(ctx); err != nil {
			Rollback(ctx)
			return s.tx.outside, err
		}
	}
	return ctx, nil
}

// Fresh returns a context for one look at the current realm as it is stored now.
// Each Slot is loaded once for it, past the cache, which can lag behind another node.
func Fresh(ctx context.Context) context.Context {
	return context.WithValue(ctx, freshKey{Current(ctx).ID}, &warmRealm{})
}
