package tenancy

import (
	"bytes"
	"cmp"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"testing"

	"github.com/google/uuid"
	"github.com/stretchr/testify/require"

	"realmgate/internal/dbpool"
	"realmgate/internal/problem"
	"realmgate/internal/seal"
	"realmgate/internal/testenv"
	"realmgate/migrations"
)

// newOldRealm makes a realm as the release with the first schema would have.
func newOldRealm(t *testing.T, store *Store, slug string) dbpool.Database {
	realm := named(slug)
	realm.ID, realm.Active, realm.SchemaVersion = uuid.NewString(), true, 1
	draft, err := store.PrepareToLoad(t.Context(), realm, seal.NewKey())
	require.NoError(t, err)
	defer draft.Close(t.Context())
	require.NoError(t, draft.Activate(t.Context()))
	return draft.db
}

func TestUpgrades(t *testing.T) {
	testenv.Engines(t, func(t *testing.T, dialect dbpool.Dialect) {
		store := newNode(t, newSettings(t, dialect))
		broken := newOldRealm(t, store, "broken")
		newOldRealm(t, store, "idle")
		newOldRealm(t, store, "used")
		require.NoError(t, newOldRealm(t, store, "vanished").Drop(t.Context()))
		_, err := broken.ExecContext(t.Context(), "CREATE TABLE signing_keys (obstacle TEXT)")
		require.NoError(t, err)
		health := func() map[string]Health {
			realms, err := store.All(t.Context())
			require.NoError(t, err)
			conditions, err := store.Conditions(t.Context(), realms)
			require.NoError(t, err)
			bySlug := map[string]Health{}
			for i, realm := range realms {
				bySlug[realm.Slug] = conditions[i].Health
			}
			return bySlug
		}
		migrate := func() (failed []string) {
			realms, err := store.All(t.Context())
			require.NoError(t, err)
			require.NoError(t, store.Migrate(t.Context(), realms, 2, func(realm *Realm, err error) {
				if err != nil {
					failed = append(failed, realm.Slug)
				}
			}))
			return failed
		}

		require.NoError(t, DB(enter(t, store, "used")).Exec("DELETE FROM signing_keys").Error)
		require.Equal(t, migrations.Realm.Latest(), Current(enter(t, store, "used")).SchemaVersion)
		require.Equal(t, map[string]Health{"broken": Outdated, "idle": Outdated, "used": Healthy, "vanished": Missing}, health())

		require.ElementsMatch(t, []string{"broken", "vanished"}, migrate())
		require.Equal(t, map[string]Health{"broken": Failing, "idle": Healthy, "used": Healthy, "vanished": Missing}, health())

		_, err = broken.ExecContext(t.Context(), "DROP TABLE signing_keys")
		require.NoError(t, err)
		require.Equal(t, []string{"vanished"}, migrate())
		require.Equal(t, Healthy, health()["broken"])
	})
}

func TestPurgeAndMasterKeyRotation(t *testing.T) {
	testenv.Engines(t, func(t *testing.T, dialect dbpool.Dialect) {
		settings := newSettings(t, dialect)
		settings.MasterKey = nil
		require.NoError(t, settings.EnsureMasterKey())
		store, running := newNode(t, settings), newNode(t, settings)
		acme, globex := newRealm(t, store, "acme"), newRealm(t, store, "globex")
		key, err := Key(acme)
		require.NoError(t, err)
		requireKey := func(store *Store, slug string) seal.Key {
			got, err := Key(enter(t, store, slug))
			require.NoError(t, err)
			return got
		}

		t.Run("rotation keeps the realm keys and shuts out the old master key", func(t *testing.T) {
			underway, err := running.Prepare(t.Context(), named("underway"))
			require.NoError(t, err)
			defer underway.Close(t.Context())
			onlyOld, onlyNew := settings, settings
			onlyOld.MasterKeyPath, onlyNew.MasterKey = "", nil
			forgotten := newNode(t, onlyOld)
			require.NoError(t, forgotten.Ready(t.Context()))
			require.NoError(t, settings.ReplaceGeneratedKey(func(next seal.Key) error {
				rewrapped, err := store.RotateMasterKey(t.Context(), next)
				require.Equal(t, 2, rewrapped)
				return err
			}))
			require.Equal(t, key, requireKey(running, "acme"))
			require.NoError(t, underway.Activate(t.Context()))

			require.NoError(t, errors.Join(running.Ready(t.Context()), forgotten.Refresh(t.Context())))
			require.ErrorIs(t, forgotten.Ready(t.Context()), ErrMasterKey)
			_, err = Open(t.Context(), Config{Settings: onlyOld, Log: slog.New(slog.DiscardHandler)})
			require.ErrorIs(t, err, ErrMasterKey)
			require.NoError(t, onlyNew.EnsureMasterKey())
			restarted := newNode(t, onlyNew)
			require.Equal(t, key, requireKey(restarted, "acme"))
			require.Equal(t, underway.key, requireKey(restarted, "underway"))
		})

		t.Run("a rotation that dies before the key file is replaced loses nothing", func(t *testing.T) {
			require.ErrorIs(t, settings.ReplaceGeneratedKey(func(next seal.Key) error {
				_, err := store.RotateMasterKey(t.Context(), next)
				return cmp.Or(err, errOnPurpose)
			}), errOnPurpose)
			rebooted := settings
			rebooted.MasterKey = nil
			require.NoError(t, rebooted.EnsureMasterKey())
			require.Equal(t, key, requireKey(newNode(t, rebooted), "acme"))
		})

		t.Run("purging takes a deactivated realm's databases and key, and nothing else", func(t *testing.T) {
			former := Current(enter(t, store, "acme"))
			draft, err := store.PrepareToLoad(t.Context(), *former, key)
			require.NoError(t, err)
			require.NoError(t, put(draft.Enter(t.Context()), "only", "in the draft"))
			requireValue(t, acme, "only", "")
			require.NoError(t, draft.Replace(t.Context(), former))
			draft.Close(t.Context())
			requireValue(t, acme, "only", "in the draft")
			require.True(t, exists(t, store, former))

			require.True(t, problem.HasCode(store.Purge(t.Context(), "acme"), "Realm.StillActive"))
			_, last, err := store.Update(t.Context(), "acme", func(r *Realm) error { r.Active = false; return nil })
			require.NoError(t, err)
			require.NoError(t, store.Purge(t.Context(), "acme"))
			require.False(t, exists(t, store, former) || exists(t, store, last))
			require.NoError(t, running.Refresh(t.Context()))
			require.False(t, running.OwnsHost("acme.test"))
			require.NoError(t, store.CheckFree(t.Context(), last))
			require.NoError(t, put(globex, "still", "here"))
			files, _ := filepath.Glob(filepath.Join(settings.DataDir, "registry.db*"))
			for _, file := range files {
				content, err := os.ReadFile(file)
				require.NoError(t, err)
				require.False(t, bytes.Contains(content, last.WrappedKey), file)
			}
		})
	})
}
