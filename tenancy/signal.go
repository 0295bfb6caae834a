package tenancy

import "context"

// Subscribe has fn called with every value of type T that is published in one of
// the store's realms. Call it before the store is used.
func Subscribe[T any](s *Store, fn func(context.Context, T) error) {
	s.listeners = append(s.listeners, fn)
}

// Publish calls the subscribers of T in order, within the caller's transaction,
// and stops at the first error.
func Publish[T any](ctx context.Context, value T) error {
	s := scopeOf(ctx)
	if s == nil {
		return ErrNoRealm
	}
	for _, listener := range s.store.listeners {
		if fn, ok := listener.(func(context.Context, T) error); ok {
			if err := fn(ctx, value); err != nil {
				return err
			}
		}
	}
	return nil
}
