package dpop

import (
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestMemoryStoreFailsClosedWhenFull(t *testing.T) {
	at := now()
	store := &MemoryStore{Capacity: 2, Now: func() time.Time { return at }}
	use := func(id string, life time.Duration) bool {
		first, err := store.Use(t.Context(), id, at.Add(life))
		require.NoError(t, err)
		return first
	}
	require.True(t, use("long", time.Hour))
	require.True(t, use("short", time.Second))
	first, err := store.Use(t.Context(), "third", at.Add(time.Hour))
	require.ErrorIs(t, err, errStoreFull)
	assert.False(t, first)
	assert.False(t, use("short", time.Second))

	at = at.Add(2 * time.Second)
	assert.True(t, use("third", time.Hour))
	assert.False(t, use("long", time.Hour))
}

func TestMemoryStoreHasOneWinner(t *testing.T) {
	var (
		store   MemoryStore
		winners atomic.Int32
		wg      sync.WaitGroup
	)
	for range 32 {
		wg.Go(func() {
			if first, _ := store.Use(t.Context(), "id", time.Now().Add(time.Hour)); first {
				winners.Add(1)
			}
		})
	}
	wg.Wait()
	assert.EqualValues(t, 1, winners.Load())
}
