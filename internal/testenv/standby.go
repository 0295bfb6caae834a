package testenv

import (
	"fmt"
	"os"
	"path/filepath"
	"strconv"
	"testing"

	"github.com/stretchr/testify/require"
)

// replicating lets a standby follow, and catch up after it was stopped.
var replicating = []string{"--wal_level=replica", "--max_wal_senders=4", "--wal_keep_size=1GB", "--full_page_writes=on"}

// NewPrimary is NewPostgres for a server that is to have a standby.
func NewPrimary(t testing.TB) *Postgres {
	t.Helper()
	return private(t, func(c *cluster) error {
		c.options = replicating
		return c.initialize()
	})
}

// Standby starts a server that follows this one by streaming replication.
func (p *Postgres) Standby() *Postgres {
	p.t.Helper()
	return private(p.t, func(c *cluster) error {
		c.options, c.password = replicating, p.cluster.password
		return c.run("pg_basebackup", "--dbname", p.cluster.url(), "--pgdata", c.data(),
			"--write-recovery-conf", "--checkpoint=fast", "--no-sync")
	})
}

func private(t testing.TB, fill func(*cluster) error) *Postgres {
	t.Helper()
	c, err := startCluster(postgresBinaries(t), fill)
	require.NoError(t, err)
	t.Cleanup(func() { require.NoError(t, c.close()) })
	return &Postgres{t: t, cluster: c}
}

func (c *cluster) run(program string, args ...string) error {
	cmd := c.command(filepath.Join(c.binaries, program), args...)
	cmd.Dir, cmd.Env = c.dir, append(cmd.Env, "PGPASSWORD="+c.password)
	if output, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("%s: %w\n%s", program, err, output)
	}
	return nil
}

// Address is the server's host and port.
func (p *Postgres) Address() string { return "127.0.0.1:" + strconv.Itoa(p.cluster.port) }

// Promote makes a standby the primary, with whatever it has received.
func (p *Postgres) Promote() {
	p.t.Helper()
	require.NoError(p.t, p.cluster.run("pg_ctl", "promote", "--wait", "--timeout=120", "--pgdata", p.cluster.data()))
}

// CheckUpgrade runs pg_upgrade --check on a stopped server, toward a new one of the same version.
func (p *Postgres) CheckUpgrade() error {
	p.t.Helper()
	c, target := p.cluster, filepath.Join(p.cluster.dir, "upgraded")
	defer os.RemoveAll(target)
	require.NoError(p.t,
		c.run("initdb", "--pgdata", target, "--no-sync", "--no-locale", "--encoding=UTF8", "--wal-segsize=2", "--username=postgres"))
	port := strconv.Itoa(c.port)
	return c.run("pg_upgrade", "--check", "--username=postgres", "--old-datadir", c.data(), "--new-datadir", target,
		"--old-bindir", c.binaries, "--new-bindir", c.binaries, "--old-port", port, "--new-port", port)
}
