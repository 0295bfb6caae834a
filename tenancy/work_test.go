package tenancy

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/internal/dbpool"
	"realmgate/internal/testenv"
)

func TestDueWork(t *testing.T) {
	testenv.Engines(t, func(t *testing.T, dialect dbpool.Dialect) {
		settings := newSettings(t, dialect)
		store := newNode(t, settings)
		acme := newRealm(t, store, "acme")
		var runs atomic.Int32
		var failOnce atomic.Bool
		for range 2 {
			node := newNode(t, settings)
			node.Expire("outbox", time.Hour)
			node.Handle("greet", func(ctx context.Context) (time.Time, error) {
				if failOnce.Swap(false) {
					panic(errOnPurpose)
				}
				runs.Add(1)
				return time.Time{}, put(ctx, "greeted", Current(ctx).Slug)
			})
			run(t, node)
		}
		ticketsFor := func(job string) (tickets []ticket) {
			require.NoError(t, store.Registry(t.Context()).Where("job = ?", job).Find(&tickets).Error)
			return tickets
		}
		makeDue := func(job string) {
			require.NoError(t, store.Registry(t.Context()).Model(&ticket{}).Where("job = ?", job).Update("due_at", time.Now()).Error)
		}
		requireRunsOnce := func(t *testing.T) {
			require.Eventually(t, func() bool { return len(ticketsFor("greet")) == 0 }, eventually, often)
			require.EqualValues(t, 1, runs.Swap(0))
		}

		t.Run("one of two nodes runs it, in its realm", func(t *testing.T) {
			require.NoError(t, Tx(acme, func(ctx context.Context) error { return Schedule(ctx, "greet", Now(ctx)) }))
			requireRunsOnce(t)
			requireValue(t, acme, "greeted", "acme")
		})

		t.Run("the ticket is there before the commit, and survives a panic", func(t *testing.T) {
			require.Error(t, Tx(acme, func(ctx context.Context) error { return errors.Join(Schedule(ctx, "greet", Now(ctx)), errOnPurpose) }))
			require.True(t, ticketsFor("greet")[0].DueAt.After(time.Now()))
			failOnce.Store(true)
			makeDue("greet")
			require.Eventually(t, func() bool {
				return !failOnce.Load() && time.Until(ticketsFor("greet")[0].DueAt) <= retryDelay
			}, eventually, often)
			makeDue("greet")
			requireRunsOnce(t)
		})

		t.Run("activity leads to a sweep of expired rows", func(t *testing.T) {
			for id, age := range map[string]time.Duration{"old": 2 * time.Hour, "kept": time.Minute, "live": -5 * time.Hour} {
				require.NoError(t, DB(acme).Exec("INSERT INTO outbox (id, sealed, attempts, due_at, expires_at) VALUES (?, ?, 0, ?, ?)",
					id, []byte{1}, Now(acme), Now(acme).Add(-age)).Error)
			}
			require.NoError(t, DB(acme).Exec(`WITH RECURSIVE n (i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < ?)
				INSERT INTO outbox (id, sealed, attempts, due_at, expires_at)
				SELECT id || i, sealed, attempts, due_at, expires_at FROM outbox, n WHERE id = 'old'`, sweepBatch).Error)
			require.Len(t, ticketsFor(sweepJob), 1)
			makeDue(sweepJob)
			require.Eventually(t, func() bool { return time.Until(ticketsFor(sweepJob)[0].DueAt) > 5*time.Hour }, eventually, often)
			var left []string
			require.NoError(t, DB(acme).Table("outbox").Order("id").Pluck("id", &left).Error)
			require.Equal(t, []string{"kept", "live"}, left)
		})
	})
}
