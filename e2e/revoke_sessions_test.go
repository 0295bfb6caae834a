package e2e

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/e2e/nodetest"
)

func TestRecoverRevokeSessions(t *testing.T) {
	t.Parallel()
	nodetest.Each(t, func(t *testing.T, d *nodetest.Deployment) {
		const me = "/api/account/me"
		node := d.Start()
		operator := node.Operator()
		acme := node.NewRealm(operator, "acme")
		acme.Admin.Post("/api/admin/users", servertest.JSON{"UserName": "sam", "Password": servertest.Password}).Expect(http.StatusCreated)
		script := acme.Admin.WithBearer(acme.Admin.Post("/api/account/tokens", servertest.JSON{"Name": "ci"}).String("Token"))
		sam := node.Client(acme.Host)
		sam.SignIn("sam", servertest.Password)
		revoke := func(args ...string) nodetest.Result {
			return d.Try("", append([]string{"recover", "revoke-sessions", "--realm", "acme", "--json"}, args...)...)
		}

		require.Contains(t, revoke("--user", "").Stderr, "no such user")
		require.JSONEq(t, `{"Sessions": 1, "ApiTokens": 0}`, revoke("--user", "SAM").Stdout)
		sam.Get(me).Expect(http.StatusUnauthorized)
		acme.Admin.Get(me).Expect(http.StatusOK)

		require.JSONEq(t, `{"Sessions": 1, "ApiTokens": 1}`, revoke("--api-tokens").Stdout)
		acme.Admin.Get(me).Expect(http.StatusUnauthorized)
		script.Get(me).Expect(http.StatusUnauthorized)
		operator.Get(me).Expect(http.StatusOK)
	})
}
