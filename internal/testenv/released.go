package testenv

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

// releaseVariable names the release whose record the tests write before they read it.
const releaseVariable = "REALMGATE_TEST_RELEASE"

// Released returns what each release, by its version, recorded under a file name in
// e2e/releases/offered. current is what this build would record.
func Released(t testing.TB, name, current string) map[string]string {
	t.Helper()
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	dir := filepath.Join(Root(t), "e2e", "releases", "offered")
	if version := os.Getenv(releaseVariable); version != "" {
		must(os.MkdirAll(filepath.Join(dir, version), 0o755))
		must(os.WriteFile(filepath.Join(dir, version, name), []byte(current), 0o644))
	}
	versions, err := os.ReadDir(dir)
	must(err)
	recorded := map[string]string{}
	for _, version := range versions {
		content, err := os.ReadFile(filepath.Join(dir, version.Name(), name))
		must(err)
		recorded[version.Name()] = string(content)
	}
	return recorded
}

// ExpectStillOffered fails for each line that a release recorded and current lacks.
func ExpectStillOffered(t testing.TB, name string, current []string) {
	t.Helper()
	current = slices.Compact(slices.Sorted(slices.Values(current)))
	for version, recorded := range Released(t, name, strings.Join(current, "\n")+"\n") {
		for line := range strings.Lines(recorded) {
			if line = strings.TrimSpace(line); !slices.Contains(current, line) {
				t.Errorf("%s had %q in %s, and programs may rely on it", version, line, name)
			}
		}
	}
}
