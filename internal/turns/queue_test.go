package turns

import (
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/internal/problem"
)

const allMemory = 100

var light = Load{Units: 1, MemoryKiB: 10}

func onCores(cores int) *Queue {
	return NewQueue("to test", Limits{
		Capacity: Load{cores, allMemory}, CrowdedShare: max(cores/2, 1), TenantWaiting: 128, AllWaiting: 512, MaxWait: time.Minute,
	}, &Presence{})
}

func admitted(t *Turn) bool {
	t.queue.mu.Lock()
	defer t.queue.mu.Unlock()
	return t.running
}

func joinMany(q *Queue, tenant string, n int) (waiters []*Turn) {
	for range n {
		waiters = append(waiters, q.join(tenant, light))
	}
	return waiters
}

func TestFloodDoesNotStarveAnotherTenant(t *testing.T) {
	q := onCores(2)
	flood := joinMany(q, "flooded", 100)
	quiet := q.join("quiet", light)
	require.False(t, admitted(quiet))
	flood[0].Leave()
	require.True(t, admitted(quiet))
	require.False(t, admitted(flood[2]))
}

func TestTenantsTakeTurnsOnOneCore(t *testing.T) {
	q := onCores(1)
	a, b := joinMany(q, "a", 4), joinMany(q, "b", 2)
	for i, w := range []*Turn{a[0], a[1], b[0], a[2], b[1], a[3]} {
		require.True(t, admitted(w), "turn %d", i)
		w.Leave()
	}
}

func TestHalfTheCoresWhileOthersAreServed(t *testing.T) {
	now, q := time.Now(), onCores(4)
	q.now = func() time.Time { return now }
	require.False(t, q.presence.noticeAt("flooded", now))
	flood := joinMany(q, "flooded", 20)
	require.Equal(t, 4, q.used.Units, "alone")

	for _, tenant := range []string{"other", "flooded", "flooded"} {
		require.True(t, q.presence.noticeAt(tenant, now))
	}
	for _, w := range flood[:4] {
		w.Leave()
	}
	require.Equal(t, 2, q.used.Units)

	now = now.Add(noticeSpan)
	flood[4].Leave()
	require.Equal(t, 4, q.used.Units, "alone again")
}

func TestHeavyTurnWaitsForMemoryAndKeepsItsPlace(t *testing.T) {
	q := onCores(2)
	first := q.join("a", light)
	heavy := q.join("b", Load{Units: 16, MemoryKiB: allMemory})
	next := q.join("c", light)
	require.False(t, admitted(heavy) || admitted(next))
	first.Leave()
	require.True(t, admitted(heavy))
	heavy.Leave()
	require.True(t, admitted(next))
	require.False(t, admitted(q.join("b", Load{Units: 1, MemoryKiB: allMemory})), "a core is free, the memory is not")
}

func TestWaitingIsBounded(t *testing.T) {
	q := onCores(1)
	a := joinMany(q, "a", 500)
	require.Equal(t, q.limits.TenantWaiting, q.Stats().Waiting)
	_, err := q.Enter(t.Context(), "a")
	require.Equal(t, http.StatusTooManyRequests, problem.From(err).Status)
	require.Positive(t, problem.From(err).RetryAfter)
	a[10].Leave()
	require.NotNil(t, q.join("a", light), "whoever gives up frees a place")
	for _, tenant := range []string{"b", "c", "d"} {
		joinMany(q, tenant, 500)
	}
	require.NotNil(t, q.join("e", light))
	require.Nil(t, q.join("e", light))
}

func TestAShareHoldsBackOnlyItsTenant(t *testing.T) {
	q := NewQueue("to test", Limits{Share: 2}, nil)
	a := joinMany(q, "a", 3)
	require.False(t, admitted(a[2]))
	require.True(t, admitted(q.join("b", Load{Units: 3})), "who holds nothing is not held to the share")
	a[0].Leave()
	a[0].Leave()
	require.Equal(t, Stats{Held: 5}, q.Stats())
}

func TestATurnEndsWhenItsHolderWaitsOrLingers(t *testing.T) {
	q := NewQueue("to test", Limits{}, nil)
	ctx := Working(Running(t.Context(), q.join("a", light)), q.join("a", light))
	Blocking(ctx)
	require.Equal(t, 1, q.Stats().Held)
	Outside(ctx)
	require.Zero(t, q.Stats().Held)

	q = NewQueue("to test", Limits{Share: 1, Lapse: time.Millisecond}, nil)
	for range 3 {
		_, err := q.Enter(t.Context(), "a")
		require.NoError(t, err)
	}
}

func TestNothingLeaksWhenWaitersTimeOut(t *testing.T) {
	q := onCores(2)
	q.limits.MaxWait = time.Microsecond
	var inside atomic.Int32
	var wg sync.WaitGroup
	for i := range 50 {
		wg.Go(func() {
			for range 100 {
				turn, err := q.EnterWith(t.Context(), string(rune('a'+i%3)), light)
				if err != nil {
					assert.Equal(t, http.StatusServiceUnavailable, problem.From(err).Status)
					continue
				}
				assert.LessOrEqual(t, inside.Add(1), int32(2))
				inside.Add(-1)
				turn.Leave()
			}
		})
	}
	wg.Wait()
	require.Zero(t, q.used)
	require.Zero(t, q.lines.Len())
	require.Empty(t, q.lines.lines)
	require.Empty(t, q.held)
}
