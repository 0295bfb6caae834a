// Package nodetest builds the realmgate binary and runs it as an operator would:
// as servers and as commands, on loopback.
package nodetest

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/internal/dbpool"
	"realmgate/internal/testenv"
	"realmgate/internal/testenv/smtptest"
)

var built struct {
	sync.Once
	dir string
	err error
}

// Main is the body of TestMain.
func Main(m *testing.M) { testenv.Main(m, func() { _ = os.RemoveAll(built.dir) }) }

// Binary returns the path of the binary, which the first call builds.
func Binary(t testing.TB) string {
	t.Helper()
	root := testenv.Root(t)
	built.Do(func() {
		// Looking at the command's files keeps go test from reusing a result after they change.
		_, _ = os.ReadDir(filepath.Join(root, "cmd", "realmgate"))
		if built.dir, built.err = os.MkdirTemp("", "realmgate-bin-"); built.err != nil {
			return
		}
		build := exec.Command("go", "build", "-trimpath", "-ldflags=-w", "-o", built.dir, "./cmd/realmgate")
		build.Dir, build.Env = root, append(os.Environ(), "CGO_ENABLED=0")
		if output, err := build.CombinedOutput(); err != nil {
			built.err = fmt.Errorf("%w\n%s", err, output)
		}
	})
	require.NoError(t, built.err)
	return filepath.Join(built.dir, "realmgate")
}

// Deployment is the settings and data that nodes and commands share.
type Deployment struct {
	Dialect dbpool.Dialect
	// Dir is the data folder.
	Dir  string
	Mail *smtptest.Server
	// Settings are NAME=value, without the REALMGATE_ prefix. The last of a name wins.
	Settings []string
	// Program is the binary for new nodes and commands, if not this commit's.
	Program string

	t testing.TB
}

// Result is how a command ended.
type Result struct {
	Stdout, Stderr string
	Code           int
}

// Each runs fn on each engine with a new deployment.
func Each(t *testing.T, fn func(t *testing.T, d *Deployment)) {
	t.Helper()
	testenv.Engines(t, func(t *testing.T, dialect dbpool.Dialect) { fn(t, New(t, dialect)) })
}

// New returns an empty deployment, on which no node runs yet.
func New(t testing.TB, dialect dbpool.Dialect, settings ...string) *Deployment {
	t.Helper()
	d := &Deployment{Dialect: dialect, Dir: t.TempDir(), Mail: smtptest.New(t), t: t}
	d.Settings = []string{"DATA_DIR=" + d.Dir, "SMTP_URL=" + d.Mail.URL(), "TRUSTED_PROXIES=127.0.0.1/32"}
	if dialect == dbpool.Postgres {
		d.Settings = append(d.Settings, "DATABASE_URL="+testenv.PostgresURL(t), "DB_PREFIX="+testenv.DBPrefix(), "DB_MAX_CONNS=20")
	}
	d.Settings = append(d.Settings, settings...)
	return d
}

// Setting returns the value of a setting, or "".
func (d *Deployment) Setting(name string) string {
	for _, setting := range slices.Backward(d.Settings) {
		if value, ok := strings.CutPrefix(setting, name+"="); ok {
			return value
		}
	}
	return ""
}

// Command returns a command with the deployment's settings, not yet started.
func (d *Deployment) Command(args ...string) *exec.Cmd {
	d.t.Helper()
	return d.command(d.program(), args...)
}

func (d *Deployment) program() string {
	if d.Program != "" {
		return d.Program
	}
	return Binary(d.t)
}

func (d *Deployment) command(program string, args ...string) *exec.Cmd {
	cmd := exec.Command(program, args...)
	cmd.Dir = d.Dir
	cmd.Env = slices.DeleteFunc(os.Environ(), func(entry string) bool { return strings.HasPrefix(entry, "REALMGATE_") })
	for _, setting := range d.Settings {
		cmd.Env = append(cmd.Env, "REALMGATE_"+setting)
	}
	return cmd
}

// Try runs a command with this standard input.
func (d *Deployment) Try(stdin string, args ...string) Result {
	d.t.Helper()
	var stdout, stderr bytes.Buffer
	cmd := d.Command(args...)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = strings.NewReader(stdin), &stdout, &stderr
	require.NoError(d.t, cmd.Start())
	_ = cmd.Wait()
	return Result{Stdout: stdout.String(), Stderr: stderr.String(), Code: cmd.ProcessState.ExitCode()}
}

// Run runs a command that must succeed, and returns its standard output.
func (d *Deployment) Run(args ...string) string {
	d.t.Helper()
	result := d.Try("", args...)
	require.Zero(d.t, result.Code, "realmgate %s\n%s", strings.Join(args, " "), result.Stderr)
	return result.Stdout
}
