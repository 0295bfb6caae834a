package tenancy

import (
	"bytes"
	"context"
	"database/sql"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/configs"
	"realmgate/internal/dbpool"
	"realmgate/internal/problem"
	"realmgate/internal/seal"
	"realmgate/internal/tables"
	"realmgate/internal/testenv"
)

const victimVariable = "REALMGATE_TEST_VICTIM"

// onSteps is a log that calls a function at each lasting step of the work on a database.
type onSteps struct {
	slog.Handler
	reached func(step string)
}

func (onSteps) Enabled(context.Context, slog.Level) bool { return true }

func (h onSteps) Handle(_ context.Context, r slog.Record) error {
	if r.Message == "database step" {
		r.Attrs(func(first slog.Attr) bool { h.reached(first.Value.String()); return false })
	}
	return nil
}

func steppingLog(reached func(step string)) *slog.Logger {
	return slog.New(onSteps{slog.DiscardHandler, reached})
}

func inSystem(ctx context.Context, store *Store, fn func(context.Context) error) error {
	system, err := store.Find(ctx, SystemSlug)
	if err != nil {
		return err
	}
	return Tx(store.Enter(ctx, system), fn)
}

// operations do what the product's services do. What they make holds "new".
var operations = map[string]func(ctx context.Context, store *Store, slug string) error{
	"create": func(ctx context.Context, store *Store, slug string) error {
		draft, err := store.Prepare(ctx, named(slug))
		if err != nil {
			return err
		}
		defer draft.Close(ctx)
		return errors.Join(put(draft.Enter(ctx), "data", "new"), inSystem(ctx, store, draft.Activate))
	},
	"move": func(ctx context.Context, store *Store, slug string) error {
		realm, err := store.Find(ctx, slug)
		if err != nil {
			return err
		}
		return store.Move(ctx, realm, map[string]string{DefaultServer: "second", "second": DefaultServer}[realm.Server], func(MoveStep) {})
	},
	"restore": func(ctx context.Context, store *Store, slug string) error {
		realm, err := store.Find(ctx, slug)
		if err != nil {
			return err
		}
		return store.Snapshot(ctx, realm, func(from Snapshot) error {
			draft, err := store.PrepareToLoad(ctx, *realm, from.Key)
			if err != nil {
				return err
			}
			defer draft.Close(ctx)
			return errors.Join(draft.Load(ctx, from),
				Tx(draft.Enter(ctx), func(ctx context.Context) error {
					return errors.Join(put(ctx, "data", "new"), draft.Replace(ctx, realm))
				}))
		})
	},
	"purge": func(ctx context.Context, store *Store, slug string) error {
		return inSystem(ctx, store, func(ctx context.Context) error { return store.Purge(ctx, slug) })
	},
}

// orders tell a victim what to do, and at which step to die.
type orders struct {
	DataDir, DatabaseURL, Prefix string
	Servers                      []configs.DatabaseServer
	Key                          [seal.KeySize]byte
	Operation, Slug              string
	DieAt                        int
}

// beVictim is the body of a process that is killed in the middle of an operation.
func beVictim(text string) error {
	var o orders
	if err := json.Unmarshal([]byte(text), &o); err != nil {
		return err
	}
	config := Config{
		Settings: configs.Settings{
			DataDir: o.DataDir, DatabaseURL: o.DatabaseURL, DBPrefix: o.Prefix, DatabaseServers: o.Servers, DBMaxConns: 20, MasterKey: new(seal.Key(o.Key)),
		},
		Log: steppingLog(func(string) {
			if o.DieAt--; o.DieAt < 0 {
				self, _ := os.FindProcess(os.Getpid())
				_ = self.Kill()
				select {}
			}
		}),
	}
	if o.Operation == "adopt" {
		_, err := Adopt(context.Background(), config, AdoptOptions{Keep: strings.Fields(o.Slug)})
		return err
	}
	store, err := Open(context.Background(), config)
	if err != nil {
		return err
	}
	return operations[o.Operation](context.Background(), store, o.Slug)
}

func killAt(t *testing.T, s configs.Settings, operation, slug string, step int) {
	text, err := json.Marshal(orders{s.DataDir, s.DatabaseURL, s.DBPrefix, s.DatabaseServers, *s.MasterKey, operation, slug, step})
	require.NoError(t, err)
	victim := exec.Command(os.Args[0])
	victim.Env = append(os.Environ(), victimVariable+"="+string(text))
	output, err := victim.CombinedOutput()
	require.ErrorContains(t, err, "killed", "%s", output)
}

// saveRegistry returns a function that puts the registry back to how it is now.
func saveRegistry(t *testing.T, store *Store) (putBack func()) {
	ctx := t.Context()
	within := func(begin func(context.Context) (*sql.Tx, error), fn func(*sql.Tx, []tables.Table)) {
		tx, err := begin(ctx)
		require.NoError(t, err)
		defer func() { _ = tx.Rollback() }()
		all, err := tables.Describe(ctx, tx, store.registry.Dialect(), "goose_db_version")
		require.NoError(t, err)
		fn(tx, all)
		require.NoError(t, tx.Commit())
	}
	saved := map[string][]tables.Row{}
	within(store.registry.Snapshot, func(tx *sql.Tx, all []tables.Table) {
		for _, table := range all {
			for row, err := range table.Read(ctx, tx) {
				require.NoError(t, err)
				row = slices.Clone(row)
				for i := range row {
					row[i] = bytes.Clone(row[i])
				}
				saved[table.Name] = append(saved[table.Name], row)
			}
		}
	})
	return func() {
		within(store.registry.Begin, func(tx *sql.Tx, all []tables.Table) {
			require.NoError(t, tables.Empty(ctx, tx, all))
			for _, table := range all {
				_, err := table.Write(ctx, tx, store.registry.Dialect(), func(yield func(tables.Row, error) bool) {
					for _, row := range saved[table.Name] {
						if !yield(row, nil) {
							return
						}
					}
				})
				require.NoError(t, err)
			}
		})
	}
}

// tidyUp does all that running nodes do by themselves, given time.
func tidyUp(t *testing.T, node *Store) {
	require.NoError(t, node.Refresh(t.Context()))
	for range 2 {
		outliveLeases(t, node)
		_ = node.keepUp(t.Context()) // a stale realm can't be stamped
	}
	require.NoError(t, node.Refresh(t.Context()))
}

func adopt(t *testing.T, settings configs.Settings, keep ...string) Adoption {
	result, err := Adopt(t.Context(), Config{Settings: settings, Log: slog.New(slog.DiscardHandler)}, AdoptOptions{Keep: keep})
	require.NoError(t, err)
	return result
}

// served returns what a realm's users would get: its data, "unknown" or "unavailable".
func served(t *testing.T, node *Store, slug string) string {
	require.NoError(t, node.Refresh(t.Context()))
	realm, err := node.Find(t.Context(), slug)
	if problem.HasCode(err, "Realm.NotFound") {
		return "unknown"
	}
	require.NoError(t, err)
	data, err := get(node.Enter(t.Context(), realm), "data")
	if err != nil {
		requireUnavailable(t, err)
		return "unavailable"
	}
	return data
}

func databasesOf(t *testing.T, node *Store, slug string) (found []location) {
	for _, at := range node.takeCensus(t.Context()).found {
		if strings.HasPrefix(at.database, node.Settings.DBPrefix+slug+"_") {
			found = append(found, at)
		}
	}
	return found
}

func deactivate(t *testing.T, node *Store, slug string) {
	_, _, err := node.Update(t.Context(), slug, func(r *Realm) error { r.Active = false; return nil })
	require.NoError(t, err)
}

func TestEveryStepSurvivesAKillAndARegistryThatGoesBack(t *testing.T) {
	for _, c := range []struct {
		operation string
		// before and after are what is served, and kept how many databases there are afterwards.
		before, after string
		kept          int
	}{{"create", "unknown", "new", 1}, {"move", "old", "old", 1}, {"restore", "old", "new", 2}, {"purge", "old", "unknown", 0}} {
		t.Run(c.operation, func(t *testing.T) {
			t.Parallel()
			testenv.Engines(t, func(t *testing.T, dialect dbpool.Dialect) {
				settings := newSettings(t, dialect)
				if c.operation == "move" {
					if dialect == dbpool.SQLite {
						return // it has one server
					}
					settings.DatabaseServers = []configs.DatabaseServer{{Name: "second", URL: testenv.PostgresURL(t)}}
				}
				node := newNode(t, settings)
				newRealm(t, node, SystemSlug)
				setUp := func(slug string) {
					if c.before == "old" {
						require.NoError(t, put(newRealm(t, node, slug), "data", "old"))
					}
					if c.operation == "purge" {
						deactivate(t, node, slug)
					}
				}
				requireWhole := func(slug, data string, databases int, when string) {
					tidyUp(t, node)
					require.Equal(t, data, served(t, node, slug), when)
					require.Len(t, databasesOf(t, node, slug), databases, when)
					require.Zero(t, count(t, node, "provisions"), when)
					require.Empty(t, node.orphans.list(), when)
					if data != "unknown" {
						require.NoError(t, put(enter(t, node, slug), "takes", "writes"), when)
					}
				}

				setUp("acme")
				steps, putBack := []string{"the start"}, []func(){saveRegistry(t, node)}
				worker := newNode(t, settings)
				worker.Log = steppingLog(func(step string) { steps, putBack = append(steps, step), append(putBack, saveRegistry(t, node)) })
				require.NoError(t, operations[c.operation](t.Context(), worker, "acme"))
				committed := slices.Index(steps, "registry committed")
				require.Positive(t, committed)
				latest := c.after
				if latest != "unknown" {
					latest = "written since"
					require.NoError(t, put(enter(t, worker, "acme"), "data", latest))
				}
				for i, step := range steps {
					when := fmt.Sprintf("with the registry back at step %d, %s", i, step)
					putBack[i]()
					tidyUp(t, node)
					require.Len(t, databasesOf(t, node, "acme"), c.kept, when)
					require.Contains(t, []string{latest, "unknown", "unavailable"}, served(t, node, "acme"), when)
					require.Equal(t, i < committed && c.kept > 0, len(node.orphans.list()) == 1, when)
					result := adopt(t, settings)
					require.Empty(t, result.Conflicts, when)
					require.Empty(t, result.Faults, when)
					requireWhole("acme", latest, c.kept, when)
				}

				for i, step := range steps[1:] {
					slug := fmt.Sprint("killed", i)
					setUp(slug)
					data, databases := c.after, c.kept
					if i+1 < committed {
						data, databases = c.before, len(databasesOf(t, node, slug))
					}
					killAt(t, settings, c.operation, slug, i)
					requireWhole(slug, data, databases, fmt.Sprintf("after a kill at step %d, %s", i+1, step))
				}
			})
		})
	}
}
