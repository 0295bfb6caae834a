package testenv

import (
	"bytes"
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	mathrand "math/rand/v2"
	"net"
	"os"
	"os/exec"
	"os/user"
	"path/filepath"
	"slices"
	"strconv"
	"syscall"
	"testing"
	"time"
)

const (
	startTimeout = 2 * time.Minute

	fastShutdown      = syscall.SIGINT
	immediateShutdown = syscall.SIGQUIT

	// janitorScript waits for the end of its input, which comes however the
	// test process ends, and then removes the server.
	janitorScript = `read -r _; "$1" stop --pgdata "$2/data" --mode immediate; rm -rf "$2"`
)

// serverOptions trade durability for speed, and leave the planner as it comes.
// Without a Unix socket, the server is reachable on loopback alone.
var serverOptions = []string{
	"--listen_addresses=127.0.0.1", "--unix_socket_directories=", "--max_connections=300", "--shared_buffers=32MB",
	"--fsync=off", "--full_page_writes=off", "--wal_level=minimal", "--max_wal_senders=0", "--wal_init_zero=off",
	"--max_wal_size=256MB", "--autovacuum=off",
}

// postgresBinaries returns the folder of initdb and postgres, or skips the test.
func postgresBinaries(t testing.TB) string {
	t.Helper()
	dir := findPostgres()
	if dir == "" {
		missing(t, "PostgreSQL is not installed (Debian package postgresql)")
	}
	return dir
}

func findPostgres() string {
	if path, err := exec.LookPath("initdb"); err == nil {
		if path, err = filepath.EvalSymlinks(path); err == nil && exists(filepath.Join(filepath.Dir(path), "postgres")) {
			return filepath.Dir(path)
		}
	}
	for _, pattern := range []string{
		"/usr/lib/postgresql/*", "/usr/pgsql-*", "/opt/homebrew/opt/postgresql*", "/usr/local/opt/postgresql*",
		"/Applications/Postgres.app/Contents/Versions/*",
	} {
		if found, _ := filepath.Glob(pattern + "/bin/initdb"); len(found) > 0 {
			return filepath.Dir(slices.Max(found))
		}
	}
	return ""
}

// cluster is a throwaway PostgreSQL server.
type cluster struct {
	binaries, dir string
	password      string
	port          int
	options       []string            // after serverOptions, so they win
	owner         *syscall.Credential // nil for the current user

	janitor  *exec.Cmd
	lifeline io.Closer
	server   *exec.Cmd // nil while stopped
	exited   chan struct{}
}

func newCluster(binaries string) (*cluster, error) {
	return startCluster(binaries, (*cluster).initialize)
}

// startCluster runs a server on the data that fill puts into its folder.
func startCluster(binaries string, fill func(*cluster) error) (*cluster, error) {
	c := &cluster{binaries: binaries, password: rand.Text()}
	if err := c.makeFolder(Scratch()); err != nil {
		return nil, fmt.Errorf("a folder for PostgreSQL: %w", err)
	}
	err := fill(c)
	if err == nil {
		err = c.startOnFreePort()
	}
	if err != nil {
		return nil, errors.Join(err, c.close())
	}
	return c, nil
}

func (c *cluster) url() string {
	return fmt.Sprintf("postgres://postgres:%s@127.0.0.1:%d/postgres?sslmode=disable", c.password, c.port)
}

// makeFolder takes "" for the usual folder of temporary files.
func (c *cluster) makeFolder(parent string) (err error) {
	if os.Geteuid() == 0 {
		// PostgreSQL refuses to run as root, and root's TMPDIR may be private.
		parent = cmp.Or(parent, "/tmp")
		if c.owner, err = nobody(); err != nil {
			return err
		}
	}
	if c.dir, err = os.MkdirTemp(parent, "realmgate-postgres-"); err != nil {
		return err
	}
	if err := c.handOver(c.dir); err != nil {
		return err
	}
	c.janitor = c.command("/bin/sh", "-c", janitorScript, "janitor", filepath.Join(c.binaries, "pg_ctl"), c.dir)
	if c.lifeline, err = c.janitor.StdinPipe(); err != nil {
		return err
	}
	return c.janitor.Start()
}

func nobody() (*syscall.Credential, error) {
	account, err := user.Lookup("nobody")
	if err != nil {
		return nil, err
	}
	uid, uidErr := strconv.Atoi(account.Uid)
	gid, gidErr := strconv.Atoi(account.Gid)
	return &syscall.Credential{Uid: uint32(uid), Gid: uint32(gid)}, errors.Join(uidErr, gidErr)
}

func (c *cluster) handOver(path string) error {
	if c.owner == nil {
		return nil
	}
	return os.Chown(path, int(c.owner.Uid), int(c.owner.Gid))
}

// command prepares a process in a group of its own, so that Ctrl-C reaches the
// tests alone and leaves the janitor to do its work.
func (c *cluster) command(program string, args ...string) *exec.Cmd {
	cmd := exec.Command(program, args...)
	cmd.Dir = "/"
	cmd.Env = []string{"PATH=/usr/bin:/bin:" + os.Getenv("PATH"), "LC_ALL=C", "TZ=UTC"}
	cmd.SysProcAttr = &syscall.SysProcAttr{Credential: c.owner, Setpgid: true}
	return cmd
}

// initialize sets a password to keep the machine's other users out. It picks
// md5 because SCRAM costs milliseconds on every connection.
func (c *cluster) initialize() error {
	passwordFile := filepath.Join(c.dir, "password")
	if err := errors.Join(os.WriteFile(passwordFile, []byte(c.password), 0o600), c.handOver(passwordFile)); err != nil {
		return err
	}
	output, err := c.command(filepath.Join(c.binaries, "initdb"), "--pgdata", c.data(), "--no-sync", "--no-locale",
		"--encoding=UTF8", "--wal-segsize=2", "--username=postgres", "--auth=md5", "--pwfile", passwordFile).CombinedOutput()
	if err != nil {
		return fmt.Errorf("initdb: %w\n%s", err, output)
	}
	return nil
}

func (c *cluster) data() string { return filepath.Join(c.dir, "data") }

// startOnFreePort stays below the ports that the kernel hands out, so that the
// port is still free after Stop. It tries again when it loses a race for one.
func (c *cluster) startOnFreePort() (err error) {
	for range 10 {
		c.port = 15000 + mathrand.IntN(15000)
		var probe net.Listener
		if probe, err = net.Listen("tcp", "127.0.0.1:"+strconv.Itoa(c.port)); err != nil {
			continue
		}
		if err = errors.Join(probe.Close(), c.start()); err == nil {
			break
		}
	}
	return err
}

func (c *cluster) start() error {
	if c.server != nil {
		return nil
	}
	log, err := os.Create(filepath.Join(c.dir, "log"))
	if err != nil {
		return err
	}
	defer log.Close()
	server := c.command(filepath.Join(c.binaries, "postgres"),
		slices.Concat([]string{"-D", c.data(), "-p", strconv.Itoa(c.port)}, serverOptions, c.options)...)
	server.Stderr = log
	if err := server.Start(); err != nil {
		return err
	}
	exited := make(chan struct{})
	go func() {
		_ = server.Wait()
		close(exited)
	}()
	c.server, c.exited = server, exited
	if !c.awaitReady() {
		c.stop(immediateShutdown)
		output, _ := os.ReadFile(log.Name())
		return fmt.Errorf("PostgreSQL did not start:\n%s", output)
	}
	return nil
}

// awaitReady reads the status in the pid file, which unlike the port can't
// belong to another server.
func (c *cluster) awaitReady() bool {
	for deadline := time.Now().Add(startTimeout); time.Now().Before(deadline); {
		if status, _ := os.ReadFile(filepath.Join(c.data(), "postmaster.pid")); bytes.Contains(status, []byte("\nready")) {
			return true
		}
		select {
		case <-c.exited:
			return false
		case <-time.After(10 * time.Millisecond):
		}
	}
	return false
}

func (c *cluster) stop(mode syscall.Signal) {
	if c.server != nil {
		_ = c.server.Process.Signal(mode)
		<-c.exited
		c.server = nil
	}
}

func (c *cluster) close() error {
	c.stop(immediateShutdown)
	return errors.Join(c.lifeline.Close(), c.janitor.Wait())
}
