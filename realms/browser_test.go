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
)

func TestPlacingAndPurgingInABrowser(t *testing.T) {
	tab := browser.New(t)
	system := servertest.New(t, dbpool.Postgres, "DATABASE_SERVERS=eu2="+testenv.PostgresURL(t)).System(t)
	tab.Open(system.Issuer + "/admin/realms/_new")
	tab.Fill("username", system.Admin.Name)
	tab.Fill("password", servertest.Password)
	tab.Click("Sign in")
	tab.WaitText("Database server")
	for name, value := range map[string]string{"DisplayName": "Acme", "Slug": "acme", "InitialAdmin.UserName": "sam", "InitialAdmin.Email": "sam@example.com"} {
		tab.Fill(name, value)
	}
	tab.Select("Server", "default")
	tab.Inspect("new-realm")
	tab.Click("Create realm")
	tab.WaitText("Acme is ready")
	require.Equal(t, "default", system.Admin.Get("/api/admin/realms/acme").String("Server"))
	tab.Open(system.Issuer + "/admin/realms")
	tab.Inspect("realms")

	var file bytes.Buffer
	_, err := system.Archives.Backup(system.Context(), "acme", &file, "")
	require.NoError(t, err)
	_, err = system.Archives.Restore(system.Context(), bytes.NewReader(file.Bytes()), archive.Options{Server: "eu2"})
	require.NoError(t, err)
	system.Admin.Delete("/api/admin/realms/acme").Expect(204)
	tab.Open(system.Issuer + "/admin/realms/acme")
	tab.WaitText("Kept after a restore")
	tab.Inspect("realm")
	tab.Click("Purge realm")
	tab.Press("acme\r")
	tab.WaitText("The realm acme is purged")
	require.Empty(t, tab.Problems())
}
