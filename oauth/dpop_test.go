package oauth_test

import (
	"net/http"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/oauth/oauthtest"
)

func TestDPoP(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		const userinfo = "/connect/userinfo"
		key, thief := oauthtest.NewProofKey(t), oauthtest.NewProofKey(t)
		app := oauthtest.Register(t, r, servertest.JSON{"Type": "public", "RequireDpop": true})

		code := app.Code(r.Admin.Client, "dpop_jkt", key.Thumbprint)
		oauthtest.ExpectError(t, app.Redeem(code), http.StatusBadRequest, "invalid_dpop_proof")
		oauthtest.ExpectError(t, app.Proving(key, "par").Redeem(code), http.StatusBadRequest, "invalid_dpop_proof")
		app.Proving(thief, "token").Redeem(app.Code(r.Admin.Client, "dpop_jkt", key.Thumbprint)).Expect(http.StatusBadRequest)
		tokens := app.Tokens(app.Proving(key, "token").Redeem(code))
		assert.Equal(t, "DPoP", tokens.Type)
		assert.Equal(t, map[string]any{"jkt": key.Thumbprint}, oauthtest.Claims(t, tokens.Access)["cnf"])

		once := key.Present(app.HTTP, "GET", userinfo, tokens.Access)
		assert.Equal(t, r.Admin.ID, once.Get(userinfo).Expect(http.StatusOK).String("sub"))
		for name, refused := range map[string]*servertest.Client{
			"replay":       once,
			"plain bearer": app.HTTP.WithBearer(tokens.Access),
			"no proof":     once.WithHeader("DPoP", ""),
			"other key":    thief.Present(app.HTTP, "GET", userinfo, tokens.Access),
			"other method": key.Present(app.HTTP, "POST", userinfo, tokens.Access),
			"other URL":    key.Present(app.HTTP, "GET", "/connect/token", tokens.Access),
			"no ath":       once.WithHeader("DPoP", key.Proof("GET", r.Issuer+userinfo, "")),
		} {
			assert.Equal(t, http.StatusUnauthorized, refused.Get(userinfo).Status, name)
		}

		app.Proving(thief, "token").Refresh(tokens.Refresh).Expect(http.StatusBadRequest)
		assert.Equal(t, "DPoP", app.Tokens(app.Proving(key, "token").Refresh(tokens.Refresh)).Type)

		worker := oauthtest.Register(t, r, servertest.JSON{"GrantTypes": []string{"client_credentials"}})
		proving := worker.Proving(key, "token")
		var accepted atomic.Int32
		var callers sync.WaitGroup
		for range 10 {
			callers.Go(func() {
				if proving.OwnToken().Status == http.StatusOK {
					accepted.Add(1)
				}
			})
		}
		callers.Wait()
		assert.EqualValues(t, 1, accepted.Load(), "a proof is accepted once")

		r.Advance(2 * time.Minute)
		oauthtest.ExpectError(t, worker.Proving(key, "token").OwnToken(), http.StatusBadRequest, "invalid_dpop_proof")
	})
}
