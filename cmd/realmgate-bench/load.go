package main

import (
	"context"
	"errors"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"
)

// step does one piece of work for a worker, and checks the answer.
type step func(ctx context.Context, worker int) error

// repeat has workers take steps until done is true, and counts them. It lets
// running steps finish, since a refresh that is cut off would lose its token.
func repeat(ctx context.Context, workers int, done func() bool, do step) (int64, error) {
	var count atomic.Int64
	var failed atomic.Bool
	var group errgroup.Group
	for worker := range workers {
		group.Go(func() error {
			for !done() && !failed.Load() && ctx.Err() == nil {
				if err := do(ctx, worker); err != nil {
					failed.Store(true)
					return err
				}
				count.Add(1)
			}
			return ctx.Err()
		})
	}
	err := group.Wait()
	return count.Load(), err
}

// rate warms up for an eighth of the duration and then returns steps per second.
func rate(ctx context.Context, workers int, duration time.Duration, do step) (perSecond float64, err error) {
	for _, length := range []time.Duration{duration / 8, duration} {
		runtime.GC()
		start := time.Now()
		count, err := repeat(ctx, workers, func() bool { return time.Since(start) > length }, do)
		if err != nil {
			return 0, err
		}
		perSecond = float64(count) / time.Since(start).Seconds()
	}
	return perSecond, nil
}

// each calls do once for every index below count.
func each(ctx context.Context, workers, count int, do func(ctx context.Context, i int) error) error {
	group, ctx := errgroup.WithContext(ctx)
	group.SetLimit(workers)
	for i := range count {
		group.Go(func() error {
			if ctx.Err() != nil {
				return ctx.Err()
			}
			return do(ctx, i)
		})
	}
	return group.Wait()
}

// peak samples a figure until the returned function is called.
func peak(sample func() (int, error)) (stop func() (int, error)) {
	var highest int
	var err error
	var sampling sync.WaitGroup
	stopped := make(chan struct{})
	sampling.Go(func() {
		for {
			value, sampleErr := sample()
			highest, err = max(highest, value), errors.Join(err, sampleErr)
			select {
			case <-stopped:
				return
			case <-time.After(50 * time.Millisecond):
			}
		}
	})
	return func() (int, error) {
		close(stopped)
		sampling.Wait()
		return highest, err
	}
}

// turns returns a function that counts from 0 up to count, again and again.
func turns(count int) func() int {
	var taken atomic.Int64
	return func() int { return int((taken.Add(1) - 1) % int64(count)) }
}
