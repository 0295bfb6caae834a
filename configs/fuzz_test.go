package configs

import (
	"os"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"
)

// FuzzFile holds that a settings file is refused with its name, or gives no negative quota.
func FuzzFile(f *testing.F) {
	f.Add("default_quotas: [Users=10, Apps=2]\nbackup_url: ./backups\nbackup_every: 1h\nown_domains: plan=pro\ndb_max_conns: auto\n")
	path := filepath.Join(f.TempDir(), "realmgate.yaml")
	f.Fuzz(func(t *testing.T, content string) {
		require.NoError(t, os.WriteFile(path, []byte(content), 0o600))
		src, err := fromFile(path)
		if err != nil {
			require.ErrorContains(t, err, path)
			return
		}
		for _, setting := range src {
			if q, err := parseQuotas(setting.value); err == nil {
				require.Zero(t, min(0, q.Users, q.Clients, q.Groups, q.Roles, q.Apps, q.MailsPerDay, q.TokensPerMinute, q.StorageBytes))
			}
		}
	})
}
