package nodetest

import (
	"os"
	"os/exec"
	"path/filepath"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/internal/testenv"
)

// previousRelease is the commit of the release that this one must be able to run beside.
const previousRelease = "af0d161"

// Previous returns the path of the previous release's binary. It is built from the
// repository's history, and kept in the user's cache folder.
func Previous(t testing.TB) string {
	t.Helper()
	cache, err := os.UserCacheDir()
	require.NoError(t, err)
	binary := filepath.Join(cache, "realmgate-test-releases", previousRelease)
	if _, err := os.Stat(binary); err == nil {
		return binary
	}
	git, source := testenv.Need(t, "git", "git"), t.TempDir()
	require.NoError(t, os.MkdirAll(filepath.Dir(binary), 0o700))
	run := func(dir, program string, args ...string) {
		cmd := exec.Command(program, args...)
		cmd.Dir, cmd.Env = dir, append(os.Environ(), "CGO_ENABLED=0")
		output, err := cmd.CombinedOutput()
		require.NoError(t, err, "building %s needs the whole history:\n%s", previousRelease, output)
	}
	run(testenv.Root(t), git, "archive", "--output", filepath.Join(source, "source.tar"), previousRelease)
	run(source, "tar", "-xf", "source.tar")
	run(source, "go", "build", "-trimpath", "-ldflags=-w", "-o", binary+".draft", "./cmd/realmgate")
	require.NoError(t, os.Rename(binary+".draft", binary))
	return binary
}
