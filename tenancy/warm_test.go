package tenancy

import (
	"context"
	"errors"
	"sync/atomic"
	"testing"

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
