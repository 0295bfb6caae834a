package archive_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/google/uuid"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/internal/problem"
	"realmgate/internal/seal"
	"realmgate/internal/tables"
	"realmgate/internal/testenv"
	"realmgate/migrations"
	"realmgate/realms"
	"realmgate/realms/archive"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const passphrase = "zwölf Zeichen und mehr"

func TestMain(m *testing.M) { servertest.Main(m) }

func operator(t *testing.T, d *servertest.Deployment) context.Context {
	return d.Realm(t, tenancy.SystemSlug).Context()
}

func backUp(t *testing.T, r *servertest.Realm, passphrase string) []byte {
	var file bytes.Buffer
	summary, err := r.Archives.Backup(operator(t, r.Deployment), r.Slug, &file, passphrase)
	require.NoError(t, err)
	require.ElementsMatch(t, archive.DeclaredTables(t), slices.Collect(maps.Keys(summary.Rows)), "a table is missing from the archive")
	return file.Bytes()
}

func restore(t *testing.T, d *servertest.Deployment, file []byte, options archive.Options) (archive.Restored, error) {
	return d.Archives.Restore(operator(t, d), bytes.NewReader(file), options)
}

func requireRefusal(t *testing.T, d *servertest.Deployment, file []byte, options archive.Options, code string) {
	t.Helper()
	_, err := restore(t, d, file, options)
	require.True(t, problem.HasCode(err, code), "want %s, got %v", code, err)
}

func requireIntactChain(t *testing.T, r *servertest.Realm) {
	t.Helper()
	report, err := audit.NewKeeper(r.Store).Verify(r.Context())
	require.NoError(t, err)
	require.True(t, report.Intact, "%+v", report)
}

func deactivate(t *testing.T, r *servertest.Realm) {
	_, err := r.Realms.Update(operator(t, r.Deployment), r.Slug, realms.Patch{IsActive: new(false)})
	require.NoError(t, err)
}

// dump returns each table's rows as sorted text.
func dump(t *testing.T, r *servertest.Realm) (rows map[string][]string, shapes []tables.Table) {
	rows = map[string][]string{}
	require.NoError(t, r.Store.Snapshot(t.Context(), tenancy.Current(r.Context()), func(from tenancy.Snapshot) error {
		for _, table := range from.Tables {
			for row, err := range from.Rows(table) {
				require.NoError(t, err)
				rows[table.Name] = append(rows[table.Name], fmt.Sprintf("%#v", row))
			}
			slices.Sort(rows[table.Name])
		}
		shapes = from.Tables
		return nil
	}))
	return rows, shapes
}

// fillEveryTable gives all text columns one value, which satisfies every foreign
// key and is also JSON.
func fillEveryTable(t *testing.T, r *servertest.Realm) {
	samples := map[tables.Kind]string{
		tables.Text: "'null'", tables.Integer: "7", tables.Float: "0.25", tables.Boolean: "TRUE",
		tables.Time: "'2999-01-02 03:04:05.678901'", tables.Bytes: "?",
	}
	require.NoError(t, tenancy.DB(r.Context()).Exec("UPDATE users SET lastname = ?", "O'Ünï \"😀\" \\N\r\n").Error)
	// Otherwise a restored realm indexes the new name while its rows are being compared.
	require.NoError(t, tenancy.DB(r.Context()).Exec("UPDATE users SET words_indexed = TRUE").Error)
	rows, shapes := dump(t, r)
	for _, table := range shapes {
		var names, values []string
		var blobs []any
		for _, column := range table.Columns {
			names, values = append(names, `"`+column.Name+`"`), append(values, samples[column.Kind])
			if column.Kind == tables.Bytes {
				blobs = append(blobs, [][]byte{{0, 255}, {}}[len(blobs)%2])
			}
		}
		if rows[table.Name] == nil || slices.Contains([]string{"users", "roles", "groups", "sessions"}, table.Name) {
			statement := fmt.Sprintf("INSERT INTO %q (%s) SELECT %s", table.Name, strings.Join(names, ","), strings.Join(values, ", "))
			require.NoError(t, tenancy.DB(r.Context()).Exec(statement, blobs...).Error, statement)
		}
	}
}

func TestEveryRowReachesTheOtherEngine(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		elsewhere := servertest.Shared(t, map[dbpool.Dialect]dbpool.Dialect{dbpool.SQLite: dbpool.Postgres, dbpool.Postgres: dbpool.SQLite}[r.Dialect])
		deactivate(t, r) // so that no background work meets the sample rows
		fillEveryTable(t, r)
		file := backUp(t, r, passphrase)
		requireRefusal(t, elsewhere, backUp(t, r, ""), archive.Options{Passphrase: passphrase}, "Archive.KeyUnknown")
		requireRefusal(t, elsewhere, file, archive.Options{}, "Archive.PassphraseNeeded")
		requireRefusal(t, elsewhere, file, archive.Options{Passphrase: passphrase + "!"}, "Archive.PassphraseWrong")
		restored, err := restore(t, elsewhere, file, archive.Options{Passphrase: strings.Replace(passphrase, "ö", "o\u0308", 1)})
		require.NoError(t, err)
		require.Equal(t, archive.Recreated, restored.Outcome)

		want, _ := dump(t, r)
		got, _ := dump(t, elsewhere.Realm(t, r.Slug))
		requireIntactChain(t, elsewhere.Realm(t, r.Slug))
		require.Len(t, want, len(archive.DeclaredTables(t)))
		require.Subset(t, got["audit_events"], want["audit_events"])
		got["audit_events"], got["audit_head"] = want["audit_events"], want["audit_head"] // the restore is on record
		require.Equal(t, want, got)

		copied, err := restore(t, r.Deployment, file, archive.Options{Slug: servertest.Unique("copy")})
		require.NoError(t, err)
		got, _ = dump(t, r.Realm(t, copied.Realm.Slug))
		for table, kept := range archive.InCopy {
			for _, row := range want[table] {
				require.Equal(t, kept && !strings.HasPrefix(table, "audit_"), slices.Contains(got[table], row), table) // the chain is signed anew
			}
		}
	})
}

func TestRestore(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		system := r.System(t)
		one := "/api/admin/realms/" + r.Slug
		keys := r.Admin.Get("/api/admin/keys").Expect(200).String("Items.0.Id")
		file := backUp(t, r, "")
		late := r.NewUser("late")
		requireIntactChain(t, r)

		t.Run("a damaged archive changes nothing", func(t *testing.T) {
			damaged := slices.Clone(file)
			damaged[len(damaged)-100] ^= 1
			requireRefusal(t, r.Deployment, damaged, archive.Options{}, "Archive.Damaged")
			requireRefusal(t, r.Deployment, []byte("slug: acme\n"), archive.Options{}, "Archive.Unknown")
			late.In(t).Get("/api/account/me").Expect(200)
		})

		t.Run("a copy has the users, but none of the sessions or keys", func(t *testing.T) {
			requireRefusal(t, r.Deployment, file, archive.Options{Slug: "system"}, "Realm.SlugReserved")
			requireRefusal(t, r.Deployment, file, archive.Options{Slug: "other", Domains: []string{r.Host}}, "Realm.DomainTaken")
			requireRefusal(t, r.Deployment, file, archive.Options{Slug: "other", Server: "nowhere"}, "Realm.ServerUnknown")
			slug := servertest.Unique("copy")
			_, err := restore(t, r.Deployment, file, archive.Options{Slug: slug, Domains: []string{slug + ".Example.com"}})
			require.NoError(t, err)
			requireRefusal(t, r.Deployment, file, archive.Options{Slug: slug}, "Realm.SlugTaken")
			twin := r.Realm(t, slug)
			require.Equal(t, slug+".example.com", twin.Host)
			r.Admin.In(t).WithHeader("Host", twin.Host).Get("/api/account/me").Expect(401)
			admin := twin.Anonymous()
			admin.SignIn("admin", servertest.Password)
			require.NotContains(t, admin.Get("/api/admin/keys").Expect(200).Body, keys)
			requireIntactChain(t, twin)
		})

		t.Run("in place, all is as it was, and the replaced database stays until purged", func(t *testing.T) {
			system.Admin.In(t).Patch(one, servertest.JSON{"Domains": []string{r.Host, "new." + r.Host}}).Expect(200)
			restored, err := restore(t, r.Deployment, file, archive.Options{})
			require.NoError(t, err)
			require.Equal(t, archive.InPlace, restored.Outcome)
			require.Len(t, restored.Realm.Domains, 2)
			late.In(t).Get("/api/account/me").Expect(401)
			require.Contains(t, r.Admin.In(t).Get("/api/admin/keys").Expect(200).Body, keys)
			require.Len(t, r.Events("realm.restore"), 1)
			requireIntactChain(t, r)

			var undo bytes.Buffer
			_, err = r.Archives.BackupDatabase(system.Context(), "system", restored.ReplacedDatabase, &undo, "")
			require.True(t, problem.HasCode(err, "Realm.DatabaseUnknown"), err)
			_, err = r.Archives.BackupDatabase(system.Context(), r.Slug, restored.ReplacedDatabase, &undo, "")
			require.NoError(t, err)
			_, err = restore(t, r.Deployment, undo.Bytes(), archive.Options{})
			require.NoError(t, err)
			late.In(t).Get("/api/account/me").Expect(200)

			require.Equal(t, restored.ReplacedDatabase, system.Admin.In(t).Get(one).String("Database.Replaced.0"))
			system.Admin.In(t).Post(one+"/purge-replaced", servertest.JSON{"Confirm": r.Slug}).Expect(204)
			require.Nil(t, system.Admin.In(t).Get(one).Value("Database.Replaced"))
			r.Admin.In(t).Get("/api/account/me").Expect(200)
		})

		t.Run("a purged realm comes back, but never over a stranger with its slug", func(t *testing.T) {
			purge := func() {
				deactivate(t, r)
				require.NoError(t, r.Realms.Purge(system.Context(), r.Slug, realms.Purge{Confirm: r.Slug}))
			}
			purge()
			_, err := r.Realms.CreateWith(system.Context(), realms.NewRealm{Slug: r.Slug, DisplayName: "Stranger"}, func(context.Context) error { return nil })
			require.NoError(t, err)
			requireRefusal(t, r.Deployment, file, archive.Options{}, "Realm.SlugTaken")
			purge()
			_, err = restore(t, r.Deployment, file, archive.Options{})
			require.NoError(t, err)
			r.Admin.In(t).Get("/api/account/me").Expect(200)
		})
	})
}

func TestBackupOfALiveRealmIsConsistent(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		var stop atomic.Bool
		var writer sync.WaitGroup
		inRealm, begun := r.Context(), make(chan struct{})
		writer.Go(func() {
			for i := 0; !stop.Load(); i++ {
				assert.NoError(t, tenancy.Tx(inRealm, func(ctx context.Context) error {
					return errors.Join(audit.Record(ctx, audit.Entry{Action: "test.pair"}),
						tenancy.DB(ctx).Exec("INSERT INTO settings (section, value) VALUES (?, '{}')", fmt.Sprint("pair", i)).Error)
				}))
				if i == 50 {
					close(begun)
				}
			}
		})
		<-begun
		file := backUp(t, r, "")
		stop.Store(true)
		writer.Wait()
		_, err := restore(t, r.Deployment, file, archive.Options{})
		require.NoError(t, err)
		var pairs int64
		require.NoError(t, tenancy.DB(r.Context()).Table("settings").Where("section LIKE 'pair%'").Count(&pairs).Error)
		require.Greater(t, pairs, int64(50))
		require.Len(t, r.Events("test.pair"), int(pairs))
		requireIntactChain(t, r)
	})
}

func TestControlPlaneComesFromAnotherDeployment(t *testing.T) {
	old := servertest.New(t, dbpool.SQLite).System(t)
	_, err := old.Realms.AddDomain(old.Context(), old.Slug, "id.example.com")
	require.NoError(t, err)
	file := backUp(t, old, passphrase)
	testenv.Engines(t, func(t *testing.T, dialect dbpool.Dialect) {
		fresh := servertest.New(t, dialect)
		restored, err := restore(t, fresh, file, archive.Options{Passphrase: passphrase})
		require.NoError(t, err)
		require.Equal(t, "id.example.com", restored.Realm.PrimaryDomain)
		system := fresh.Realm(t, tenancy.SystemSlug)
		browser := system.Anonymous()
		browser.SignIn(old.Admin.Name, servertest.Password)
		browser.Get("/api/admin/realms").Expect(200)
		requireIntactChain(t, system)

		requireRefusal(t, fresh, file, archive.Options{Passphrase: passphrase}, "Realm.NotConfirmed") // now that it has an operator
		browser.Get("/api/admin/realms").Expect(200)
		_, err = restore(t, fresh, file, archive.Options{Passphrase: passphrase, Slug: tenancy.SystemSlug})
		require.NoError(t, err)
	})
}

func TestAnArchiveOfAnOlderSchemaIsUpgraded(t *testing.T) {
	testenv.Engines(t, func(t *testing.T, dialect dbpool.Dialect) {
		d, slug := servertest.Shared(t, dialect), servertest.Unique("old")
		inSystem, host := operator(t, d), slug+".localhost"
		draft, err := d.Store.PrepareToLoad(inSystem, tenancy.Realm{ID: uuid.NewString(), Slug: slug, Domains: []string{host}, PrimaryDomain: host, SchemaVersion: 1}, seal.NewKey())
		require.NoError(t, err)
		defer draft.Close(inSystem)
		require.NoError(t, draft.Activate(inSystem))

		var file bytes.Buffer
		summary, err := d.Archives.Backup(inSystem, slug, &file, "")
		require.NoError(t, err)
		require.EqualValues(t, 1, summary.SchemaVersion)
		require.Less(t, len(summary.Rows), len(archive.DeclaredTables(t)))
		for _, options := range []archive.Options{{}, {Slug: servertest.Unique("copy")}} {
			restored, err := restore(t, d, file.Bytes(), options)
			require.NoError(t, err)
			r := d.Realm(t, restored.Realm.Slug)
			require.Equal(t, migrations.Realm.Latest(), tenancy.Current(r.Context()).SchemaVersion)
			backUp(t, r, "")
			requireIntactChain(t, r)
		}
	})
}
