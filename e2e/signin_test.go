package e2e

import (
	"testing"
	"time"

	"github.com/pquerna/otp/totp"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/e2e/nodetest"
	"realmgate/realms/login/logintest"
)

func TestRecoverUnlocksAndResetsFactors(t *testing.T) {
	t.Parallel()
	nodetest.Each(t, func(t *testing.T, d *nodetest.Deployment) {
		node := d.Start()
		nodes := []*nodetest.Node{node, node}
		if d.Setting("DATABASE_URL") != "" {
			nodes[1] = d.Start()
		}
		acme := node.NewRealm(node.Operator(), "acme")
		setup := acme.Admin.Post("/api/account/factors/totp-setup", nil).Expect(200)
		code, err := totp.GenerateCode(setup.String("Secret"), time.Now())
		require.NoError(t, err)
		acme.Admin.Post("/api/account/factors", servertest.JSON{"Ceremony": setup.String("Ceremony"), "Code": code}).Expect(201)
		signIn := func(i int, password string) *servertest.Response {
			return logintest.Try(nodes[i%2].Client(acme.Host), "admin", password)
		}

		require.Equal(t, map[int]int{401: 5, 429: 1}, logintest.Together(6, func(i int) *servertest.Response { return signIn(i, "wrong") }), "the nodes count together")
		signIn(1, servertest.Password).Expect(429)
		unknown := d.Try("", "recover", "unlock", "--realm", "acme", "--username", "nobody")
		require.NotZero(t, unknown.Code)
		require.Contains(t, unknown.Stderr, "no such user")
		require.Equal(t, "admin is unlocked.\n", d.Run("recover", "unlock", "--realm", "acme", "--user", "Admin"))
		require.Equal(t, true, signIn(1, servertest.Password).Expect(200).Value("RequiresMfa"))

		d.Run("recover", "reset-2fa", "--realm", "acme", "--email", "admin@acme.example.com")
		acme.Admin.Get("/api/account/me").Expect(401)
		acme.Admin.SignIn("admin", servertest.Password)
	})
}
