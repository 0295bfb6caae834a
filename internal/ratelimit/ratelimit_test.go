package ratelimit

import (
	"net/netip"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/internal/problem"
)

func TestSubject(t *testing.T) {
	for address, want := range map[string]string{
		"192.0.2.7": "192.0.2.7", "::ffff:192.0.2.7": "192.0.2.7", "2001:db8:1:2:3:4:5:6": "2001:db8:1:2::/64", "2001:db8:1:3::1": "2001:db8:1:3::/64",
	} {
		require.Equal(t, want, Subject(netip.MustParseAddr(address)))
	}
}

func TestExceededRoundsUp(t *testing.T) {
	for wait, want := range map[time.Duration]string{0: "in 1 second.", 1500 * time.Millisecond: "in 2 seconds.", time.Minute: "in 1 minute.", 61 * time.Second: "in 2 minutes."} {
		require.Contains(t, Exceeded(wait).Detail, want)
		require.GreaterOrEqual(t, Exceeded(wait).RetryAfter, max(wait, time.Second))
	}
}

func TestTableCountsWithinAWindow(t *testing.T) {
	table, rule, start := NewTable(10), Rule{Max: 2, WindowSeconds: 60}, time.Now()
	require.NoError(t, table.Take("a", rule, start))
	require.NoError(t, table.Check("a", rule, start))
	require.NoError(t, table.Take("a", rule, start))
	require.Error(t, table.Check("a", rule, start))
	require.Equal(t, 20*time.Second, problem.From(table.Take("a", rule, start.Add(40*time.Second))).RetryAfter)
	require.NoError(t, table.Take("b", rule, start))
	require.NoError(t, table.Take("a", rule, start.Add(time.Minute)), "refusals don't prolong the window")
}

func TestTableIsBounded(t *testing.T) {
	table := NewTable(100)
	for i := range 10_000 {
		require.NoError(t, table.Take(strconv.Itoa(i), Rule{Max: 1, WindowSeconds: 60}, time.Now()))
	}
	table.windows.CleanUp()
	require.LessOrEqual(t, table.windows.EstimatedSize(), 100)
}

func TestFloor(t *testing.T) {
	start := time.Now()
	Floor(t.Context(), 20*time.Millisecond)()
	require.GreaterOrEqual(t, time.Since(start), 20*time.Millisecond)
}
