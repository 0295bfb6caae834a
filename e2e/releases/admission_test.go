package releases

import (
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/internal/dbpool"
	"realmgate/internal/testenv"
	"realmgate/tenancy"
)

func TestAccountsOfTheFirstReleaseGetTheirOwner(t *testing.T) {
	testenv.Engines(t, func(t *testing.T, dialect dbpool.Dialect) {
		db := tenancy.DB(beginUpgrade(t, dialect).Operator())
		var owned, limited []string
		require.NoError(t, db.Raw(`SELECT user_name FROM users WHERE owner <> ''
			AND owner = 'provider:' || (SELECT issuer FROM identities WHERE user_id = users.id)`).Scan(&owned).Error)
		require.Equal(t, []string{"guest"}, owned)
		require.NoError(t, db.Raw(`SELECT user_name FROM users
			WHERE user_name <> 'guest' AND (owner <> '' OR password_ceiling IS NOT NULL OR email_ceiling IS NOT NULL)`).Scan(&limited).Error)
		require.Empty(t, limited)
	})
}
