package upstream

import (
	"context"
	"sync"
	"time"

	"golang.org/x/sync/singleflight"
)

// document is a fetched value with a lifetime. However many callers need it, one
// request is in flight. A failure is not kept, and neither is a value past its
// lifetime: a key that the provider has withdrawn must stop working.
type document[T any] struct {
	flight singleflight.Group

	mu        sync.Mutex
	value     T
	expires   time.Time
	refetched time.Time
}

// get returns the value, and whether it was fetched for this call.
func (d *document[T]) get(ctx context.Context, now time.Time, fetch func(context.Context) (T, error)) (value T, fresh bool, err error) {
	if value, valid := d.current(now); valid {
		return value, false, nil
	}
	value, err = d.share(ctx, "expired", func(ctx context.Context) (T, error) {
		// Another caller's fetch may have ended since the look above.
		if value, valid := d.current(now); valid {
			return value, nil
		}
		return d.load(ctx, now, fetch)
	})
	return value, true, err
}

func (d *document[T]) current(now time.Time) (value T, valid bool) {
	d.mu.Lock()
	defer d.mu.Unlock()
	return d.value, now.Before(d.expires)
}

// refetch returns a newer value, unless that was tried within RefetchInterval.
func (d *document[T]) refetch(ctx context.Context, now time.Time, fetch func(context.Context) (T, error)) (T, error) {
	return d.share(ctx, "early", func(ctx context.Context) (T, error) {
		d.mu.Lock()
		value, due := d.value, now.Sub(d.refetched) >= RefetchInterval
		if due {
			d.refetched = now
		}
		d.mu.Unlock()
		if !due {
			return value, nil
		}
		return d.load(ctx, now, fetch)
	})
}

func (d *document[T]) load(ctx context.Context, now time.Time, fetch func(context.Context) (T, error)) (T, error) {
	value, err := fetch(ctx)
	if err == nil {
		d.mu.Lock()
		defer d.mu.Unlock()
		d.value, d.expires = value, now.Add(CacheLifetime)
	}
	return value, err
}

// share lets the work outlive the caller who began it, since others may wait.
func (d *document[T]) share(ctx context.Context, key string, work func(context.Context) (T, error)) (T, error) {
	select {
	case result := <-d.flight.DoChan(key, func() (any, error) { return work(context.WithoutCancel(ctx)) }):
		return result.Val.(T), result.Err
	case <-ctx.Done():
		var none T
		return none, TimedOut.because(ctx.Err())
	}
}
