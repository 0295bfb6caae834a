package password

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"
)

// noticeSpan is how long a tenant counts as being served after a request.
const noticeSpan = 250 * time.Millisecond

var errQueueFull = errors.New("the queue is full")

// load is what a hash occupies while it runs.
type load struct{ cores, memoryKiB int }

type limits struct {
	capacity load
	// A tenant's first waiter is exempt from allWaiting, so that floods
	// elsewhere can't shut it out.
	tenantWaiting, allWaiting int
	maxWait                   time.Duration
}

func limitsFor(cores int) limits {
	return limits{
		capacity:      load{cores: cores, memoryKiB: max(cores*currentMemoryKiB, maxArgon2MemoryKiB)},
		tenantWaiting: 64 * cores,
		allWaiting:    256 * cores,
		maxWait:       10 * time.Second,
	}
}

// queue is a semaphore over cores and memory. The next turn goes to the tenant
// that occupies the fewest cores, and among equals to the one that has waited
// longest for a turn.
type queue struct {
	limits
	now func() time.Time

	mu      sync.Mutex
	used    load
	running map[string]int // cores by tenant
	lines   []*line        // none is empty
	waiting int
	// The last two distinct tenants: one of them is always someone else.
	latest, previous sighting
}

type line struct {
	tenant  string
	waiters []*waiter
}

type waiter struct {
	tenant   string
	load     load
	admitted chan struct{}
}

type sighting struct {
	tenant string
	at     time.Time
}

func newQueue(l limits, now func() time.Time) *queue {
	return &queue{limits: l, now: now, running: map[string]int{}}
}

func (q *queue) notice(tenant string) {
	now := q.now()
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.latest.tenant != tenant {
		q.previous = q.latest
	}
	q.latest = sighting{tenant, now}
}

// enter waits for a turn. The caller must call leave once.
func (q *queue) enter(ctx context.Context, tenant string, l load) (leave func(), err error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	w := q.join(tenant, l)
	if w == nil {
		return nil, errQueueFull
	}
	ctx, cancel := context.WithTimeout(ctx, q.maxWait)
	defer cancel()
	select {
	case <-w.admitted:
		return func() { q.leave(w) }, nil
	case <-ctx.Done():
		q.leave(w)
		return nil, ctx.Err()
	}
}

// join returns nil when there is no room to wait.
func (q *queue) join(tenant string, l load) *waiter {
	l.cores = min(l.cores, q.capacity.cores)
	w := &waiter{tenant: tenant, load: l, admitted: make(chan struct{})}
	q.mu.Lock()
	defer q.mu.Unlock()
	switch i := q.lineOf(tenant); {
	case i < 0:
		q.lines = append(q.lines, &line{tenant: tenant, waiters: []*waiter{w}})
	case len(q.lines[i].waiters) >= q.tenantWaiting || q.waiting >= q.allWaiting:
		return nil
	default:
		q.lines[i].waiters = append(q.lines[i].waiters, w)
	}
	q.waiting++
	q.admit()
	return w
}

// leave gives up w's turn, or its place in line if it has had none.
func (q *queue) leave(w *waiter) {
	q.mu.Lock()
	defer q.mu.Unlock()
	select {
	case <-w.admitted:
		q.occupy(w, -1)
	default:
		i := q.lineOf(w.tenant)
		l := q.lines[i]
		l.waiters = slices.DeleteFunc(l.waiters, func(other *waiter) bool { return other == w })
		if len(l.waiters) == 0 {
			q.lines = slices.Delete(q.lines, i, i+1)
		}
		q.waiting--
	}
	q.admit()
}

func (q *queue) admit() {
	for i := q.next(); i >= 0; i = q.next() {
		l := q.lines[i]
		w := l.waiters[0]
		// Lighter hashes don't overtake: a heavy one would never get its turn.
		if q.used.cores+w.load.cores > q.capacity.cores || q.used.memoryKiB+w.load.memoryKiB > q.capacity.memoryKiB {
			return
		}
		q.lines = slices.Delete(q.lines, i, i+1)
		if l.waiters = l.waiters[1:]; len(l.waiters) > 0 {
			q.lines = append(q.lines, l)
		}
		q.waiting--
		q.occupy(w, +1)
		close(w.admitted)
	}
}

// next returns the index of the line whose turn it is, or -1. A tenant that is
// passed over has a hash running, whose end brings it up again.
func (q *queue) next() int {
	best, fewest := -1, 0
	for i, l := range q.lines {
		held := q.running[l.tenant]
		if held == 0 {
			return i
		}
		if 2*(held+l.waiters[0].load.cores) > q.capacity.cores && q.servingOtherThan(l.tenant) {
			continue
		}
		if best < 0 || held < fewest {
			best, fewest = i, held
		}
	}
	return best
}

func (q *queue) servingOtherThan(tenant string) bool {
	other := q.latest
	if other.tenant == tenant {
		other = q.previous
	}
	return q.now().Sub(other.at) < noticeSpan
}

func (q *queue) occupy(w *waiter, sign int) {
	q.used.cores += sign * w.load.cores
	q.used.memoryKiB += sign * w.load.memoryKiB
	if q.running[w.tenant] += sign * w.load.cores; q.running[w.tenant] == 0 {
		delete(q.running, w.tenant)
	}
}

func (q *queue) lineOf(tenant string) int {
	return slices.IndexFunc(q.lines, func(l *line) bool { return l.tenant == tenant })
}
