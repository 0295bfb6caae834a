package e2e

import (
	"crypto/ed25519"
	"crypto/rand"
	"crypto/tls"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"errors"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/e2e/nodetest"
	"realmgate/internal/dbpool"
)

// loggedAddress waits for a listener's address to show in the log.
func loggedAddress(t *testing.T, node *nodetest.Node, key string) string {
	pattern := regexp.MustCompile(" " + key + `=(\S+)`)
	require.Eventually(t, func() bool { return pattern.MatchString(node.Logs()) }, nodePatience, nodePoll)
	return pattern.FindStringSubmatch(node.Logs())[1]
}

func TestOpsListener(t *testing.T) {
	t.Parallel()
	node := nodetest.New(t, dbpool.SQLite, "OPS_LISTEN=127.0.0.1:0").Start()
	ops, operator := servertest.NewClient(t, loggedAddress(t, node, "ops_listen"), "http://ops"), node.Operator()
	acme := node.NewRealm(operator, "acme")

	ops.Get("/ask?domain=ACME.localhost.").Expect(200)
	ops.Get("/ask?domain=stranger.localhost").Expect(404)
	ops.Get("/ask").Expect(400)
	require.Contains(t, ops.Get("/debug/pprof/goroutine?debug=1").Expect(200).Body, "goroutine profile")
	ops.Get("/login").Expect(404)
	for _, path := range []string{"/metrics", "/debug/pprof/", "/ask?domain=acme.localhost"} {
		operator.Get(path).Expect(404)
	}
	acme.Admin.Do("INVENTED", "/invented", nil).Expect(404)
	node.Client("invented.localhost").Get("/login").Expect(404)
	operator.Delete("/api/admin/realms/acme").Expect(204)
	ops.Get("/ask?domain=acme.localhost").Expect(404)

	require.Eventually(t, func() bool {
		return regexp.MustCompile(`(?m)^realmgate_http_requests_total{method="DELETE",route="/api/admin/realms/:slug",status="204"} 1$`).MatchString(ops.Get("/metrics").Body)
	}, nodePatience, nodePoll)
	metrics := ops.Get("/metrics").Body
	require.Contains(t, metrics, `realmgate_http_requests_total{method="POST",route="/api/account/login",status="200"} 1`)
	require.Contains(t, metrics, "\nrealmgate_realms 2\n")
	require.Contains(t, metrics, `realmgate_db_connections_limit{pool="realms",server="default"} 50`)
	require.NotRegexp(t, "(?i)acme|invented", metrics)
	require.Zero(t, node.Stop())
}

// writeCertificate makes a self-signed pair, and returns a pool that trusts it alone.
func writeCertificate(t *testing.T, certFile, keyFile string) *x509.CertPool {
	public, private, err := ed25519.GenerateKey(nil)
	require.NoError(t, err)
	template := &x509.Certificate{DNSNames: []string{"localhost"}, NotAfter: time.Now().Add(time.Hour)}
	cert, err := x509.CreateCertificate(rand.Reader, template, template, public, private)
	key, keyErr := x509.MarshalPKCS8PrivateKey(private)
	encoded := pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: cert})
	require.NoError(t, errors.Join(err, keyErr, os.WriteFile(certFile, encoded, 0o600),
		os.WriteFile(keyFile, pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key}), 0o600)))
	pool := x509.NewCertPool()
	pool.AppendCertsFromPEM(encoded)
	return pool
}

func TestTLSFromFiles(t *testing.T) {
	t.Parallel()
	certFile, keyFile := filepath.Join(t.TempDir(), "cert.pem"), filepath.Join(t.TempDir(), "key.pem")
	d := nodetest.New(t, dbpool.SQLite, "TLS_CERT_FILE="+certFile, "TLS_KEY_FILE="+keyFile, "LISTEN=127.0.0.1:0", "PUBLIC_PORT=443")
	requireCommandFails(t, d, "REALMGATE_TLS_CERT_FILE", "serve")
	trusted := writeCertificate(t, certFile, keyFile)
	node := d.Launch()
	address := loggedAddress(t, node, "listen")
	discover := func(roots *x509.CertPool) error {
		transport := servertest.Transport(address)
		transport.TLSClientConfig, transport.ForceAttemptHTTP2 = &tls.Config{RootCAs: roots}, true
		defer transport.CloseIdleConnections()
		answer, err := (&http.Client{Transport: transport}).Get("https://localhost/.well-known/openid-configuration")
		if err != nil {
			return err
		}
		defer answer.Body.Close()
		var document struct{ Issuer string }
		body, err := io.ReadAll(answer.Body)
		require.NoError(t, errors.Join(err, json.Unmarshal(body, &document)))
		require.Equal(t, []string{"https://localhost", "HTTP/2.0"}, []string{document.Issuer, answer.Proto})
		require.NotEmpty(t, answer.Header.Get("Strict-Transport-Security"))
		return nil
	}
	require.NoError(t, discover(trusted))

	require.NoError(t, os.WriteFile(keyFile, []byte("half written"), 0o600))
	require.Eventually(t, func() bool { return regexp.MustCompile("keeping the last TLS certificate").MatchString(node.Logs()) }, nodePatience, nodePoll)
	require.NoError(t, discover(trusted))

	renewed := writeCertificate(t, certFile, keyFile)
	require.Eventually(t, func() bool { return discover(renewed) == nil }, nodePatience, nodePoll)
	require.Error(t, discover(trusted))
}
