package tenancy

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/configs"
	"realmgate/internal/dbpool"
	"realmgate/internal/problem"
	"realmgate/internal/seal"
	"realmgate/internal/testenv"
)

// withoutRegistry returns the settings with a registry that is empty.
func withoutRegistry(t *testing.T, settings configs.Settings) configs.Settings {
	if settings.DatabaseURL != "" {
		old, err := connect(t.Context(), Config{Settings: settings})
		require.NoError(t, err)
		defer old.Close()
		require.NoError(t, old.Registry(t.Context()).Exec("UPDATE registry SET deployment = 'lost'").Error)
		settings.DatabaseURL = testenv.PostgresURL(t)
		return settings
	}
	realms := filepath.Join(settings.DataDir, "realms")
	settings.DataDir = t.TempDir()
	require.NoError(t, os.Symlink(realms, filepath.Join(settings.DataDir, "realms")))
	return settings
}

// duplicate copies a realm's database, as an operator or a file system's snapshot might.
func duplicate(t *testing.T, node *Store, from location, name string) location {
	source, to := node.servers[from.server].Database(from.database), location{from.server, name}
	if source.Dialect() == dbpool.SQLite {
		_, err := source.ExecContext(t.Context(), "VACUUM INTO $1", filepath.Join(node.Settings.DataDir, "realms", name+".db"))
		require.NoError(t, err)
		return to
	}
	require.NoError(t, errors.Join(source.MakeTemplate(t.Context()),
		node.servers[to.server].Database(name).CreateFrom(t.Context(), from.database), source.ReopenTemplate(t.Context())))
	return to
}

func tryOpen(t *testing.T, settings configs.Settings) error {
	store, err := Open(t.Context(), Config{Settings: settings, Log: slog.New(slog.DiscardHandler)})
	if err == nil {
		store.Close()
	}
	return err
}

func editRealm(t *testing.T, node *Store, slug string, edit func(*Realm)) {
	_, _, err := node.Update(t.Context(), slug, func(r *Realm) error { edit(r); return nil })
	require.NoError(t, err)
}

// newDeployment has the system realm, and others whose data is their slug.
func newDeployment(t *testing.T, settings configs.Settings, slugs ...string) *Store {
	node := newNode(t, settings)
	for _, slug := range append([]string{SystemSlug}, slugs...) {
		require.NoError(t, put(newRealm(t, node, slug), "data", slug))
	}
	return node
}

func onEngines(t *testing.T, fn func(*testing.T, configs.Settings)) {
	t.Parallel()
	testenv.Engines(t, func(t *testing.T, dialect dbpool.Dialect) { fn(t, newSettings(t, dialect)) })
}

func TestAdoptRebuildsALostRegistry(t *testing.T) {
	onEngines(t, func(t *testing.T, settings configs.Settings) {
		if settings.DatabaseURL != "" {
			settings.DatabaseServers = []configs.DatabaseServer{{Name: "second", URL: testenv.PostgresURL(t)}}
		}
		node := newDeployment(t, settings, "acme", "idle", "gone")
		editRealm(t, node, "acme", func(r *Realm) { r.Domains, r.PrimaryDomain = []string{"b.test", "a.test"}, "a.test" })
		require.NoError(t, operations["restore"](t.Context(), node, "acme"))
		editRealm(t, node, "acme", func(r *Realm) { r.Metadata, r.Blueprint, r.Quotas = map[string]string{"plan": "pro"}, "saas", "{}" })
		deactivate(t, node, "idle")
		deactivate(t, node, "gone")
		gone := Current(enter(t, node, "gone")).location()
		survivor := duplicate(t, node, gone, gone.database+"_copy")
		require.NoError(t, operations["purge"](t.Context(), node, "gone"))

		oldKey := settings
		settings.MasterKey, settings.PreviousMasterKey = new(seal.NewKey()), settings.MasterKey
		beforeRotation, rotating := saveRegistry(t, node), newNode(t, settings)
		_, err := rotating.RotateMasterKey(t.Context(), *settings.MasterKey)
		require.NoError(t, errors.Join(err, rotating.StampDue(t.Context())))
		settings.PreviousMasterKey = nil
		was, err := rotating.All(t.Context())
		require.NoError(t, err)
		requireAsItWas := func(settings configs.Settings) *Store {
			node := newNode(t, settings)
			now, err := node.All(t.Context())
			require.NoError(t, err)
			require.Len(t, now, len(was))
			for i := range now {
				now[i].Revision, now[i].StampDue = was[i].Revision, was[i].StampDue
			}
			require.Equal(t, was, now)
			require.Equal(t, "new", served(t, node, "acme"))
			kept, err := node.Replaced(t.Context(), Current(enter(t, node, "acme")))
			require.NoError(t, err)
			require.Len(t, kept, 1)
			require.NoError(t, node.Snapshot(t.Context(), kept[0].of(Current(enter(t, node, "acme"))), func(Snapshot) error { return nil }))
			return node
		}

		lost := withoutRegistry(t, settings)
		require.ErrorContains(t, tryOpen(t, lost), "run `realmgate recover adopt`")
		oldKey.DatabaseURL, oldKey.DataDir = lost.DatabaseURL, lost.DataDir
		_, err = Adopt(t.Context(), Config{Settings: oldKey, Log: node.Log}, AdoptOptions{})
		require.ErrorIs(t, err, ErrMasterKey)
		dry, err := Adopt(t.Context(), Config{Settings: lost, Log: node.Log}, AdoptOptions{DryRun: true})
		require.NoError(t, err)
		require.ErrorContains(t, tryOpen(t, lost), "not a fresh install")

		result := adopt(t, lost)
		require.Equal(t, dry, result)
		require.Len(t, result.Changes, 3)
		rebuilt := requireAsItWas(lost)
		require.EqualValues(t, 3, count(t, rebuilt, "(SELECT 1 FROM tickets WHERE job = '"+everyJob+"') AS due"))
		require.Equal(t, "unknown", served(t, rebuilt, "gone"))
		tidyUp(t, rebuilt)
		require.Equal(t, []location{rebuilt.takeCensus(t.Context()).canonical(survivor)}, databasesOf(t, rebuilt, "gone"))
		again := adopt(t, lost)
		require.Equal(t, []int{3, 0}, []int{again.Unchanged, len(again.Changes)})

		beforeRotation()
		require.ErrorIs(t, tryOpen(t, settings), ErrMasterKey)
		require.Len(t, adopt(t, settings).Changes, 3)
		requireAsItWas(settings)
	})
}

func TestARegistryThatMissedAChangeServesNothing(t *testing.T) {
	onEngines(t, func(t *testing.T, settings configs.Settings) {
		node := newDeployment(t, settings, "acme", "globex")
		putBack := saveRegistry(t, node)
		deactivate(t, node, "acme")
		putBack()
		require.Equal(t, "unavailable", served(t, node, "acme"))
		require.Equal(t, "globex", served(t, node, "globex"))
		acme := Current(enter(t, node, "acme"))
		conditions, err := node.Conditions(t.Context(), []*Realm{acme})
		require.NoError(t, err)
		require.Equal(t, Failing, conditions[0].Health)
		require.Contains(t, conditions[0].Cause, "realmgate recover adopt")
		require.True(t, problem.HasCode(node.CheckCurrent(t.Context(), "acme"), "Realm.RegistryStale"))
		require.ErrorIs(t, node.Snapshot(t.Context(), acme, func(Snapshot) error { return nil }), errStale)

		require.Equal(t, []Mend{{"acme", "mended", acme.Server, acme.DatabaseName}}, adopt(t, settings).Changes)
		require.Equal(t, "acme", served(t, node, "acme"))
		require.Nil(t, resolve(t, node, "acme.test"))
	})
}

func TestAdoptReportsConflictsAndTakesTheOperatorsChoice(t *testing.T) {
	onEngines(t, func(t *testing.T, settings configs.Settings) {
		node := newDeployment(t, settings, "twice", "first")
		putBack := saveRegistry(t, node)
		editRealm(t, node, "first", func(r *Realm) { r.Domains = append(r.Domains, "shared.test") })
		putBack()
		second := named("second")
		second.Domains, second.PrimaryDomain = []string{"shared.test"}, "shared.test"
		require.NoError(t, create(t.Context(), node, second))
		original, first := Current(enter(t, node, "twice")).location(), Current(enter(t, node, "first")).location()
		twin := duplicate(t, node, original, original.database+"_twin")
		_, err := node.servers[twin.server].Database(twin.database).ExecContext(t.Context(), "UPDATE settings SET value = 'twin'")
		require.NoError(t, err)

		lost := withoutRegistry(t, settings)
		result := adopt(t, lost)
		require.Equal(t, []string{SystemSlug}, []string{result.Changes[0].Slug})
		require.Len(t, result.Changes, 1)
		require.Len(t, result.Conflicts, 2)
		copies, claims := result.Conflicts[0], result.Conflicts[1]
		require.Equal(t, []string{original.database, twin.database}, []string{copies.Sides[0].DatabaseName, copies.Sides[1].DatabaseName})
		require.Contains(t, claims.About, "shared.test")
		require.Equal(t, []string{"first", "second"}, []string{claims.Sides[0].Slug, claims.Sides[1].Slug})
		rebuilt := newNode(t, lost)
		tidyUp(t, rebuilt)
		require.Len(t, rebuilt.orphans.list(), 4)

		killAt(t, lost, "adopt", twin.database+" "+first.database, 0)
		require.Empty(t, adopt(t, lost, twin.database, first.database).Conflicts)
		tidyUp(t, rebuilt)
		require.Equal(t, "twin", served(t, rebuilt, "twice"))
		require.Len(t, databasesOf(t, rebuilt, "twice"), 2)
		require.Equal(t, "first", resolve(t, rebuilt, "shared.test").Slug)
		require.Equal(t, "second", resolve(t, rebuilt, "second.base.test").Slug)
		require.Empty(t, rebuilt.orphans.list())
		require.Len(t, adopt(t, withoutRegistry(t, lost)).Changes, 4)
	})
}

func TestAdoptBelievesNoStampThatWasAltered(t *testing.T) {
	onEngines(t, func(t *testing.T, settings configs.Settings) {
		node := newDeployment(t, settings, "acme")
		require.NoError(t, DB(enter(t, node, "acme")).Exec("UPDATE realm_stamp SET entry = REPLACE(entry, 'acme.test', 'bank.test')").Error)
		lost := withoutRegistry(t, settings)
		require.Contains(t, adopt(t, lost).Faults[0].Detail, "altered")
		require.Equal(t, "unknown", served(t, newNode(t, lost), "acme"))
	})
}

func TestADatabaseWithoutAStampIsNeverDropped(t *testing.T) {
	onEngines(t, func(t *testing.T, settings configs.Settings) {
		node := newDeployment(t, settings)
		putBack := saveRegistry(t, node)
		newOldRealm(t, node, "released")
		realm := Current(enter(t, node, "released"))
		require.Equal(t, 1, adopt(t, settings).Unstamped)
		listed := saveRegistry(t, node)
		putBack()
		require.NoError(t, node.Registry(t.Context()).Create(new(discarded(realm.ID, realm.location()))).Error)
		tidyUp(t, node)
		require.True(t, exists(t, node, realm))
		require.Equal(t, "unstamped", node.orphans.list()[0].State)

		listed()
		require.NoError(t, node.Migrate(t.Context(), []*Realm{realm}, 1, func(_ *Realm, err error) { require.NoError(t, err) }))
		require.Len(t, adopt(t, withoutRegistry(t, settings)).Changes, 2)
	})
}

func TestNeighboursOnOneServerAreLeftAlone(t *testing.T) {
	t.Parallel()
	ours := newSettings(t, dbpool.Postgres)
	otherKey, otherPrefix := newSettings(t, dbpool.Postgres), newSettings(t, dbpool.Postgres)
	otherKey.DBPrefix, otherPrefix.DBPrefix, otherPrefix.MasterKey = ours.DBPrefix, ours.DBPrefix+"b_", ours.MasterKey
	node := newDeployment(t, ours, "acme")
	neighbour := newDeployment(t, otherKey)
	newDeployment(t, otherPrefix)
	draft, err := neighbour.Prepare(t.Context(), named("underway"))
	require.NoError(t, err)
	defer draft.Close(t.Context())

	tidyUp(t, node)
	require.Empty(t, node.orphans.list())
	require.NoError(t, draft.Activate(t.Context()))
	mistyped := ours
	mistyped.DatabaseURL = testenv.PostgresURL(t)
	refused := adopt(t, mistyped)
	require.Empty(t, refused.Changes)
	require.Contains(t, refused.Conflicts[0].About, "still answers")
	result := adopt(t, withoutRegistry(t, ours))
	require.Equal(t, []int{2, 3, 0, 0}, []int{len(result.Changes), result.Foreign, len(result.Faults), len(result.Orphans)})
}

func TestWhenAServerIsAwayDuringASwitch(t *testing.T) {
	t.Parallel()
	second, settings := testenv.NewPostgres(t), newSettings(t, dbpool.Postgres)
	settings.DatabaseServers = []configs.DatabaseServer{{Name: "second", URL: second.URL(t)}}
	node := newDeployment(t, settings, "away", "home")
	away, home := Current(enter(t, node, "away")), Current(enter(t, node, "home"))
	require.Equal(t, []string{"second", DefaultServer}, []string{away.Server, home.Server})

	t.Run("a move to it ends, and the source takes writes", func(t *testing.T) {
		require.Error(t, node.Move(t.Context(), home, "second", func(step MoveStep) {
			if step == MoveCopying {
				second.Stop()
			}
		}))
		require.NoError(t, put(enter(t, node, "home"), "takes", "writes"))
	})

	t.Run("the database that a restore replaced is not served when it is back", func(t *testing.T) {
		putBack, restored := saveRegistry(t, node), *away
		key, err := node.realmKey(away)
		require.NoError(t, err)
		restored.Server = DefaultServer
		draft, err := node.PrepareToLoad(t.Context(), restored, key)
		require.NoError(t, err)
		require.NoError(t, errors.Join(put(draft.Enter(t.Context()), "data", "new"), draft.Replace(t.Context(), away)))
		draft.Close(t.Context())
		require.Equal(t, "new", served(t, node, "away"))
		putBack()
		second.Start()
		require.Eventually(t, func() bool { tidyUp(t, node); return served(t, node, "away") == "unavailable" }, eventually, often)
		require.Len(t, adopt(t, settings).Changes, 1)
		require.Equal(t, "new", served(t, node, "away"))
	})

	t.Run("a source is kept while its successor is lost, and can be put back to use", func(t *testing.T) {
		mover := newNode(t, settings)
		require.NoError(t, mover.Move(t.Context(), home, "second", func(step MoveStep) {
			if step == MoveCleaning {
				copied := Current(enter(t, node, "home"))
				require.NoError(t, node.servers["second"].Database(copied.DatabaseName).Drop(t.Context()))
			}
		}))
		tidyUp(t, node)
		require.True(t, exists(t, node, home))
		require.Len(t, adopt(t, settings).Conflicts, 1)
		require.Empty(t, adopt(t, settings, home.DatabaseName).Conflicts)
		require.Equal(t, "home", served(t, node, "home"))
		tidyUp(t, node)
		require.NoError(t, put(enter(t, node, "home"), "takes", "writes"))
	})
}

func TestWorkQueuedWithoutTheRegistryIsFound(t *testing.T) {
	onEngines(t, func(t *testing.T, settings configs.Settings) {
		survivor := newDeployment(t, settings, "acme", "globex")
		doomed := newNode(t, settings)
		acme, globex := enter(t, survivor, "acme"), enter(t, doomed, "globex")
		require.NoError(t, survivor.Registry(t.Context()).Exec("ALTER TABLE tickets RENAME TO away").Error)
		for _, ctx := range []context.Context{acme, globex} {
			require.NoError(t, Tx(ctx, func(ctx context.Context) error { return Schedule(ctx, "greet", Now(ctx)) }))
		}
		doomed.Close()
		require.NoError(t, survivor.Registry(t.Context()).Exec("ALTER TABLE away RENAME TO tickets").Error)

		survivor.warm.Invalidate(Current(globex).ID)
		survivor.Handle("greet", func(ctx context.Context) (time.Time, error) { return time.Time{}, put(ctx, "data", "greeted") })
		run(t, survivor)
		for _, slug := range []string{"acme", "globex"} {
			require.Eventually(t, func() bool { return served(t, survivor, slug) == "greeted" }, eventually, often)
		}
	})
}

func TestADamagedDatabaseCanBeReplacedAndPurged(t *testing.T) {
	onEngines(t, func(t *testing.T, settings configs.Settings) {
		node := newDeployment(t, settings, "acme")
		damaged := Current(enter(t, node, "acme"))
		node.servers[damaged.Server].Database(damaged.DatabaseName).Release()
		if node.postgres == nil {
			require.NoError(t, os.WriteFile(filepath.Join(settings.DataDir, "realms", damaged.DatabaseName+".db"), []byte("no longer a database"), 0o600))
		} else {
			require.NoError(t, node.Registry(t.Context()).Exec("ALTER DATABASE "+damaged.DatabaseName+" ALLOW_CONNECTIONS false").Error)
		}
		require.Contains(t, adopt(t, settings).Faults[0].Advice, "restore")

		draft, err := node.PrepareToLoad(t.Context(), *damaged, seal.NewKey())
		require.NoError(t, err)
		defer draft.Close(t.Context())
		require.NoError(t, errors.Join(put(draft.Enter(t.Context()), "data", "new"), draft.Replace(t.Context(), damaged)))
		require.Equal(t, "new", served(t, node, "acme"))
		require.Len(t, databasesOf(t, node, "acme"), 2)
		require.NoError(t, node.PurgeReplaced(t.Context(), "acme"))
		require.Len(t, databasesOf(t, node, "acme"), 1)
	})
}

func TestADropWaitsForItsAuditRecord(t *testing.T) {
	onEngines(t, func(t *testing.T, settings configs.Settings) {
		node := newDeployment(t, settings)
		var drops []Drop
		refusal := errOnPurpose
		Subscribe(node, func(ctx context.Context, drop Drop) error {
			require.True(t, Current(ctx).IsControlPlane())
			drops = append(drops, drop)
			return refusal
		})
		draft, err := node.Prepare(t.Context(), named("acme"))
		require.NoError(t, err)
		draft.Close(t.Context())
		require.True(t, exists(t, node, draft.Realm))
		refusal, drops = nil, nil
		tidyUp(t, node)
		require.False(t, exists(t, node, draft.Realm))
		require.Equal(t, []Drop{{draft.Realm.Server, draft.Realm.DatabaseName, "draft"}}, drops)
	})
}
