package e2e

import (
	"encoding/json"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/e2e/nodetest"
	"realmgate/internal/dbpool"
	"realmgate/internal/testenv/s3test"
)

func TestASiteComesBackFromItsScheduledBackupsInS3(t *testing.T) {
	s3 := s3test.New(t)
	store := s3.Bucket + "/site"
	old := nodetest.New(t, dbpool.SQLite, append(s3test.Settings(s3.Reader), "BACKUP_URL="+store, "BACKUP_EVERY=1s", "BACKUP_KEEP=50")...)
	node := old.Start()
	operator := node.Operator()
	acme := node.NewRealm(operator, "acme")
	sam := acme.Admin.Post("/api/admin/users", servertest.JSON{"UserName": "sam", "Password": servertest.Password}).Expect(http.StatusCreated)
	await := func(slug, field string, done func(string) bool) {
		t.Helper()
		for deadline := time.Now().Add(2 * time.Minute); ; time.Sleep(300 * time.Millisecond) {
			if value, _ := operator.Get("/api/admin/realms/" + slug).Expect(http.StatusOK).Value("LastBackup." + field).(string); done(value) {
				return
			}
			require.True(t, time.Now().Before(deadline), "the %s of %s did not come", field, slug)
		}
	}
	await("acme", "Failure", func(failure string) bool { return strings.Contains(failure, "AccessDenied") })

	node.Stop()
	old.Settings = append(old.Settings, s3test.Settings(s3.Owner)...)
	node.Restart()
	for _, slug := range []string{"acme", "system"} {
		await(slug, "CheckedAt", func(at string) bool { return at != "" })
	}
	assert.NotContains(t, node.Logs(), s3.Owner.SecretKey)
	newest := operator.Get("/api/admin/realms/acme/backups").Expect(http.StatusOK).String("Items.0.Address")
	node.Stop()

	key, err := os.ReadFile(filepath.Join(old.Dir, "master.key"))
	require.NoError(t, err)
	site := nodetest.New(t, dbpool.Postgres,
		append(s3test.Settings(s3.Owner), "MASTER_KEY="+string(key), "PUBLIC_PORT="+old.Setting("PUBLIC_PORT"))...)
	assert.Contains(t, site.Run("realm", "restore", "--all", "--from", store), "Of 2 realms, 2 restored")
	moved := site.Start()
	operator.Via(moved.Address).Get("/api/admin/realms/acme").Expect(http.StatusOK)
	admin := acme.Admin.Via(moved.Address)
	admin.Patch("/api/admin/users/"+sam.String("Id"), servertest.JSON{"IsActive": false}).Expect(http.StatusOK)

	assert.Contains(t, site.Run("realm", "restore", "--file", newest, "--dry-run"),
		"would come back to life:\n  Users who were disabled: 1 (sam)")
	assert.Contains(t, site.Run("realm", "restore", "--file", newest, "--keep-revocations"), "kept ended:\n  Users who were disabled: 1 (sam)")
	site.Run("realm", "backup", "--slug", "acme", "--out", s3.Bucket+"/one.archive")
	site.Run("realm", "restore", "--file", s3.Bucket+"/one.archive", "--revoke-sessions")
	admin.Get("/api/account/me").Expect(http.StatusUnauthorized)
	assert.Contains(t, site.Run("realm", "restore", "--file", newest), "back to life:\n  Users who were disabled: 1 (sam)")
	requireCommandFails(t, site, "does not exist", "realm", "restore", "--file", s3.Bucket+"/none.archive")

	operator.Via(moved.Address).Delete("/api/admin/realms/acme").Expect(http.StatusNoContent)
	site.Settings = append(site.Settings, "BACKUP_URL="+store)
	assert.Contains(t, site.Run("realm", "purge", "--slug", "acme", "--confirm", "acme", "--delete-backups"), "That includes its ")
	requireCommandFails(t, site, "does not exist", "realm", "restore", "--file", newest)
}

// killOnce kills a command as soon as a number of files match a pattern, unless it ends first.
func killOnce(t *testing.T, d *nodetest.Deployment, pattern string, files int, args ...string) {
	cmd, ended := d.Command(args...), make(chan error, 1)
	require.NoError(t, cmd.Start())
	go func() { ended <- cmd.Wait() }()
	for {
		select {
		case err := <-ended:
			require.NoError(t, err)
			return
		case <-time.After(time.Millisecond):
		}
		if found, _ := filepath.Glob(pattern); len(found) >= files {
			_, _ = cmd.Process.Kill(), <-ended
			return
		}
	}
}

func TestBackupAndRestoreOfAllRealmsGoOnAfterAKill(t *testing.T) {
	const tenants = 5
	old, dir := nodetest.New(t, dbpool.SQLite), filepath.Join(t.TempDir(), "all")
	addPlainRealms(t, old, tenants)
	for cause, args := range map[string][]string{
		"does not go with --all": {"backup", "--all", "--slug", "system", "--out", dir},
		"needs --all":            {"restore", "--from", dir},
		"names a folder":         {"backup", "--all", "--out", "-"},
		"no such file":           {"restore", "--all", "--from", dir},
		"BACKUP_S3_ACCESS_KEY":   {"backup", "--all", "--out", "s3://backups"},
	} {
		requireCommandFails(t, old, cause, append([]string{"realm"}, args...)...)
	}
	finish := func(d *nodetest.Deployment, args []string) (report struct{ Done, UpToDate, Left, Failed int }) {
		require.NoError(t, json.Unmarshal([]byte(d.Run(slices.Concat(args, []string{"--json"})...)), &report))
		require.Equal(t, tenants+1, report.Done+report.UpToDate+report.Left)
		return report
	}
	backUp := []string{"realm", "backup", "--all", "--out", dir, "--passphrase", "a long enough passphrase", "--parallel", "2"}
	killOnce(t, old, filepath.Join(dir, "*", "*.archive"), 2, backUp...)
	assert.GreaterOrEqual(t, finish(old, backUp).UpToDate, 2)
	archives, err := filepath.Glob(filepath.Join(dir, "*", "*.archive"))
	require.NoError(t, err)
	assert.Len(t, archives, tenants+1)

	site := nodetest.New(t, dbpool.SQLite)
	restore := []string{"realm", "restore", "--all", "--from", dir, "--passphrase", "a long enough passphrase", "--parallel", "1"}
	killOnce(t, site, filepath.Join(site.Dir, "realms", "*tenant_*.db"), 3, restore...)
	assert.LessOrEqual(t, finish(site, restore).Done, tenants-2)
	var restored []struct{ Slug string }
	require.NoError(t, json.Unmarshal([]byte(site.Run("recover", "realm-list", "--json")), &restored))
	assert.Len(t, restored, tenants+1)
}
