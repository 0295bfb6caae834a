package realms_test

import (
	"bytes"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/internal/testenv"
	"realmgate/internal/testenv/browser"
	"realmgate/realms/archive"
	"realmgate/tenancy"
)

func TestTheConsoleSaysWhatToRunForAStaleRegistry(t *testing.T) {
	testenv.Engines(t, func(t *testing.T, dialect dbpool.Dialect) {
		d := servertest.New(t, dialect)
		system, r := d.System(t), d.NewRealm(t)
		const orphans = "/api/admin/realms/_orphans"
		one, before := "/api/admin/realms/"+r.Slug, tenancy.Current(r.Context())
		require.EqualValues(t, 0, system.Admin.Get(orphans).Expect(200).Value("TotalCount"))
		var file bytes.Buffer
		_, err := d.Archives.Backup(system.Context(), r.Slug, &file, "")
		require.NoError(t, err)
		_, err = d.Archives.Restore(system.Context(), bytes.NewReader(file.Bytes()), archive.Options{})
		require.NoError(t, err)
		restored := system.Admin.Get(one).String("Database.Name")

		registry := d.Store.Registry(t.Context())
		require.NoError(t, registry.Exec("DELETE FROM replaced_databases").Error)
		require.NoError(t, registry.Model(before).Select("*").Updates(before).Error)
		require.NoError(t, registry.Exec("UPDATE registry SET revision = ?", before.Revision).Error)
		require.NoError(t, d.Store.Refresh(t.Context()))

		r.Admin.Get("/api/account/me").Expect(503)
		require.NotContains(t, r.Admin.Open("/admin").Expect(503).Body, "adopt")
		require.Contains(t, d.Logs(), "realmgate recover adopt")
		require.Equal(t, restored, system.Admin.Get(orphans).String("Items.0.DatabaseName"))
		require.EqualValues(t, 0, system.Admin.Get(orphans+"?q=nothing").Value("TotalCount"))
		system.Admin.Delete(one).ExpectProblem(409, "Realm.RegistryStale")
		system.NewUser(servertest.Unique("nobody")).Get(orphans).Expect(403)

		tab := browser.New(t)
		tab.Open(system.Issuer + "/admin/realms")
		tab.Fill("username", system.Admin.Name)
		tab.Fill("password", servertest.Password)
		tab.Click("Sign in")
		tab.WaitText("The registry does not know 1 database")
		tab.Inspect("realms-with-orphans")
		tab.Click("See what to do")
		tab.WaitText(restored)
		tab.Inspect("orphans")
		tab.Open(system.Issuer + "/admin/realms/" + r.Slug)
		tab.WaitText("realmgate recover adopt")
		tab.Inspect("stale-realm")
		require.Empty(t, tab.Problems())
	})
}
