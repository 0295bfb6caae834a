package e2e

import (
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/e2e/nodetest"
	"realmgate/internal/testenv"
)

// followFirstPage runs all the commands of a reader's first page, with only the port changed.
func followFirstPage(t *testing.T, d *nodetest.Deployment, reader string, as *servertest.Client) string {
	t.Helper()
	page, err := os.ReadFile(filepath.Join(testenv.Root(t), "docs", reader, "README.md"))
	require.NoError(t, err)
	var script string
	for _, block := range regexp.MustCompile("(?s)```sh\n(.*?)```").FindAllStringSubmatch(string(page), -1) {
		script += strings.ReplaceAll(block[1], ":8080", ":"+d.Setting("PUBLIC_PORT"))
	}
	require.NotEmpty(t, script)
	shell := exec.Command("sh", "-ec", script)
	shell.Dir, shell.Env = t.TempDir(), slices.Concat(d.Command().Env, []string{
		"TOKEN=" + as.Post("/api/account/tokens", servertest.JSON{"Name": reader}).String("Token"), "no_proxy=*",
		"PATH=" + filepath.Dir(nodetest.Binary(t)) + ":" + filepath.Dir(testenv.Need(t, "curl", "curl")),
	})
	output, err := shell.CombinedOutput()
	require.NoError(t, err, "%s", output)
	return string(output)
}

func TestTheFirstPagesOfTheManual(t *testing.T) {
	t.Parallel()
	nodetest.Each(t, func(t *testing.T, d *nodetest.Deployment) {
		node := d.Start()
		assert.Contains(t, followFirstPage(t, d, "operator", node.Operator()), `"issuer":"http://acme.localhost:`)

		accept := func(email string) *servertest.Client {
			person := node.Client("acme.localhost")
			person.CSRF = person.Post("/api/account/bootstrap-admin", servertest.JSON{
				"Token": servertest.TokenOf(d.Mail.Wait(t, email).Link()), "Password": servertest.Password,
			}).Expect(200).String("CsrfToken")
			return person
		}
		sam := accept("sam@example.com")
		assert.Contains(t, followFirstPage(t, d, "admin", sam), `"TotalCount":1`)
		accept("kim@example.com").Open("/apps").Expect(200)
		assert.Contains(t, followFirstPage(t, d, "reference", sam), "/api/admin/users")
	})
}
