package testenv

import (
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"
)

// NeedFromConda is Need for a program that Debian lacks. It also looks where .ci/run installs those.
func NeedFromConda(t testing.TB, program string) string {
	t.Helper()
	cache, _ := os.UserCacheDir() // without one, only PATH counts
	for _, candidate := range []string{filepath.Join(cache, "realmgate", "products", "bin", program), program} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path
		}
	}
	missing(t, program+" is not installed (conda-forge package "+program+")")
	return ""
}

// Program runs one of the products that are tested against Realmgate.
type Program struct {
	// Dir is its home and working folder, and Address a free port on loopback.
	Dir, Address string
	Env          []string

	t     testing.TB
	owner *syscall.Credential
}

// NewProgram prepares a folder and a port.
func NewProgram(t testing.TB) *Program {
	t.Helper()
	dir, err := os.MkdirTemp(Scratch(), "realmgate-program-")
	require.NoError(t, err)
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer listener.Close()
	return &Program{Dir: dir, Address: listener.Addr().String(), Env: []string{"HOME=" + dir, "PATH=" + os.Getenv("PATH")}, t: t}
}

// Unprivileged is for a product that does not run as root. Call it before Write.
func (p *Program) Unprivileged() {
	p.t.Helper()
	if os.Geteuid() != 0 {
		return
	}
	var err error
	p.owner, err = nobody()
	require.NoError(p.t, err)
	require.NoError(p.t, os.Chown(p.Dir, int(p.owner.Uid), int(p.owner.Gid)))
}

// Write puts a file into the folder, and returns its path.
func (p *Program) Write(name, content string) string {
	p.t.Helper()
	path := filepath.Join(p.Dir, name)
	require.NoError(p.t, os.WriteFile(path, []byte(content), 0o600))
	if p.owner != nil {
		require.NoError(p.t, os.Chown(path, int(p.owner.Uid), int(p.owner.Gid)))
	}
	return path
}

func (p *Program) command(program string, args []string) *exec.Cmd {
	cmd := exec.Command(program, args...)
	cmd.Dir, cmd.Env, cmd.Stdout, cmd.Stderr = p.Dir, p.Env, p.t.Output(), p.t.Output()
	cmd.SysProcAttr, cmd.WaitDelay = &syscall.SysProcAttr{Credential: p.owner, Setpgid: true}, 5*time.Second
	return cmd
}

// Run runs a command to its end.
func (p *Program) Run(program string, args ...string) {
	p.t.Helper()
	require.NoError(p.t, p.command(program, args).Run())
}

// Serve starts a server, waits until it listens at Address, and ends it with the test.
func (p *Program) Serve(program string, args ...string) {
	p.t.Helper()
	cmd, exited := p.command(program, args), make(chan struct{})
	require.NoError(p.t, cmd.Start())
	go func() {
		_ = cmd.Wait()
		close(exited)
	}()
	p.t.Cleanup(func() {
		_ = cmd.Process.Signal(syscall.SIGTERM)
		select {
		case <-exited:
		case <-time.After(10 * time.Second):
			_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL)
			<-exited
		}
	})
	for deadline := time.After(3 * time.Minute); ; {
		if conn, err := net.Dial("tcp", p.Address); err == nil {
			_ = conn.Close()
			return
		}
		select {
		case <-exited:
			p.t.Fatalf("%s has exited", program)
		case <-deadline:
			p.t.Fatalf("%s does not listen", program)
		case <-time.After(50 * time.Millisecond):
		}
	}
}
