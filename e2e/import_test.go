package e2e

import (
	"net/http"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/e2e/nodetest"
)

func TestImportCommandsBesideARunningServer(t *testing.T) {
	t.Parallel()
	nodetest.Each(t, func(t *testing.T, d *nodetest.Deployment) {
		node := d.Start()
		path := func(relative string) string {
			absolute, err := filepath.Abs(relative)
			require.NoError(t, err)
			return absolute
		}
		apply := []string{"realm", "apply", "--file", path("../configs/realm-manifest.yaml")}
		unset := d.Try("", apply...)
		require.NotZero(t, unset.Code)
		require.Regexp(t, `line \d+, Clients\[1\].Secret: The environment variable BILLING_SECRET is not set`, unset.Stderr)

		withSecret := func(flags ...string) string {
			cmd := d.Command(append(apply, flags...)...)
			cmd.Env = append(cmd.Env, "BILLING_SECRET=chosen")
			out, err := cmd.Output()
			require.NoError(t, err)
			return string(out)
		}
		acme := node.Client("acme.localhost")
		require.Contains(t, withSecret("--dry-run"), "+ client billing")
		acme.Get("/api/app-info").Expect(http.StatusNotFound)
		require.Contains(t, withSecret(), "+ realm acme")
		acme.Post("/connect/token", url.Values{"grant_type": {"client_credentials"}, "client_id": {"billing"}, "client_secret": {"chosen"}}).Expect(http.StatusOK)
		require.Contains(t, d.Try(d.Run("realm", "export", "--slug", "acme"), "realm", "apply", "--file", "-", "--prune").Stdout, "Nothing to change.")

		report := d.Run("realm", "import-keycloak", "--slug", "shop", path("../oauth/keycloak/testdata/shop-realm.json"), path("../oauth/keycloak/testdata/shop-users-0.json"))
		require.Contains(t, report, "LEFT OUT: client wiki")
		node.Client("shop.localhost").SignIn("sam", "sam")

		bad := d.Try("user;e-mail\nkim;kim\n", "users", "import", "--realm", "acme", "-")
		require.NotZero(t, bad.Code)
		require.Contains(t, bad.Stderr, "row 2, column e-mail")
		require.Contains(t, d.Try("user;groups\nkim;finance\n", "users", "import", "--realm", "acme", "--json", "-").Stdout, `"Created": 1`)
		require.Equal(t, "kim,,,,Finance,,true", strings.Split(d.Run("users", "export", "--realm", "acme"), "\n")[1])
		require.Contains(t, d.Run("audit", "verify", "--realm", "shop"), "Intact")

		huge := filepath.Join(t.TempDir(), "huge.csv")
		require.NoError(t, os.WriteFile(huge, nil, 0o600))
		require.NoError(t, os.Truncate(huge, 257<<20))
		require.Contains(t, d.Try("", "users", "import", "--realm", "acme", huge).Stderr, "larger than 256 MB")
	})
}
