package releases

import (
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/internal/dbpool"
	"realmgate/tenancy"
)

func TestAccountsOfTheFirstReleaseGetTheirOwner(t *testing.T) {
	eachReleaseAndEngine(t, func(t *testing.T, dir string, dialect dbpool.Dialect) {
		p := newPlace(t, dialect)
		p.unpack(t, filepath.Join(dir, string(dialect)+".zip"))
		db := tenancy.DB(start(t, p, "MASTER_KEY="+masterKey).Realm(t, slug).Context())
		var owned, limited []string
		require.NoError(t, db.Raw(`SELECT user_name FROM users WHERE owner <> ''
			AND owner = 'provider:' || (SELECT issuer FROM identities WHERE user_id = users.id)`).Scan(&owned).Error)
		require.Equal(t, []string{"guest"}, owned)
		require.NoError(t, db.Raw(`SELECT user_name FROM users
			WHERE user_name <> 'guest' AND (owner <> '' OR password_ceiling IS NOT NULL OR email_ceiling IS NOT NULL)`).Scan(&limited).Error)
		require.Empty(t, limited)
	})
}
