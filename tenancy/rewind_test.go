package tenancy

import (
	"context"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/configs"
	"realmgate/internal/dbpool"
	"realmgate/internal/problem"
	"realmgate/internal/testenv"
)

// saveDatabase returns a function that puts a database back to how it is now, as the failover of its server would.
func saveDatabase(t *testing.T, node *Store, at location) (putBack func()) {
	saved := duplicate(t, node, at, testenv.DBPrefix()+"saved")
	return func() {
		require.NoError(t, node.servers[at.server].Database(at.database).Drop(t.Context()))
		duplicate(t, node, saved, at.database)
		for name := range node.servers {
			node.servers[name].Database(at.database).Release()
		}
	}
}

func TestARealmsDatabaseGoesBackWithTheRegistry(t *testing.T) {
	t.Parallel()
	settings := newSettings(t, dbpool.Postgres)
	settings.DatabaseServers = []configs.DatabaseServer{{Name: "second", URL: testenv.PostgresURL(t)}}
	node := newDeployment(t, settings)
	// moveAndSave moves a new realm, and saves the registry and the source or the copy as a step begins.
	moveAndSave := func(t *testing.T, slug string, when MoveStep, source bool) (putBack func()) {
		require.NoError(t, put(newRealm(t, node, slug), "data", "old"))
		realm := Current(enter(t, node, slug))
		other := map[string]string{DefaultServer: "second", "second": DefaultServer}[realm.Server]
		require.NoError(t, newNode(t, settings).Move(t.Context(), realm, other, func(step MoveStep) {
			if step != when {
				return
			}
			var p provision
			require.NoError(t, node.Registry(t.Context()).Take(&p).Error)
			at := map[bool]location{true: p.source(), false: p.location()}[source]
			registry, database := saveRegistry(t, node), saveDatabase(t, node, at)
			putBack = func() { registry(); database() }
			Settle()
			Settle() // the mover notices a closed connection once it has been idle
		}))
		require.NoError(t, node.Refresh(t.Context()))
		require.NoError(t, put(enter(t, node, slug), "data", "since"))
		return putBack
	}

	t.Run("a copy that reads as a draft again is kept, since its source is gone", func(t *testing.T) {
		moveAndSave(t, "copied", MoveSwitching, false)()
		tidyUp(t, node)
		last := databasesOf(t, node, "copied")
		require.Len(t, last, 1)
		require.Equal(t, "unavailable", served(t, node, "copied"))
		require.Len(t, adopt(t, settings).Conflicts, 1)
		require.Empty(t, adopt(t, settings, last[0].database).Conflicts)
		require.Equal(t, "old", served(t, node, "copied"))
	})

	t.Run("a source that reads as live again is not served by a node that starts", func(t *testing.T) {
		moveAndSave(t, "source", MovePausing, true)()
		started := newNode(t, settings)
		run(t, started)
		require.Eventually(t, func() bool { return started.orphans.awaited.Load() != nil }, eventually, often)
		require.Equal(t, "unavailable", served(t, started, "source"))
		require.Empty(t, adopt(t, settings).Conflicts)
		require.Equal(t, "since", served(t, started, "source"))
	})

	t.Run("a row that missed a move can't be changed or purged", func(t *testing.T) {
		newRealm(t, node, "missed")
		putBack := saveRegistry(t, node)
		require.NoError(t, operations["move"](t.Context(), node, "missed"))
		putBack()
		require.NoError(t, node.Refresh(t.Context()))
		require.True(t, problem.HasCode(node.CheckCurrent(t.Context(), "missed"), "Realm.RegistryStale"))
		require.Len(t, adopt(t, settings).Changes, 1)
	})

	t.Run("a purge also takes a source that was still to be dropped", func(t *testing.T) {
		newRealm(t, node, "purged")
		deactivate(t, node, "purged")
		mover, realm := newNode(t, settings), Current(enter(t, node, "purged"))
		require.NoError(t, mover.Move(t.Context(), realm, map[string]string{DefaultServer: "second", "second": DefaultServer}[realm.Server],
			func(step MoveStep) {
				if step == MoveCleaning {
					mover.Close()
				}
			}))
		require.NoError(t, operations["purge"](t.Context(), node, "purged"))
		tidyUp(t, node)
		require.Empty(t, databasesOf(t, node, "purged"))
	})

	t.Run("a forgotten fence is lifted without naming the live database for a drop", func(t *testing.T) {
		realm := Current(newRealm(t, node, "fenced"))
		db := node.servers[realm.Server].Database(realm.DatabaseName)
		require.NoError(t, db.Fence(t.Context(), "forgotten", "realm_stamp"))
		_, err := db.ExecContext(t.Context(), "UPDATE realm_stamp SET fence = 'forgotten'")
		require.NoError(t, err)
		require.ErrorIs(t, put(enter(t, newNode(t, settings), "fenced"), "a", "b"), dbpool.ErrFenced)
		require.Zero(t, count(t, node, "provisions JOIN realms USING (database_name)"))
		tidyUp(t, node)
		require.NoError(t, put(enter(t, node, "fenced"), "a", "b"))
	})
}

func TestARegistryFromBeforeStampsFindsItsDeployment(t *testing.T) {
	onEngines(t, func(t *testing.T, settings configs.Settings) {
		node := newDeployment(t, settings)
		putBack := saveRegistry(t, node)
		newRealm(t, node, "later")
		putBack()
		require.NoError(t, node.Registry(t.Context()).Exec("UPDATE registry SET deployment = ''").Error)
		require.Equal(t, SystemSlug, served(t, newNode(t, settings), SystemSlug))
		require.Len(t, adopt(t, settings).Changes, 1)
	})
}

func TestADomainThatCanNotBeYieldedStaysAConflict(t *testing.T) {
	settings := newSettings(t, dbpool.SQLite)
	node := newDeployment(t, settings, "third")
	editRealm(t, node, "third", func(r *Realm) { r.Domains = append(r.Domains, "loser.base.test") })
	putBack := saveRegistry(t, node)
	winner, loser := Current(newRealm(t, node, "winner")), named("winner")
	putBack()
	loser.Slug = "loser"
	require.NoError(t, create(t.Context(), node, loser))
	require.Len(t, adopt(t, settings, winner.DatabaseName).Conflicts, 2)
}

func TestWorkFromBeforeTheRegistryWentBackLeavesNoStaleRow(t *testing.T) {
	onEngines(t, func(t *testing.T, settings configs.Settings) {
		node, data := newDeployment(t, settings, "acme"), NewSlot(func(ctx context.Context) (string, error) { return get(ctx, "data") })
		putBack := saveRegistry(t, node)
		for range 5 {
			Changed(enter(t, node, "acme"))
		}
		running := enter(t, node, "acme")
		putBack()
		require.NoError(t, node.Refresh(t.Context()))
		_, err := data.Get(running)
		require.NoError(t, err)
		fresh := enter(t, node, "acme")
		require.Less(t, Current(fresh).Revision, Current(running).Revision)
		require.Equal(t, Current(fresh).Revision, scopeOf(fresh).warmRealm().realm.Revision, "the cache holds the registry's row")

		other := enter(t, newNode(t, settings), "acme")
		require.NoError(t, put(other, "data", "changed"))
		Changed(other)
		require.NoError(t, node.Refresh(t.Context()))
		cached, err := data.Get(enter(t, node, "acme"))
		require.NoError(t, err)
		require.Equal(t, "changed", cached)
	})
}
