package upstreamtest

import (
	"bufio"
	"bytes"
	_ "embed"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/internal/testenv"
)

//go:embed provider.mjs
var nodeScript string

// Node starts oidc-provider with one client, and returns its issuer. Its login
// page has the field "login" and the button "Continue". It takes any name, whose
// address is <name>@partner.example and whose roles are the name's parts between
// hyphens. As OpenID Connect prescribes, only userinfo gives these claims.
func Node(t testing.TB, redirectURI, logoutURI string) string {
	t.Helper()
	cmd := exec.Command(testenv.Need(t, "node", "nodejs"), "--input-type=module", "--eval", nodeScript, ClientID, ClientSecret, redirectURI, logoutURI)
	cmd.Dir = filepath.Dir(testenv.NodeModules(t))
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	lifeline, err := cmd.StdinPipe()
	require.NoError(t, err)
	stdout, err := cmd.StdoutPipe()
	require.NoError(t, err)
	require.NoError(t, cmd.Start())
	t.Cleanup(func() {
		_ = lifeline.Close()
		if _ = cmd.Wait(); t.Failed() {
			t.Logf("oidc-provider:\n%s", &stderr)
		}
	})
	issuer, err := bufio.NewReader(stdout).ReadString('\n')
	require.NoError(t, err)
	return strings.TrimSpace(issuer)
}
