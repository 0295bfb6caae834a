package tenancy

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"realmgate/internal/dbpool"
	"realmgate/internal/paging"
	"realmgate/internal/problem"
	"realmgate/internal/testenv"
)

func TestCachesAndChangeNotices(t *testing.T) {
	testenv.Engines(t, func(t *testing.T, dialect dbpool.Dialect) {
		settings := newSettings(t, dialect)
		store, follower, command := newNode(t, settings), newNode(t, settings), newNode(t, settings)
		run(t, follower)
		acme, globex := newRealm(t, store, "acme"), newRealm(t, store, "globex")
		var loads atomic.Int32
		slot := NewSlot(func(ctx context.Context) (string, error) { loads.Add(1); return get(ctx, "colour") })
		cached := func(ctx context.Context) string {
			value, err := slot.Get(ctx)
			require.NoError(t, err)
			return value
		}
		paint := func(ctx context.Context, colour string, ending error) error {
			return Tx(ctx, func(ctx context.Context) error {
				Changed(ctx)
				err := put(ctx, "colour", colour)
				require.Equal(t, colour, cached(ctx))
				return errors.Join(err, ending)
			})
		}

		t.Run("many callers share one load", func(t *testing.T) {
			var group errgroup.Group
			for range 50 {
				group.Go(func() error { _, err := slot.Get(acme); return err })
			}
			require.NoError(t, group.Wait())
			require.EqualValues(t, 1, loads.Load())
		})

		t.Run("a failure is not kept", func(t *testing.T) {
			failure := errOnPurpose
			flaky := NewSlot(func(context.Context) (int, error) { return 1, failure })
			_, err := flaky.Get(acme)
			require.ErrorIs(t, err, errOnPurpose)
			failure = nil
			_, err = flaky.Get(acme)
			require.NoError(t, err)
		})

		t.Run("a change shows once committed, and costs other realms nothing", func(t *testing.T) {
			cached(globex)
			require.ErrorIs(t, paint(acme, "red", errOnPurpose), errOnPurpose)
			require.Empty(t, cached(acme))
			require.NoError(t, paint(acme, "green", nil))
			require.Equal(t, "green", cached(acme))
			before := loads.Load()
			require.Empty(t, cached(globex))
			require.Equal(t, before, loads.Load())
		})

		t.Run("other nodes hear of it, even from one that has not heard of the realm", func(t *testing.T) {
			there := enter(t, follower, "acme")
			cached(there)
			require.Nil(t, command.directory.withID(Current(acme).ID))
			require.NoError(t, paint(enter(t, command, "acme"), "blue", nil))
			require.Eventually(t, func() bool { return cached(there) == "blue" }, eventually, often)
		})

		t.Run("and of one that the registry missed, once it is back", func(t *testing.T) {
			there := enter(t, follower, "acme")
			require.NoError(t, store.Registry(t.Context()).Exec("ALTER TABLE registry RENAME TO away").Error)
			require.NoError(t, paint(acme, "black", nil))
			require.Error(t, store.announceAgain(t.Context()))
			require.NoError(t, store.Registry(t.Context()).Exec("ALTER TABLE away RENAME TO registry").Error)
			require.Equal(t, "blue", cached(there))
			require.NoError(t, store.announceAgain(t.Context()))
			require.Eventually(t, func() bool { return cached(there) == "black" }, eventually, often)
		})

		t.Run("domains and deactivation show after Settle without any notice", func(t *testing.T) {
			edit := func(slug string, change func(*Realm)) error {
				_, _, err := store.Update(t.Context(), slug, func(r *Realm) error { change(r); return nil })
				return err
			}
			take := func(r *Realm) { r.Domains = append(r.Domains, "acme.test") }
			require.True(t, problem.HasCode(edit("globex", take), "Realm.DomainTaken"))
			require.NoError(t, edit("acme", func(r *Realm) { r.Domains, r.PrimaryDomain, r.Active = []string{"old.test"}, "old.test", false }))
			require.NoError(t, edit("globex", take))
			Settle()
			require.Nil(t, resolve(t, command, "old.test"))
			require.True(t, command.OwnsHost("old.test"))
			ctx, err := command.Resolve(t.Context(), "acme.test")
			require.NoError(t, err)
			require.Equal(t, "globex", Current(ctx).Slug)
			require.Equal(t, "https://acme.test", Issuer(ctx))
			require.Equal(t, "https://globex.test", PrimaryOrigin(ctx))
		})

		t.Run("the list is paged", func(t *testing.T) {
			page, err := store.List(t.Context(), paging.Query{Limit: 1})
			require.NoError(t, err)
			require.EqualValues(t, 2, page.TotalCount)
			page, err = store.List(t.Context(), paging.Query{Limit: 1, Cursor: page.NextCursor})
			require.NoError(t, err)
			require.Equal(t, []string{"globex.test", "acme.test"}, page.Items[0].Domains)
			require.Empty(t, page.NextCursor)
		})
	})
}

func TestWhatANodeHoldsIsBounded(t *testing.T) {
	const realms, warm, connections = 8, 3, 4
	settings := newSettings(t, dbpool.SQLite)
	settings.DBMaxConns = connections
	store := newNode(t, settings)
	require.EqualValues(t, maxWarmRealms, store.warm.GetMaximum())
	store.warm.SetMaximum(warm)
	slot := NewSlot(func(ctx context.Context) (string, error) { return get(ctx, "owner") })
	all := make([]context.Context, realms)
	for i := range all {
		all[i] = newRealm(t, store, fmt.Sprint("realm", i))
		require.NoError(t, put(all[i], "owner", Current(all[i]).Slug))
	}
	visitAll := func(t *testing.T) {
		var visits errgroup.Group
		for i := range 10 * realms {
			visits.Go(func() error {
				owner, err := slot.Get(all[i%realms])
				assert.Equal(t, Current(all[i%realms]).Slug, owner)
				return errors.Join(err, put(all[i%realms], "visited", "yes"))
			})
		}
		require.NoError(t, visits.Wait())
	}

	t.Run("realms are pushed out of the cache, and come back as themselves", func(t *testing.T) {
		for range 2 {
			visitAll(t)
			store.warm.CleanUp()
			require.Equal(t, warm, store.Stats().WarmRealms)
		}
	})

	t.Run("open files follow the budget, not the realms", func(t *testing.T) {
		visitAll(t)
		handles, err := filepath.Glob("/proc/self/fd/*")
		if err != nil || len(handles) == 0 {
			t.Skip("this system does not list open files in /proc")
		}
		files := map[string]int{}
		for _, handle := range handles {
			if path, _ := os.Readlink(handle); strings.HasPrefix(path, filepath.Join(settings.DataDir, "realms")) {
				files[path]++
			}
		}
		require.NotEmpty(t, files)
		require.LessOrEqual(t, len(files), 3*connections) // the database, its log and the log's index
		// SQLite keeps a closed connection's handle for as long as another has the file locked.
		for path, handles := range files {
			require.LessOrEqual(t, handles, sqliteShare, path)
		}
	})

	t.Run("a change that was never announced shows once the entry has aged, however busy", func(t *testing.T) {
		store.warm.InvalidateAll()
		ctx, id := all[0], Current(all[0]).ID
		owner := func() string { value, _ := slot.Get(ctx); return value }
		require.Equal(t, "realm0", owner())
		entry, _ := store.warm.GetEntryQuietly(id)
		require.WithinDuration(t, time.Now().Add(maxWarmAge), entry.ExpiresAt(), time.Minute)
		require.NoError(t, put(ctx, "owner", "another"))
		require.Equal(t, "realm0", owner())
		store.warm.SetExpiresAfter(id, 5*often)
		require.Eventually(t, func() bool { return owner() == "another" }, eventually, often)
	})
}
