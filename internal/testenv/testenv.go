// Package testenv gives tests the real parts that they run on: PostgreSQL and
// installed tools here, an SMTP server and a browser in its subpackages.
//
// A test whose tool is missing is skipped with a message that names the package
// to install. With CI=true it fails instead.
package testenv

import (
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"strconv"
	"syscall"
	"testing"

	"realmgate/internal/dbpool"
)

const (
	engineVariable = "REALMGATE_TEST_ENGINE"
	urlVariable    = "REALMGATE_TEST_DATABASE_URL"

	// gcPercent keeps every password hash from starting a collection.
	gcPercent = 800
)

// Main is the body of TestMain for a package that uses PostgresURL. It runs the
// tests, then the cleanups in order, then removes the databases, and exits.
func Main(m *testing.M, cleanups ...func()) {
	debug.SetGCPercent(gcPercent)
	code := m.Run()
	for _, cleanup := range cleanups {
		cleanup()
	}
	if err := shared.close(); err != nil {
		fmt.Fprintln(os.Stderr, "removing the test databases:", err)
		code = max(code, 1)
	}
	os.Exit(code)
}

// Engines runs fn as the subtests "sqlite" and "postgres". Outside CI,
// REALMGATE_TEST_ENGINE narrows that to one of them.
func Engines(t *testing.T, fn func(t *testing.T, dialect dbpool.Dialect)) {
	t.Helper()
	dialects, err := selectEngines()
	if err != nil {
		t.Fatal(err)
	}
	for _, dialect := range dialects {
		t.Run(string(dialect), func(t *testing.T) {
			if dialect == dbpool.Postgres && os.Getenv(urlVariable) == "" {
				postgresBinaries(t)
			}
			fn(t, dialect)
		})
	}
}

func selectEngines() ([]dbpool.Dialect, error) {
	switch only := dbpool.Dialect(os.Getenv(engineVariable)); {
	case only == "":
		return []dbpool.Dialect{dbpool.SQLite, dbpool.Postgres}, nil
	case inCI():
		return nil, fmt.Errorf("%s is refused with CI=true, where every engine must run", engineVariable)
	case only == dbpool.SQLite || only == dbpool.Postgres:
		return []dbpool.Dialect{only}, nil
	default:
		return nil, fmt.Errorf("%s is %q; expected sqlite or postgres", engineVariable, only)
	}
}

// Need returns the path of a program, or skips the test.
func Need(t testing.TB, program, debianPackage string) string {
	t.Helper()
	// Debian keeps servers in /usr/sbin, which is on root's PATH only.
	for _, candidate := range []string{program, "/usr/sbin/" + program} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path
		}
	}
	missing(t, program+" is not installed (Debian package "+debianPackage+")")
	return ""
}

// NodeModules returns the folder with the npm packages of e2e/package.json, or
// skips the test. It looks where Node would from the e2e folder.
func NodeModules(t testing.TB) string {
	t.Helper()
	for dir := filepath.Join(Root(t), "e2e"); ; dir = filepath.Dir(dir) {
		if modules := filepath.Join(dir, "node_modules"); exists(filepath.Join(modules, "axe-core")) {
			return modules
		}
		if dir == filepath.Dir(dir) {
			missing(t, "the packages of e2e/package.json are not installed; make test does that with npm (Debian package npm)")
			return ""
		}
	}
}

// Scratch returns a parent for os.MkdirTemp: a file system in memory if there is a
// roomy one, since tests make databases by the hundred, and otherwise "".
func Scratch() string {
	const memory, needed = "/dev/shm", 4 << 30
	var fs syscall.Statfs_t
	if syscall.Statfs(memory, &fs) != nil || fs.Bavail*uint64(fs.Bsize) < needed {
		return ""
	}
	return memory
}

// Root returns the folder of go.mod, found from the working directory.
func Root(t testing.TB) string {
	t.Helper()
	dir, err := os.Getwd()
	if err != nil {
		t.Fatal(err)
	}
	for ; !exists(filepath.Join(dir, "go.mod")); dir = filepath.Dir(dir) {
		if dir == filepath.Dir(dir) {
			t.Fatal("the working directory is outside the repository")
		}
	}
	return dir
}

func missing(t testing.TB, reason string) {
	t.Helper()
	if inCI() {
		t.Fatal(reason + "; with CI=true nothing may be skipped")
	}
	t.Skip(reason)
}

func inCI() bool {
	ci, _ := strconv.ParseBool(os.Getenv("CI"))
	return ci
}

func exists(path string) bool {
	_, err := os.Stat(path)
	return err == nil
}
