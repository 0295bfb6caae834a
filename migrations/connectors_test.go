package migrations_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/internal/dbpool"
	"realmgate/internal/testenv"
	"realmgate/migrations"
)

func TestOnlyMappedRolesStayAsAProvidersLinks(t *testing.T) {
	testenv.Engines(t, func(t *testing.T, dialect dbpool.Dialect) {
		db := newDatabase(t, dialect, 1)[0]
		require.NoError(t, migrations.Realm.ApplyUpTo(t.Context(), db, 9))
		_, err := db.ExecContext(t.Context(), `
			INSERT INTO users (id, user_name, user_name_key, email, email_verified, firstname, lastname, attributes, password_hash, active,
				created_at, updated_at) VALUES ('sam', 'sam', 'sam', '', FALSE, '', '', '{}', '', TRUE, '2020-01-01', '2020-01-01');
			INSERT INTO providers VALUES ('p', 'p', 'P', 'https://p.example', 'c', NULL, '[]', TRUE, TRUE, FALSE, '[]', 'roles', FALSE, FALSE,
				'2020-01-01', '2020-01-01');
			INSERT INTO roles VALUES ('staff', 'staff', 'staff', '', '[]', '["wiki"]', ''), ('wiki', 'wiki', 'wiki', '', '[]', '["deep"]', ''),
				('deep', 'deep', 'deep', '', '[]', NULL, ''), ('stale', 'stale', 'stale', '', '[]', NULL, '');
			INSERT INTO provider_roles VALUES ('p', 'staff', 'staff'), ('p', 'other', 'deep');
			INSERT INTO user_roles SELECT 'sam', id, 'provider:p' FROM roles;
			INSERT INTO user_roles VALUES ('sam', 'wiki', ''), ('sam', 'stale', 'app:1')`)
		require.NoError(t, err)
		require.NoError(t, migrations.Realm.Apply(t.Context(), db))

		var links string
		require.NoError(t, db.QueryRowContext(t.Context(),
			"SELECT string_agg(role_id || '/' || source, ' ' ORDER BY role_id) FROM user_roles").Scan(&links))
		require.Equal(t, "staff/provider:p stale/app:1 wiki/", links)
	})
}
