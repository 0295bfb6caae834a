package tenancy

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"strconv"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"

	"realmgate/internal/dbpool"
	"realmgate/internal/seal"
	"realmgate/internal/testenv"
	"realmgate/migrations"
)

var errOnPurpose = errors.New("failing on purpose")

func TestNothingWorksWithoutARealm(t *testing.T) {
	ctx := t.Context()
	require.ErrorIs(t, put(ctx, "a", "b"), ErrNoRealm)
	require.ErrorIs(t, Tx(ctx, func(context.Context) error { return nil }), ErrNoRealm)
	require.ErrorIs(t, Schedule(ctx, "job", time.Now()), ErrNoRealm)
	_, err := Key(ctx)
	require.ErrorIs(t, err, ErrNoRealm)
	_, err = NewSlot(func(context.Context) (int, error) { return 1, nil }).Get(ctx)
	require.ErrorIs(t, err, ErrNoRealm)
	require.True(t, Hidden(ctx, "/login"))
}

func TestIsolation(t *testing.T) {
	testenv.Engines(t, func(t *testing.T, dialect dbpool.Dialect) {
		settings := newSettings(t, dialect)
		store := newNode(t, settings)
		acme, globex := newRealm(t, store, "acme"), newRealm(t, store, "globex")

		t.Run("rows, keys and cached values stay in their realm", func(t *testing.T) {
			require.NoError(t, errors.Join(put(acme, "owner", "acme"), put(globex, "owner", "globex")))
			slot := NewSlot(func(ctx context.Context) (string, error) { return get(ctx, "owner") })
			for _, ctx := range []context.Context{acme, globex, acme} {
				owner, err := slot.Get(ctx)
				require.NoError(t, err)
				require.Equal(t, Current(ctx).Slug, owner)
			}
			acmeKey, err := Key(acme)
			require.NoError(t, err)
			globexKey, err := Key(globex)
			require.NoError(t, err)
			_, err = globexKey.Open("test", acmeKey.Seal("test", []byte("secret")))
			require.ErrorIs(t, err, seal.ErrCorrupt)
		})

		t.Run("boot opens no realm's database", func(t *testing.T) {
			node := newNode(t, settings)
			require.Equal(t, "acme", resolve(t, node, "acme.test").Slug)
			require.Nil(t, resolve(t, node, "unknown.test"))
			require.Zero(t, node.servers[DefaultServer].Open())
		})

		t.Run("another master key is refused", func(t *testing.T) {
			other := settings
			other.MasterKey = new(seal.NewKey())
			_, err := Open(t.Context(), Config{Settings: other, Log: slog.New(slog.DiscardHandler)})
			require.ErrorIs(t, err, ErrMasterKey)
		})

		t.Run("a realm that points at another's database or key gets neither", func(t *testing.T) {
			crossed := *Current(acme)
			crossed.DatabaseName, crossed.WrappedKey = Current(globex).DatabaseName, Current(globex).WrappedKey
			ctx := newNode(t, settings).Enter(t.Context(), &crossed)
			_, err := get(ctx, "owner")
			require.ErrorContains(t, err, "belongs to another realm")
			requireUnavailable(t, err)
			_, err = Key(ctx)
			require.ErrorIs(t, err, seal.ErrCorrupt)
		})

		t.Run("the smallest budget does not deadlock", func(t *testing.T) {
			tight := settings
			tight.DBMaxConns = 3
			node := newNode(t, tight)
			run(t, node)
			require.NoError(t, create(t.Context(), node, named("initech")))
			slot := NewSlot(func(ctx context.Context) (string, error) { return get(ctx, "counter") })
			var group errgroup.Group
			slugs := []string{"acme", "globex", "initech"}
			for i := range 12 {
				ctx := enter(t, node, slugs[i%3])
				group.Go(func() error { _, err := slot.Get(ctx); return err })
				group.Go(func() error { return Tx(ctx, func(ctx context.Context) error { return increment(ctx, node, slot) }) })
			}
			require.NoError(t, group.Wait())
			for _, slug := range slugs {
				requireValue(t, enter(t, node, slug), "counter", "4")
			}
		})

		t.Run("a schema from a later release is refused, and only there", func(t *testing.T) {
			require.NoError(t, DB(globex).Exec("INSERT INTO goose_db_version (version_id, is_applied) VALUES (9999, TRUE)").Error)
			node := newNode(t, settings)
			_, err := get(enter(t, node, "globex"), "owner")
			require.ErrorIs(t, err, migrations.ErrTooNew)
			requireUnavailable(t, err)
			require.NoError(t, put(enter(t, node, "acme"), "still", "working"))
		})
	})
}

// increment uses everything that a transaction can ask a connection for.
func increment(ctx context.Context, store *Store, slot *Slot[string]) error {
	if err := Lock(ctx); err != nil {
		return err
	}
	Changed(ctx)
	value, err := slot.Get(ctx)
	n, _ := strconv.Atoi(value)
	_, _, updateErr := store.Update(ctx, Current(ctx).Slug, func(r *Realm) error { r.Description = value; return nil })
	return errors.Join(err, updateErr, Schedule(ctx, "later", Now(ctx)), put(ctx, "counter", fmt.Sprint(n+1)))
}

func TestTransactions(t *testing.T) {
	testenv.Engines(t, func(t *testing.T, dialect dbpool.Dialect) {
		store := newNode(t, newSettings(t, dialect))
		acme := newRealm(t, store, "acme")
		endings := map[string]func(context.Context) error{
			"an error": func(context.Context) error { return errOnPurpose },
			"a panic":  func(context.Context) error { panic(errOnPurpose) },
			"a failing last step": func(ctx context.Context) error {
				return BeforeCommit(ctx, func(context.Context) error { return errOnPurpose })
			},
			"a part that was rolled back": func(ctx context.Context) error {
				inner, err := Begin(ctx)
				Rollback(inner)
				return err
			},
		}
		attempt := func(end func(context.Context) error) (followed bool, err error) {
			defer func() {
				if cause := recover(); cause != nil {
					err = cause.(error)
				}
			}()
			err = Tx(acme, func(ctx context.Context) error {
				require.NoError(t, Tx(ctx, func(ctx context.Context) error { return put(ctx, "written", "yes") }))
				_, _, err := store.Update(ctx, "acme", func(r *Realm) error { r.Description = "edited"; return nil })
				require.NoError(t, err)
				AfterCommit(ctx, func(ctx context.Context) { followed = !InTx(ctx) })
				return end(ctx)
			})
			return followed, err
		}
		for name, end := range endings {
			t.Run(name+" undoes the realm's and the registry's part", func(t *testing.T) {
				followed, err := attempt(end)
				require.Error(t, err)
				require.False(t, followed)
				requireValue(t, acme, "written", "")
				require.Empty(t, Current(enter(t, store, "acme")).Description)
			})
		}
		t.Run("success keeps both", func(t *testing.T) {
			followed, err := attempt(func(context.Context) error { return nil })
			require.NoError(t, err)
			require.True(t, followed)
			requireValue(t, acme, "written", "yes")
			require.Equal(t, "edited", resolve(t, store, "acme.test").Description)
		})
	})
}
