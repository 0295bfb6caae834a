package domains_test

import (
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"io"
	"net"
	"net/http"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/internal/testenv"
	"realmgate/internal/testenv/browser"
)

func freePort(t *testing.T) int {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	defer listener.Close()
	return listener.Addr().(*net.TCPAddr).Port
}

// startCaddy runs the shipped Caddyfile on loopback, with an authority of its own that is installed
// nowhere, and without its admin endpoint. It returns a client that trusts that authority.
func startCaddy(t *testing.T, backend, opsAddress string) *http.Client {
	program, dir, port := testenv.Need(t, "caddy", "caddy"), t.TempDir(), freePort(t)
	shipped, err := os.ReadFile(filepath.Join(testenv.Root(t), "configs", "Caddyfile"))
	require.NoError(t, err)
	config := strings.NewReplacer(
		"\ton_demand_tls {", fmt.Sprintf("\tadmin off\n\tlocal_certs\n\tskip_install_trust\n\tocsp_stapling off\n"+
			"\tauto_https disable_redirects\n\thttps_port %d\n\ton_demand_tls {", port),
		"\ttls {", "\tbind 127.0.0.1\n\ttls internal {",
	).Replace(string(shipped))
	require.Contains(t, config, "admin off")
	require.Contains(t, config, "tls internal")
	file := filepath.Join(dir, "Caddyfile")
	require.NoError(t, os.WriteFile(file, []byte(config), 0o600))

	var log strings.Builder
	caddy := exec.Command(program, "run", "--config", file, "--adapter", "caddyfile")
	caddy.Env = []string{"HOME=" + dir, "XDG_DATA_HOME=" + dir, "XDG_CONFIG_HOME=" + dir, "BACKEND=" + backend, "BACKEND_OPS=" + opsAddress}
	caddy.Stderr = &log
	require.NoError(t, caddy.Start())
	t.Cleanup(func() {
		_ = caddy.Process.Kill()
		if _ = caddy.Wait(); t.Failed() {
			t.Log(log.String())
		}
	})
	address, roots := fmt.Sprintf("127.0.0.1:%d", port), x509.NewCertPool()
	require.Eventually(t, func() bool {
		root, _ := os.ReadFile(filepath.Join(dir, "caddy", "pki", "authorities", "local", "root.crt"))
		conn, err := net.Dial("tcp", address)
		return err == nil && conn.Close() == nil && roots.AppendCertsFromPEM(root)
	}, time.Minute, 50*time.Millisecond)
	transport := servertest.Transport(address)
	transport.TLSClientConfig, transport.DisableKeepAlives = &tls.Config{RootCAs: roots}, true
	return &http.Client{Transport: transport}
}

// startDnsmasq serves the zone "test" with one TXT record. It has no other server to ask.
func startDnsmasq(t *testing.T, port int, name, value string) (stop func()) {
	server := exec.Command(testenv.Need(t, "dnsmasq", "dnsmasq-base"), "--no-daemon", "--conf-file=/dev/null", "--no-resolv", "--no-hosts",
		"--bind-interfaces", "--listen-address=127.0.0.1", fmt.Sprint("--port=", port), "--local=/test/", "--txt-record="+name+","+value)
	require.NoError(t, server.Start())
	stop = sync.OnceFunc(func() {
		_ = server.Process.Kill()
		_ = server.Wait()
	})
	t.Cleanup(stop)
	require.Eventually(t, func() bool {
		conn, err := net.Dial("tcp", fmt.Sprint("127.0.0.1:", port))
		return err == nil && conn.Close() == nil
	}, time.Minute, 20*time.Millisecond)
	return stop
}

func TestCaddyGetsACertificateOnlyForAProvedHost(t *testing.T) {
	opsAddress, dnsPort := fmt.Sprint("127.0.0.1:", freePort(t)), freePort(t)
	d := servertest.New(t, dbpool.SQLite, "OPS_LISTEN="+opsAddress, fmt.Sprint("DNS_RESOLVER=127.0.0.1:", dnsPort))
	r := tenant{Realm: &servertest.Realm{Deployment: d}, t: t}.neighbour()
	client := startCaddy(t, r.Address, opsAddress)
	visit := func() (string, error) {
		answer, err := client.Get("https://" + host + "/api/app-info")
		if err != nil {
			return "", err
		}
		defer answer.Body.Close()
		body, err := io.ReadAll(answer.Body)
		return string(body), err
	}
	claim := r.claim(host, "host").Expect(201)
	stop := startDnsmasq(t, dnsPort, "elsewhere.test", claim.String("Value"))
	require.Contains(t, r.verify(host).String("LastProblem"), "no such TXT record")
	_, err := visit()
	require.ErrorContains(t, err, "tls: internal error")

	stop()
	startDnsmasq(t, dnsPort, claim.String("Record"), claim.String("Value"))
	require.Equal(t, "proved", r.verify(host).String("State"))
	body, err := visit()
	require.NoError(t, err)
	require.Contains(t, body, r.Slug)

	r.script.Delete(api + "/" + host).Expect(204)
	body, _ = visit()
	require.NotContains(t, body, r.Slug, "the certificate may last, but the realm must be gone")
}

func TestAddingADomainInABrowser(t *testing.T) {
	tab, r := browser.New(t), newTenant(t, dbpool.SQLite)
	tab.Open(r.Issuer + "/admin/domains")
	tab.Fill("username", "admin")
	tab.Fill("password", servertest.Password)
	tab.Click("Sign in")
	tab.WaitText("Add a domain")
	tab.Fill("Name", host)
	tab.Click("Add domain")
	tab.WaitText("Waiting for proof")
	tab.Click("Check now")
	tab.WaitText("There is no such TXT record")
	tab.Inspect("domain")
	claim := r.script.Get(api + "/" + host)
	r.dns.Set(claim.String("Record"), claim.String("Value"))
	tab.Click("Check now")
	tab.WaitText("The domain is proved")
	tab.Click("Make primary")
	tab.WaitText("What changes")
	tab.Inspect("domain-primary")
	tab.Click("Make it primary")
	tab.WaitText("The primary domain is changed")
	tab.Inspect("domains")
	require.Empty(t, tab.Problems())
}
