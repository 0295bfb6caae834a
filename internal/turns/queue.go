package turns

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"sync"
	"time"

	"realmgate/internal/problem"
)

// BusyCode is the problem code for a tenant whose line is full.
const BusyCode = "Realm.Busy"

// ErrFull refuses a caller whose line has no room.
var ErrFull = errors.New("the queue is full")

// Load is what a turn occupies.
type Load struct{ Units, MemoryKiB int }

// Limits shape a Queue. A zero is no limit. A tenant that holds nothing is not held to a share.
type Limits struct {
	// Capacity is for all tenants together.
	Capacity Load
	// Share is the units that one tenant may hold, and CrowdedShare the same while another is being served.
	Share, CrowdedShare int
	// A tenant's first waiter is exempt from AllWaiting, so that floods elsewhere can't shut it out.
	TenantWaiting, AllWaiting int
	MaxWait                   time.Duration
	// Lapse ends a turn that its holder has not left, so that one who is kept waiting by a slow peer holds up nobody.
	Lapse time.Duration
}

// Queue is a semaphore in which tenants take turns.
type Queue struct {
	limits   Limits
	what     string
	presence *Presence
	now      func() time.Time

	mu      sync.Mutex
	used    Load
	held    map[string]int // units by tenant
	lines   Lines[*Turn]
	refused int64
}

// Turn is a place in a line, and then what its holder occupies.
type Turn struct {
	queue    *Queue
	tenant   string
	load     Load
	admitted chan struct{}

	// The rest is guarded by the queue's lock.
	running, over bool
	lapse         *time.Timer
}

// NewQueue returns a queue. What says what it is waited in for, for the log. Only CrowdedShare needs a Presence.
func NewQueue(what string, limits Limits, presence *Presence) *Queue {
	return &Queue{limits: limits, what: what, presence: presence, now: time.Now, held: map[string]int{}}
}

// Enter waits for a turn of one unit. It fails with a 429 if the tenant's line is full,
// and with a 503 if the wait is too long.
func (q *Queue) Enter(ctx context.Context, tenant string) (*Turn, error) {
	return q.EnterWith(ctx, tenant, Load{Units: 1})
}

// EnterWith is Enter for any load.
func (q *Queue) EnterWith(ctx context.Context, tenant string, load Load) (*Turn, error) {
	t, err := q.Wait(ctx, tenant, load)
	if err == nil {
		return t, nil
	}
	refusal := problem.Unavailable(fmt.Errorf("waiting %s: %w", q.what, err))
	if errors.Is(err, ErrFull) {
		refusal = problem.New(http.StatusTooManyRequests, BusyCode, "Too many requests like this one are waiting. Try again in a moment.")
		refusal.RetryAfter = time.Second
	}
	refusal.Pause = time.Second // or clients that retry at once would spend every core on being refused
	return nil, refusal
}

// Wait is EnterWith with a bare error: ErrFull, or the context's.
func (q *Queue) Wait(ctx context.Context, tenant string, load Load) (*Turn, error) {
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	t := q.join(tenant, load)
	if t == nil {
		return nil, ErrFull
	}
	if t.admitted == nil {
		return t, nil
	}
	Blocking(ctx)
	if q.limits.MaxWait > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, q.limits.MaxWait)
		defer cancel()
	}
	select {
	case <-t.admitted:
		return t, nil
	case <-ctx.Done():
		t.Leave()
		q.mu.Lock()
		defer q.mu.Unlock()
		q.refused++
		return nil, ctx.Err()
	}
}

// join returns nil when there is no room to wait. A turn that needs no wait has no channel.
func (q *Queue) join(tenant string, load Load) *Turn {
	if most := q.limits.Capacity.Units; most > 0 {
		load.Units = min(load.Units, most)
	}
	t := &Turn{queue: q, tenant: tenant, load: load}
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.lines.Len() == 0 {
		if _, eligible := q.standing(t); eligible && q.fits(t) {
			q.start(t)
			return t
		}
	}
	if own := q.lines.LenOf(tenant); own > 0 && (beyond(own+1, q.limits.TenantWaiting) || beyond(q.lines.Len()+1, q.limits.AllWaiting)) {
		q.refused++
		return nil
	}
	t.admitted = make(chan struct{})
	q.lines.Join(tenant, t)
	q.admit()
	return t
}

// Leave gives up the turn, or the place in line. It may be called again, and on nil.
func (t *Turn) Leave() {
	if t == nil {
		return
	}
	q := t.queue
	q.mu.Lock()
	defer q.mu.Unlock()
	switch {
	case t.over:
		return
	case t.running:
		q.occupy(t, -1)
		if t.lapse != nil {
			t.lapse.Stop()
		}
	default:
		q.lines.Leave(t.tenant, t)
	}
	t.over = true
	q.admit()
}

func (q *Queue) admit() {
	for q.lines.Len() > 0 {
		// Lighter turns don't overtake: a heavy one would never come.
		t, found := q.lines.Next(q.standing)
		if !found || !q.fits(t) {
			return
		}
		q.lines.Served(t.tenant)
		q.start(t)
		close(t.admitted)
	}
}

// standing passes over only a tenant that holds a turn, whose end brings it up again.
func (q *Queue) standing(t *Turn) (held int, eligible bool) {
	held = q.held[t.tenant]
	wanted := held + t.load.Units
	return held, held == 0 ||
		(!beyond(wanted, q.limits.Share) && (!beyond(wanted, q.limits.CrowdedShare) || !q.presence.crowds(t.tenant, q.now())))
}

func (q *Queue) fits(t *Turn) bool {
	return !beyond(q.used.Units+t.load.Units, q.limits.Capacity.Units) &&
		!beyond(q.used.MemoryKiB+t.load.MemoryKiB, q.limits.Capacity.MemoryKiB)
}

func beyond(amount, limit int) bool { return limit > 0 && amount > limit }

func (q *Queue) start(t *Turn) {
	t.running = true
	q.occupy(t, +1)
	if q.limits.Lapse > 0 {
		t.lapse = time.AfterFunc(q.limits.Lapse, t.Leave)
	}
}

func (q *Queue) occupy(t *Turn, sign int) {
	q.used.Units += sign * t.load.Units
	q.used.MemoryKiB += sign * t.load.MemoryKiB
	if q.held[t.tenant] += sign * t.load.Units; q.held[t.tenant] == 0 {
		delete(q.held, t.tenant)
	}
}

// Stats is a queue at one moment.
type Stats struct {
	Held, Waiting int
	// Refused counts those who found their line full or gave up waiting, since the start.
	Refused int64
}

// Stats returns the queue's figures.
func (q *Queue) Stats() Stats {
	q.mu.Lock()
	defer q.mu.Unlock()
	return Stats{Held: q.used.Units, Waiting: q.lines.Len(), Refused: q.refused}
}
