package verify

import (
	"context"
	"sync"
	"time"
)

const fetchTimeout = 10 * time.Second

// cache holds the last good result of fetch. It runs one fetch at a time and
// rests for interval after each, whatever the outcome.
type cache[T any] struct {
	fetch    func(context.Context) (T, error)
	interval time.Duration
	now      func() time.Time

	mu        sync.RWMutex
	value     T
	err       error
	restUntil time.Time
	running   chan struct{}
}

// get returns the last good value, and the error of the latest fetch.
func (c *cache[T]) get() (T, error) {
	c.mu.RLock()
	defer c.mu.RUnlock()
	return c.value, c.err
}

// refresh is get, after waiting for a fetch if one is running or may start.
func (c *cache[T]) refresh(ctx context.Context) (T, error) {
	if done := c.start(); done != nil {
		select {
		case <-done:
		case <-ctx.Done():
			var none T
			return none, ctx.Err()
		}
	}
	return c.get()
}

// start returns a channel that closes when the fetch ends, or nil while resting.
func (c *cache[T]) start() <-chan struct{} {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.running == nil && !c.now().Before(c.restUntil) {
		c.running = make(chan struct{})
		go c.run()
	}
	return c.running
}

// run has its own context: one caller giving up must not fail the others.
func (c *cache[T]) run() {
	ctx, cancel := context.WithTimeout(context.Background(), fetchTimeout)
	defer cancel()
	value, err := c.fetch(ctx)

	c.mu.Lock()
	defer c.mu.Unlock()
	if err == nil {
		c.value = value
	}
	c.err, c.restUntil = err, c.now().Add(c.interval)
	close(c.running)
	c.running = nil
}
