package configs

import (
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func TestDatabaseServers(t *testing.T) {
	const registry = "database_url: postgres://h/registry\n"
	settings, err := Load(written(t, registry+"database_servers:\n- eu2=postgres://a:5432,b:5432/x?sslmode=disable\n- us=postgresql://c/y\n"), nil)
	require.NoError(t, err)
	assert.Equal(t, []DatabaseServer{{"eu2", "postgres://a:5432,b:5432/x?sslmode=disable"}, {"us", "postgresql://c/y"}}, settings.DatabaseServers)

	for content, want := range map[string]string{
		"database_servers: a=postgres://u:hunter2@h/x":                              "needs REALMGATE_DATABASE_URL",
		registry + "database_servers: postgres://u:hunter2@h/x":                     "expected entries like",
		registry + "database_servers: a=postgres://h/x, postgres://u:hunter2@h/x":   "the entry after a",
		registry + "database_servers: default=postgres://u:hunter2@h/x":             "belongs to the server of DATABASE_URL",
		registry + "database_servers: a=postgres://u:hunter2@h/x a=postgres://h/x":  "named twice",
		registry + "database_servers: a=postgres://u:hunter2@h/x, B=postgres://h/x": "entry 2",
		registry + "database_servers: a=postgres://u:hunter2@h":                     "server a: the URL must name a database",
		"db_timeout: 5":         "is not a duration",
		"tls_cert_file: my.pem": "go together",
	} {
		_, err := Load(written(t, content), nil)
		if assert.ErrorContains(t, err, want, content) {
			assert.NotContains(t, err.Error(), "hunter2")
		}
	}
}
