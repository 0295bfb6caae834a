package tenancy

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/configs"
	"realmgate/internal/dbpool"
	"realmgate/internal/problem"
	"realmgate/internal/testenv"
)

func rowsIn(t *testing.T, ctx context.Context) (n int64) {
	require.NoError(t, DB(ctx).Table("settings").Count(&n).Error)
	return n
}

func TestMove(t *testing.T) {
	settings := newSettings(t, dbpool.Postgres)
	settings.DatabaseServers = []configs.DatabaseServer{{Name: "second", URL: testenv.PostgresURL(t)}}
	node := newNode(t, settings)
	acme := newRealm(t, node, "acme")
	current := func() *Realm { return Current(enter(t, node, "acme")) }
	other := func() string {
		return map[string]string{DefaultServer: "second", "second": DefaultServer}[current().Server]
	}

	t.Run("no acknowledged write is lost, even by a node that never hears of it", func(t *testing.T) {
		deaf, before := newNode(t, settings), current()
		var acknowledged, next atomic.Int64
		var stop atomic.Bool
		var writers sync.WaitGroup
		write := func(ctx context.Context) error { return put(ctx, fmt.Sprint(next.Add(1)), "x") }
		for _, attempt := range []func() error{
			func() error { return write(deaf.Enter(t.Context(), before)) },
			func() error { return Tx(deaf.Enter(t.Context(), before), write) },
			func() error { return Tx(acme, write) },
		} {
			writers.Go(func() {
				for !stop.Load() {
					if err := attempt(); err == nil {
						acknowledged.Add(1)
					} else if assert.Positive(t, problem.From(err).RetryAfter, "%v", err) {
						Settle()
					}
				}
			})
		}
		err := node.Move(t.Context(), before, other(), func(step MoveStep) {
			_, readErr := get(acme, "1")
			assert.NoError(t, readErr, step)
			writeErr := put(acme, "probe", "x")
			if step == MoveCopying || step == MoveSwitching {
				assert.ErrorIs(t, writeErr, dbpool.ErrFenced)
				conditions, err := node.Conditions(t.Context(), []*Realm{before})
				assert.NoError(t, err)
				assert.Equal(t, Moving, conditions[0].Health)
			} else {
				assert.NoError(t, writeErr, step)
			}
		})
		stop.Store(true)
		writers.Wait()
		require.NoError(t, err)
		require.NotEqual(t, before.Server, current().Server)
		require.Equal(t, acknowledged.Load()+1, rowsIn(t, acme))
		require.False(t, exists(t, node, before))
		require.Zero(t, count(t, node, "provisions"))
	})

	for _, fatal := range []MoveStep{MovePausing, MoveCopying, MoveSwitching, MoveCleaning} {
		t.Run("death before "+string(fatal)+" leaves one working copy", func(t *testing.T) {
			mover, before, rows := newNode(t, settings), current(), rowsIn(t, acme)
			var copies []provision
			_ = mover.Move(t.Context(), before, other(), func(step MoveStep) {
				if step == fatal {
					require.NoError(t, node.Registry(t.Context()).Find(&copies).Error)
					mover.Close()
				}
			})
			require.Len(t, copies, 1)
			outliveLeases(t, node)
			require.NoError(t, node.Refresh(t.Context()))
			require.Equal(t, fatal == MoveCleaning, current().Server != before.Server)
			require.False(t, exists(t, node, &Realm{Server: copies[0].Server, DatabaseName: copies[0].DatabaseName}))
			require.Zero(t, count(t, node, "provisions"))
			require.NoError(t, put(acme, string(fatal), "x"))
			require.Equal(t, rows+1, rowsIn(t, acme))
		})
	}

	t.Run("a mover that was given up for dead can't switch", func(t *testing.T) {
		before := current()
		err := node.Move(t.Context(), before, other(), func(step MoveStep) {
			if step == MoveSwitching {
				require.Eventually(t, func() bool { outliveLeases(t, node); return put(acme, "late", "kept") == nil }, eventually, often)
			}
		})
		require.ErrorContains(t, err, "given up for lost")
		requireValue(t, acme, "late", "kept")
	})

	t.Run("nor does it leave the realm fenced", func(t *testing.T) {
		err := node.Move(t.Context(), current(), other(), func(step MoveStep) {
			if step == MovePausing {
				require.Eventually(t, func() bool { outliveLeases(t, node); return count(t, node, "provisions") == 0 }, eventually, often)
			}
		})
		require.Error(t, err)
		require.NoError(t, put(acme, "after", "a stall"))
		require.Zero(t, count(t, node, "provisions"))
	})

	t.Run("an unknown or the same server is refused", func(t *testing.T) {
		move := func(to string) error { return node.Move(t.Context(), current(), to, func(MoveStep) {}) }
		require.True(t, problem.HasCode(move("third"), "Realm.ServerUnknown"))
		require.True(t, problem.HasCode(move(current().Server), "Realm.AlreadyThere"))
	})
}

func TestServersAndOutages(t *testing.T) {
	second, settings := testenv.NewPostgres(t), newSettings(t, dbpool.Postgres)
	settings.DatabaseServers = []configs.DatabaseServer{{Name: "second", URL: second.URL(t)}}
	store := newNode(t, settings)
	home, away := newRealm(t, store, "home"), newRealm(t, store, "away")
	require.Equal(t, []string{DefaultServer, "second"}, []string{Current(home).Server, Current(away).Server})
	chosen := named("chosen")
	chosen.Server = DefaultServer
	require.NoError(t, create(t.Context(), store, chosen))
	require.Equal(t, DefaultServer, resolve(t, store, "chosen.test").Server)
	health := func() []Health {
		conditions, err := store.Conditions(t.Context(), []*Realm{Current(enter(t, store, "home")), Current(enter(t, store, "away"))})
		require.NoError(t, err)
		return []Health{conditions[0].Health, conditions[1].Health}
	}
	require.NoError(t, put(away, "a", "b"))

	second.Stop()
	requireUnavailable(t, put(away, "a", "c"))
	cold := enter(t, newNode(t, settings), "away")
	requireUnavailable(t, put(cold, "a", "c"))
	require.NotEmpty(t, Current(enter(t, store, "away")).Fault)
	require.NoError(t, put(home, "a", "b"))
	require.Equal(t, []Health{Healthy, Unreachable}, health())
	require.Equal(t, DefaultServer, Current(newRealm(t, store, "meanwhile")).Server)

	second.Start()
	requireValue(t, cold, "a", "b")
	require.Empty(t, Current(enter(t, store, "away")).Fault)
	require.Equal(t, []Health{Healthy, Healthy}, health())
	requireValue(t, away, "a", "b")
	require.NoError(t, errors.Join(put(away, "a", "d"), put(home, "a", "d")))
}
