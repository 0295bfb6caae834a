package dpop

import (
	"container/heap"
	"context"
	"errors"
	"sync"
	"time"
)

const defaultCapacity = 250_000

var errStoreFull = errors.New("the in-memory replay store is full")

// ReplayStore remembers which proofs have been accepted. Instances that serve
// the same URL must share one, or a proof can be used once at each.
type ReplayStore interface {
	// Use records id at least until expires, and reports whether it was new.
	// Of any number of concurrent calls with one id, at most one may report
	// true: in SQL, insert under a unique key and check the row count. An id
	// is 43 URL-safe characters. An error refuses the request.
	Use(ctx context.Context, id string, expires time.Time) (first bool, err error)
}

// MemoryStore is a ReplayStore for one process. When it is full it fails
// rather than forget a proof that could still be replayed. The zero value is
// ready to use. Do not change or copy it after its first use.
type MemoryStore struct {
	// Capacity is the most proofs held at once. Default: 250,000.
	Capacity int
	// Now is the clock. Default: time.Now.
	Now func() time.Time

	mu    sync.Mutex
	seen  map[string]struct{}
	queue expiryQueue
}

// Use implements ReplayStore.
func (s *MemoryStore) Use(_ context.Context, id string, expires time.Time) (bool, error) {
	now, capacity := time.Now, defaultCapacity
	if s.Now != nil {
		now = s.Now
	}
	if s.Capacity > 0 {
		capacity = s.Capacity
	}

	s.mu.Lock()
	defer s.mu.Unlock()
	for at := now(); len(s.queue) > 0 && s.queue[0].expires.Before(at); {
		delete(s.seen, s.queue[0].id)
		heap.Pop(&s.queue)
	}
	if _, used := s.seen[id]; used {
		return false, nil
	}
	if len(s.seen) >= capacity {
		return false, errStoreFull
	}
	if s.seen == nil {
		s.seen = map[string]struct{}{}
	}
	s.seen[id] = struct{}{}
	heap.Push(&s.queue, record{id: id, expires: expires})
	return true, nil
}

type record struct {
	id      string
	expires time.Time
}

// expiryQueue is a heap with the first record to expire on top.
type expiryQueue []record

func (q expiryQueue) Len() int           { return len(q) }
func (q expiryQueue) Less(i, j int) bool { return q[i].expires.Before(q[j].expires) }
func (q expiryQueue) Swap(i, j int)      { q[i], q[j] = q[j], q[i] }
func (q *expiryQueue) Push(x any)        { *q = append(*q, x.(record)) }

func (q *expiryQueue) Pop() any {
	last := len(*q) - 1
	r := (*q)[last]
	(*q)[last] = record{}
	*q = (*q)[:last]
	return r
}
