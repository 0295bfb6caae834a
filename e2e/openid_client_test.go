package e2e

import (
	"context"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/e2e/nodetest"
	"realmgate/internal/dbpool"
	"realmgate/internal/testenv"
	"realmgate/oauth/oauthtest"
)

// TestOpenIDClient has an independent library run every flow, and the code of the guides.
func TestOpenIDClient(t *testing.T) {
	t.Parallel()
	program := testenv.Need(t, "node", "nodejs")
	testenv.Need(t, "curl", "curl")
	testenv.NodeModules(t)
	// Looking at the files keeps go test from reusing a result after they change.
	for _, dir := range []string{"openid", filepath.Join("..", "docs", "apps")} {
		_, err := os.ReadDir(dir)
		require.NoError(t, err)
	}
	nodetest.Each(t, func(t *testing.T, d *nodetest.Deployment) {
		node := d.Start()
		realm := node.NewRealm(node.Operator(), "acme")
		issuer, err := url.Parse(realm.Issuer)
		require.NoError(t, err)

		ctx, cancel := context.WithTimeout(t.Context(), 4*time.Minute)
		defer cancel()
		flows := exec.CommandContext(ctx, program, "--test-reporter=tap", filepath.Join("openid", "flows.mjs"))
		flows.Env = append(os.Environ(), "ISSUER="+realm.Issuer, "ADMIN_PASSWORD="+servertest.Password,
			"ADMIN_COOKIE="+realm.Admin.Jar.Cookies(issuer)[0].String(), "ADMIN_CSRF="+realm.Admin.CSRF,
			"TOKEN="+realm.Admin.Post("/api/account/tokens", servertest.JSON{"Name": "guides"}).String("Token"))
		output, err := flows.CombinedOutput()
		require.NoError(t, err, "%s", output)
		require.Regexp(t, `# pass [1-9]\d*\n# fail 0\n# cancelled 0\n# skipped 0`, string(output))
	})
}

func TestTokensAcrossNodes(t *testing.T) {
	t.Parallel()
	d := nodetest.New(t, dbpool.Postgres)
	first := d.Start()
	realm := first.NewRealm(first.Operator(), "acme")
	second := d.Start()
	for _, format := range []string{"jwt", "opaque"} {
		here := oauthtest.RegisterAs(t, realm.Admin, first.Client(realm.Host), servertest.JSON{
			"AccessTokenFormat": format, "GrantTypes": []string{"authorization_code", "refresh_token", "client_credentials"},
		})
		there := *here
		there.HTTP = second.Client(realm.Host)
		require.Eventually(t, func() bool { return there.OwnToken().Status == http.StatusOK }, time.Minute, 50*time.Millisecond)

		tokens := there.Tokens(there.Redeem(here.Code(realm.Admin)))
		for _, token := range []string{here.Tokens(here.OwnToken()).Access, tokens.Access, tokens.Refresh} {
			require.True(t, there.Active(token))
			here.Call("revoke", "token", token).Expect(http.StatusOK)
			require.False(t, there.Active(token), "a revocation shows at the very next request")
		}
	}
}

func TestABackChannelLogoutOutlivesTheServer(t *testing.T) {
	t.Parallel()
	nodetest.Each(t, func(t *testing.T, d *nodetest.Deployment) {
		received := make(chan string, 10)
		site := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { received <- r.PostFormValue("logout_token") }))
		defer site.Close()
		node := d.Start()
		realm := node.NewRealm(node.Operator(), "acme")
		app := oauthtest.RegisterAs(t, realm.Admin, node.Client(realm.Host), servertest.JSON{"BackchannelLogoutUri": site.URL})
		sid := oauthtest.Claims(t, app.SignIn(realm.Admin).ID)["sid"]

		// The command only queues the notice, and no process is left that knows of it.
		node.Kill()
		d.Run("recover", "revoke-sessions", "--realm", "acme")
		require.Empty(t, received)
		node.Restart()
		select {
		case token := <-received:
			require.Subset(t, oauthtest.Claims(t, token), servertest.JSON{"iss": realm.Issuer, "aud": app.ID, "sid": sid})
		case <-time.After(time.Minute):
			t.Fatal("no logout token arrived")
		}
	})
}
