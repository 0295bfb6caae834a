package routes_test

import (
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/oauth/oauthtest"
)

// The bounds are counted in memory, so one engine is enough.
func TestAnAddressCanStoreOnlySoManyTokens(t *testing.T) {
	t.Parallel()
	r := servertest.Shared(t, dbpool.SQLite).NewRealm(t)
	signed := oauthtest.Register(t, r, servertest.JSON{"GrantTypes": []string{"client_credentials"}})
	stored := oauthtest.Register(t, r, servertest.JSON{"GrantTypes": []string{"client_credentials"}, "AccessTokenFormat": "opaque"})
	signed.OwnToken().Expect(http.StatusOK)
	require.NoError(t, r.Router.UseUp(r.Context(), "oauth.token"))

	stored.OwnToken().Expect(http.StatusOK)
	refused := stored.OwnToken()
	oauthtest.ExpectError(t, refused, http.StatusTooManyRequests, "temporarily_unavailable")
	require.NotEmpty(t, refused.Header.Get("Retry-After"))
	signed.OwnToken().Expect(http.StatusOK)
	r.NewUser("sam") // signing in is counted apart

	r.Advance(time.Minute)
	stored.OwnToken().Expect(http.StatusOK)
}
