package testenv

import (
	"fmt"
	"net"
	"net/url"
	"os"
	"path/filepath"
	"testing"
	"time"
)

const bouncerConfig = `[databases]
* = host=%s port=%s
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = %d
unix_socket_dir =
auth_type = md5
auth_file = %s
pool_mode = transaction
default_pool_size = 2
server_round_robin = 1
`

// PgBouncer puts a pooler in transaction mode before the server of a database
// URL until the test ends, and returns the URL that leads through it.
func PgBouncer(t testing.TB, databaseURL string) string {
	t.Helper()
	program := Need(t, "pgbouncer", "pgbouncer")
	must := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	u, err := url.Parse(databaseURL)
	must(err)
	// The folder, its owner and its removal are those of a cluster that never starts.
	home := &cluster{}
	must(home.makeFolder(Scratch()))
	t.Cleanup(func() { must(home.close()) })
	probe, err := net.Listen("tcp", "127.0.0.1:0")
	must(err)
	must(probe.Close())

	users, config, port := filepath.Join(home.dir, "users"), filepath.Join(home.dir, "pgbouncer.ini"), u.Port()
	if port == "" {
		port = "5432"
	}
	password, _ := u.User.Password()
	must(os.WriteFile(users, fmt.Appendf(nil, "%q %q\n", u.User.Username(), password), 0o644))
	must(os.WriteFile(config, fmt.Appendf(nil, bouncerConfig, u.Hostname(), port, probe.Addr().(*net.TCPAddr).Port, users), 0o644))
	bouncer := home.command(program, config)
	bouncer.SysProcAttr.Setpgid = false
	must(bouncer.Start())
	t.Cleanup(func() {
		_ = bouncer.Process.Kill()
		_ = bouncer.Wait()
	})

	u.Host, u.RawQuery = probe.Addr().String(), "sslmode=disable"
	for deadline := time.Now().Add(startTimeout); time.Now().Before(deadline); time.Sleep(10 * time.Millisecond) {
		if conn, err := net.Dial("tcp", u.Host); err == nil {
			must(conn.Close())
			return u.String()
		}
	}
	t.Fatal("PgBouncer did not start")
	return ""
}
