// Package cache names the type of a field that holds an otter cache.
package cache

import (
	"context"
	"iter"
	"time"

	"github.com/maypok86/otter/v2"
)

// Of is the part of *otter.Cache that is used here. A struct holds this and not that type,
// because the compiler builds all of a generic type's methods again in every package that
// can reach it. For otter that was most of the time of a build.
type Of[K comparable, V any] interface {
	Get(ctx context.Context, key K, loader otter.Loader[K, V]) (V, error)
	GetIfPresent(key K) (V, bool)
	GetEntryQuietly(key K) (otter.Entry[K, V], bool)
	Set(key K, value V) (V, bool)
	SetExpiresAfter(key K, after time.Duration)
	Compute(key K, remap func(old V, found bool) (V, otter.ComputeOp)) (V, bool)
	ComputeIfAbsent(key K, create func() (value V, cancel bool)) (V, bool)
	Invalidate(key K) (V, bool)
	InvalidateAll()
	Keys() iter.Seq[K]
	EstimatedSize() int
	GetMaximum() uint64
	SetMaximum(maximum uint64)
	CleanUp()
	StopAllGoroutines() bool
}
