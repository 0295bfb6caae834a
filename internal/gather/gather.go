// Package gather lets callers who arrive while a read is under way share the next one.
// It is no cache: each caller's answer comes from a read that began after it asked.
package gather

import (
	"context"
	"errors"
	"sync"
	"time"

	"realmgate/internal/problem"
	"realmgate/internal/turns"
)

const (
	// Most is the number of keys that one read is asked for at most.
	Most = 16
	// patience is how long a read waits for the one before, which may hang.
	patience = 2 * time.Millisecond
)

var errAborted = errors.New("a shared read was aborted")

// Read returns one value for each key, in their order. It must end by itself, as its context never does.
type Read[Key, Value any] func(ctx context.Context, keys []Key) ([]Value, error)

// Reads is the reads of one source. The zero value is ready.
type Reads[Key, Value any] struct {
	mu   sync.Mutex
	last *round[Key, Value]
}

type round[Key, Value any] struct {
	// keys grows until begun is set. The lock of Reads guards both.
	keys  []Key
	begun bool

	done   chan struct{}
	values []Value
	err    error
}

// Get returns the value for a key. All callers must pass a read that does the same, since any of theirs may run.
func (r *Reads[Key, Value]) Get(ctx context.Context, key Key, read Read[Key, Value]) (value Value, err error) {
	turns.Blocking(ctx)
	own, before, place := r.join(key)
	if place == 0 {
		r.run(context.WithoutCancel(ctx), own, before, read)
	} else {
		select {
		case <-own.done:
		case <-ctx.Done():
			return value, problem.Unavailable(ctx.Err())
		}
	}
	if own.err != nil {
		return value, own.err
	}
	return own.values[place], nil
}

func (r *Reads[Key, Value]) join(key Key) (own, before *round[Key, Value], place int) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if before = r.last; before == nil || before.begun || len(before.keys) == Most {
		r.last = &round[Key, Value]{done: make(chan struct{}), err: errAborted}
	}
	r.last.keys = append(r.last.keys, key)
	return r.last, before, len(r.last.keys) - 1
}

func (r *Reads[Key, Value]) run(ctx context.Context, own, before *round[Key, Value], read Read[Key, Value]) {
	defer r.end(own)
	if before != nil {
		select {
		case <-before.done:
		case <-time.After(patience):
		}
	}
	r.mu.Lock()
	own.begun = true
	r.mu.Unlock()
	own.values, own.err = read(ctx, own.keys)
}

func (r *Reads[Key, Value]) end(own *round[Key, Value]) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.last == own {
		r.last = nil
	}
	close(own.done)
}
