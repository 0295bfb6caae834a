package tenancy

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
	"golang.org/x/sync/errgroup"
	"gorm.io/gorm"

	"realmgate/internal/dbpool"
	"realmgate/internal/problem"
	"realmgate/internal/testenv"
)

// outliveLeases does what a running node does some time after a process died.
func outliveLeases(t *testing.T, store *Store) {
	require.NoError(t, store.Registry(t.Context()).Exec("UPDATE provisions SET lease_until = ?", time.Now().Add(-time.Second)).Error)
	require.NoError(t, store.dropLeftovers(t.Context()))
}

func TestProvisioning(t *testing.T) {
	testenv.Engines(t, func(t *testing.T, dialect dbpool.Dialect) {
		settings := newSettings(t, dialect)
		var nodes [2]*Store
		var booting errgroup.Group
		for i := range nodes {
			booting.Go(func() (err error) {
				nodes[i], err = Open(t.Context(), Config{Settings: settings, Log: slog.New(slog.DiscardHandler)})
				return err
			})
		}
		require.NoError(t, booting.Wait())
		t.Cleanup(nodes[0].Close)
		t.Cleanup(nodes[1].Close)
		store := nodes[0]
		prepare := func(store *Store, realm Realm) *Draft {
			draft, err := store.Prepare(t.Context(), realm)
			require.NoError(t, err)
			ctx := store.Enter(t.Context(), draft.Realm)
			require.NoError(t, Schedule(ctx, "mail", Now(ctx)))
			return draft
		}
		requireGone := func(draft *Draft) {
			t.Helper()
			require.False(t, exists(t, store, draft.Realm))
			require.Zero(t, count(t, store, "provisions"))
			require.Zero(t, count(t, store, "(SELECT 1 FROM tickets WHERE realm_id = '"+draft.Realm.ID+"') AS theirs"))
		}

		t.Run("a draft never answers, and a dead maker's is dropped", func(t *testing.T) {
			draft := prepare(store, named("acme"))
			require.NoError(t, nodes[1].dropLeftovers(t.Context()))
			require.True(t, exists(t, store, draft.Realm))
			require.Nil(t, resolve(t, store, "acme.test"))
			draft.release()
			outliveLeases(t, nodes[1])
			requireGone(draft)
			requireUnavailable(t, draft.Activate(t.Context()))
			require.Nil(t, resolve(t, store, "acme.test"))
		})

		t.Run("so is a database that a stalled maker creates after the clean-up", func(t *testing.T) {
			draft := prepare(store, named("acme"))
			draft.release()
			outliveLeases(t, nodes[1])
			require.NoError(t, draft.db.Create(t.Context()))
			draft.Close(t.Context())
			requireGone(draft)
		})

		t.Run("a database that happens to have the name is neither adopted nor dropped", func(t *testing.T) {
			const id = "000000000000"
			stranger := &Realm{Server: DefaultServer, DatabaseName: databaseName(settings.DBPrefix, "acme", id)}
			require.NoError(t, store.servers[DefaultServer].Database(stranger.DatabaseName).Create(t.Context()))
			_, err := store.prepare(t.Context(), &Draft{Realm: new(named("acme"))}, id)
			require.ErrorIs(t, err, dbpool.ErrExists)
			require.True(t, exists(t, store, stranger))
			require.Zero(t, count(t, store, "provisions"))
		})

		t.Run("of two creations of a slug one wins", func(t *testing.T) {
			drafts := []*Draft{prepare(nodes[0], named("acme")), prepare(nodes[1], named("acme"))}
			var results [2]error
			var racing errgroup.Group
			for i, draft := range drafts {
				racing.Go(func() error { results[i] = draft.Activate(t.Context()); draft.Close(t.Context()); return nil })
			}
			require.NoError(t, racing.Wait())
			winner := 0
			if results[0] != nil {
				winner = 1
			}
			require.NoError(t, results[winner])
			require.True(t, problem.HasCode(results[1-winner], "Realm.SlugTaken"), results[1-winner])
			requireGone(drafts[1-winner])
			require.NoError(t, put(enter(t, store, "acme"), "alive", "yes"))
		})

		t.Run("a taken domain or a failed transaction leaves nothing", func(t *testing.T) {
			rival := named(strings.Repeat("long-", 12) + "one")
			rival.Domains = []string{"free.test", "acme.test"}
			require.True(t, problem.HasCode(store.CheckFree(t.Context(), &rival), "Realm.DomainTaken"))
			draft := prepare(store, rival)
			require.Len(t, draft.Realm.DatabaseName, 63)
			require.True(t, problem.HasCode(draft.Activate(t.Context()), "Realm.DomainTaken"))
			draft.Realm.Domains = []string{"free.test"}
			err := Tx(enter(t, store, "acme"), func(ctx context.Context) error { return errors.Join(draft.Activate(ctx), errOnPurpose) })
			require.EqualError(t, err, errOnPurpose.Error())
			draft.Close(t.Context())
			requireGone(draft)
			require.NoError(t, store.CheckFree(t.Context(), draft.Realm))
		})
	})
}

func TestRealmsFromATemplate(t *testing.T) {
	settings := newSettings(t, dbpool.Postgres)
	settings.DatabaseURL = testenv.PgBouncer(t, settings.DatabaseURL)
	store := newNode(t, settings)
	for i := range templateFrom {
		require.NoError(t, store.Registry(t.Context()).Create(&Realm{ID: fmt.Sprint(i), Slug: fmt.Sprint(i), WrappedKey: []byte{0}, Revision: 1}).Error)
	}
	require.NoError(t, store.revise(t.Context(), func(*gorm.DB, int64) error { return nil }))
	current := func() (known []template) {
		require.NoError(t, store.Registry(t.Context()).Find(&known).Error)
		return known
	}
	older := store.servers[DefaultServer].Database(settings.DBPrefix + "older")
	require.NoError(t, errors.Join(older.Create(t.Context()), store.Registry(t.Context()).Create(&template{DefaultServer, 1, settings.DBPrefix + "older"}).Error))

	require.NoError(t, put(newRealm(t, store, "acme"), "owner", "acme"))
	first := current()
	require.Len(t, first, 1)
	requireValue(t, newRealm(t, store, "globex"), "owner", "")
	require.Equal(t, first, current())
	outliveLeases(t, store)
	require.False(t, exists(t, store, &Realm{Server: DefaultServer, DatabaseName: settings.DBPrefix + "older"}))

	require.NoError(t, store.servers[DefaultServer].Database(first[0].DatabaseName).Drop(t.Context()))
	requireValue(t, newRealm(t, store, "initech"), "owner", "")
	require.Empty(t, current())
}

func TestRealmsFromAnImage(t *testing.T) {
	settings := newSettings(t, dbpool.SQLite)
	store := newNode(t, settings)
	schemaOf := func(ctx context.Context) (statements []string) {
		require.NoError(t, DB(ctx).Raw("SELECT sql FROM sqlite_master WHERE sql IS NOT NULL").Scan(&statements).Error)
		return statements
	}
	migrated, scratch := newRealm(t, store, "acme"), filepath.Join(settings.DataDir, "realms", "scratch")
	require.NoDirExists(t, scratch)
	require.NoError(t, put(migrated, "owner", "acme"))

	copied := newRealm(t, store, "globex")
	require.DirExists(t, scratch, "the copy was made there")
	require.Equal(t, schemaOf(migrated), schemaOf(copied))
	requireValue(t, copied, "owner", "")
	var verdict string
	require.NoError(t, DB(copied).Raw("PRAGMA integrity_check").Scan(&verdict).Error)
	require.Equal(t, "ok", verdict)
	require.ErrorIs(t, store.servers[DefaultServer].Database(Current(migrated).DatabaseName).CreateFromImage(), dbpool.ErrExists)
	requireValue(t, migrated, "owner", "acme")

	require.NoError(t, os.Remove(scratch), "nothing is left in it")
	require.NoError(t, os.WriteFile(scratch, nil, 0o600))
	require.Equal(t, schemaOf(migrated), schemaOf(newRealm(t, store, "initech")), "without a place to copy to")
}
