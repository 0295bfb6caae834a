package password

import (
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var oneHash = load{cores: 1, memoryKiB: currentMemoryKiB}

func admitted(w *waiter) bool {
	select {
	case <-w.admitted:
		return true
	default:
		return false
	}
}

func joinMany(q *queue, tenant string, n int) (waiters []*waiter) {
	for range n {
		waiters = append(waiters, q.join(tenant, oneHash))
	}
	return waiters
}

func TestFloodDoesNotStarveAnotherTenant(t *testing.T) {
	q := newQueue(limitsFor(2), time.Now)
	flood := joinMany(q, "flooded", 100)
	quiet := q.join("quiet", oneHash)
	require.False(t, admitted(quiet))
	q.leave(flood[0])
	require.True(t, admitted(quiet))
	require.False(t, admitted(flood[2]))
}

func TestTenantsTakeTurnsOnOneCore(t *testing.T) {
	q := newQueue(limitsFor(1), time.Now)
	a, b := joinMany(q, "a", 4), joinMany(q, "b", 2)
	for i, w := range []*waiter{a[0], a[1], b[0], a[2], b[1], a[3]} {
		require.True(t, admitted(w), "turn %d", i)
		q.leave(w)
	}
}

func TestHalfTheCoresWhileOthersAreServed(t *testing.T) {
	now := time.Now()
	q := newQueue(limitsFor(4), func() time.Time { return now })
	q.notice("flooded")
	flood := joinMany(q, "flooded", 20)
	require.Equal(t, 4, q.used.cores, "alone")

	q.notice("other")
	q.notice("flooded")
	q.notice("flooded")
	for _, w := range flood[:4] {
		q.leave(w)
	}
	require.Equal(t, 2, q.used.cores)

	now = now.Add(noticeSpan)
	q.leave(flood[4])
	require.Equal(t, 4, q.used.cores, "alone again")
}

func TestHeavyHashWaitsForMemoryAndKeepsItsTurn(t *testing.T) {
	q := newQueue(limitsFor(2), time.Now)
	first := q.join("a", oneHash)
	heavy := q.join("b", load{cores: maxArgon2Lanes, memoryKiB: maxArgon2MemoryKiB})
	light := q.join("c", oneHash)
	require.False(t, admitted(heavy) || admitted(light))
	q.leave(first)
	require.True(t, admitted(heavy))
	q.leave(heavy)
	require.True(t, admitted(light))
	require.False(t, admitted(q.join("b", load{cores: 1, memoryKiB: maxArgon2MemoryKiB})), "a core is free, the memory is not")
}

func TestWaitingIsBounded(t *testing.T) {
	q := newQueue(limitsFor(1), time.Now)
	a := joinMany(q, "a", 500)
	require.Equal(t, q.tenantWaiting, q.waiting)
	q.leave(a[10])
	require.NotNil(t, q.join("a", oneHash), "whoever gives up frees a place")
	for _, tenant := range []string{"b", "c", "d"} {
		joinMany(q, tenant, 500)
	}
	require.NotNil(t, q.join("e", oneHash))
	require.Nil(t, q.join("e", oneHash))
}

func TestNothingLeaksWhenWaitersTimeOut(t *testing.T) {
	q := newQueue(limitsFor(2), time.Now)
	q.maxWait = time.Microsecond
	var inside atomic.Int32
	var wg sync.WaitGroup
	for i := range 50 {
		wg.Go(func() {
			for range 100 {
				if leave, err := q.enter(t.Context(), string(rune('a'+i%3)), oneHash); err == nil {
					assert.LessOrEqual(t, inside.Add(1), int32(2))
					inside.Add(-1)
					leave()
				}
			}
		})
	}
	wg.Wait()
	require.Zero(t, q.used)
	require.Zero(t, q.waiting)
	require.Empty(t, q.lines)
	require.Empty(t, q.running)
}
