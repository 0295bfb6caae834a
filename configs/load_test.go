package configs

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const sampleKey = "AAECAwQFBgcICQoLDA0ODxAREhMUFRYXGBkaGxwdHh8="

func written(t *testing.T, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), "file")
	require.NoError(t, os.WriteFile(path, []byte(content), 0o600))
	return path
}

func TestPublicOrigin(t *testing.T) {
	for environ, want := range map[string]string{
		"":                       "http://a.example:8080",
		"REALMGATE_LISTEN=:80":   "http://a.example",
		"REALMGATE_TEST_OTHER=1": "http://a.example:8080",
		"REALMGATE_ENV=production REALMGATE_MASTER_KEY=" + sampleKey: "https://a.example",
		"REALMGATE_PUBLIC_SCHEME=HTTPS REALMGATE_PUBLIC_PORT=8443":   "https://a.example:8443",
	} {
		settings, err := Load("", strings.Fields(environ))
		require.NoError(t, err, environ)
		assert.Equal(t, want, settings.Public.Origin("a.example"))
	}
}

func TestEnvironmentWinsOverFile(t *testing.T) {
	file := written(t, "\uFEFFlisten: :1\r\nREALMGATE_DB_MAX_CONNS: 7\r\ntrusted-proxies: [10.0.0.1/8, '::1']\r\nmaster_key: broken\r\n")
	settings, err := Load(file, []string{"REALMGATE_LISTEN=:2", "REALMGATE_DB_MAX_CONNS=", "REALMGATE_MASTER_KEY_FILE=" + written(t, sampleKey+"\n")})
	require.NoError(t, err)
	assert.Equal(t, ":2", settings.Listen)
	assert.Equal(t, 7, settings.DBMaxConns)
	assert.EqualValues(t, 31, settings.MasterKey[31])
	require.Len(t, settings.TrustedProxies, 2)
	assert.Equal(t, "10.0.0.0/8 ::1/128", settings.TrustedProxies[0].String()+" "+settings.TrustedProxies[1].String())
}

func TestRefusalsNameTheKeyAndNoSecret(t *testing.T) {
	for content, want := range map[string]string{
		"env:\u00a0production\nlisten: :1":     "Line 1 has a no-break space",
		"env: production\n\tlisten: :1":        "line 2",
		"```yaml\nenv: production":             "line 1",
		"\nlisen: :1":                          "line 2, lisen: unknown setting",
		"listen_file: x":                       "listen_file: unknown setting",
		"env: prod":                            `env: "prod" is not one of`,
		"listen: 8080":                         "listen: \"8080\" is not an address",
		"listen: :1\nLISTEN: :2":               "LISTEN: set twice",
		"smtp:\n  url: hunter2":                "smtp: expected a plain value",
		"env: development\n---\nlisten: :1":    "a second document",
		"master_key: hunter2":                  "master_key: expected 32 bytes",
		"master_key: a\nmaster_key_file: b":    "not both",
		"control_token: hunter2":               "control_token: expected 32 or more",
		"smtp_url: smtp://u:hunter2@h:x":       "smtp_url: expected a URL",
		"database_url: mysql://u:hunter2@h":    "database_url: ",
		"database_url: postgres://u:hunter2@[": "database_url: ",
		"registry_grace: 60":                   "registry_grace: \"60\" is not a duration",
		"backup_every: 1d":                     "a week is 168h",
		"backup_keep: 0":                       "backup_keep: \"0\" is not a whole number from 1",
		"backup_url: s3://u:hunter2@bucket":    "backup_url: expected s3://bucket/prefix",
		"backup_url: https://u:hunter2@h/b":    "goes in REALMGATE_BACKUP_S3_ENDPOINT",
		"backup_url: s3://bucket/prefix":       "needs REALMGATE_BACKUP_S3_ACCESS_KEY",
		"backup_s3_secret_key: hunter2":        "go together",
		"backup_s3_endpoint: h:9000":           "backup_s3_endpoint: expected a URL",
		"env: production":                      "REALMGATE_MASTER_KEY is required",
		"env: production\npublic_scheme: http": "REALMGATE_PUBLIC_SCHEME must be https",
	} {
		_, err := Load(written(t, content), nil)
		if assert.ErrorContains(t, err, want, content) {
			assert.NotContains(t, err.Error(), "hunter2")
		}
	}
}

func TestDevelopmentMasterKeyIsKept(t *testing.T) {
	first := Settings{DataDir: filepath.Join(t.TempDir(), "data")}
	second, damaged := first, first
	require.NoError(t, first.EnsureMasterKey())
	require.NoError(t, second.EnsureMasterKey())
	assert.Equal(t, first.MasterKey, second.MasterKey)

	require.NoError(t, os.WriteFile(filepath.Join(first.DataDir, "master.key"), []byte("cut"), 0o600))
	assert.ErrorContains(t, damaged.EnsureMasterKey(), "master.key")
}

func TestEverySettingIsDocumented(t *testing.T) {
	manual, err := os.ReadFile("../docs/reference/settings.md")
	require.NoError(t, err)
	sample, err := os.ReadFile("realmgate.yaml")
	require.NoError(t, err)
	for _, k := range keys {
		assert.True(t, strings.Contains(string(manual), "| `"+k.name+"`"), "docs/reference/settings.md lacks %s", k.name)
		assert.True(t, strings.Contains(string(sample), strings.ToLower(k.name)), "realmgate.yaml lacks %s", k.name)
	}
}
