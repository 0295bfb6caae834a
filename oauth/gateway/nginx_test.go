package gateway_test

import (
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/testenv"
	"realmgate/oauth/oauthtest"
)

const nginxConfig = `daemon off; pid nginx.pid; events {}
http {
	access_log off;
	client_body_temp_path tmp; proxy_temp_path tmp; fastcgi_temp_path tmp; uwsgi_temp_path tmp; scgi_temp_path tmp;
	server { listen %s; %s }
}`

// sample returns the manual's block in a language, with the test's addresses.
func sample(t *testing.T, language string, addresses map[string]string) string {
	manual, err := os.ReadFile(filepath.Join(testenv.Root(t), "docs", "apps", "gateway.md"))
	require.NoError(t, err)
	_, example, _ := strings.Cut(string(manual), "```"+language)
	example, _, _ = strings.Cut(example, "```")
	for old, replacement := range addresses {
		require.Contains(t, example, old)
		example = strings.ReplaceAll(example, old, replacement)
	}
	return example
}

// startNginx runs the manual's own example, and returns a client of it.
func startNginx(t *testing.T, r *servertest.Realm, service string) *servertest.Client {
	nginx, dir := testenv.Need(t, "nginx", "nginx-light"), t.TempDir()
	example := sample(t, "nginx", map[string]string{
		"http://127.0.0.1:9000": service, "http://127.0.0.1:8080": "http://" + r.Address, "acme.example.com": r.Host,
	})
	require.Equal(t, 2, strings.Count(example, "proxy_pass "))

	// nginx inherits the listening socket, so there is no port to race for or wait on.
	listener, err := net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)})
	require.NoError(t, err)
	defer listener.Close()
	socket, err := listener.File()
	require.NoError(t, err)
	defer socket.Close()
	address := listener.Addr().String()
	require.NoError(t, os.WriteFile(filepath.Join(dir, "nginx.conf"), fmt.Appendf(nil, nginxConfig, address, example), 0o600))
	cmd := exec.Command(nginx, "-p", dir, "-c", "nginx.conf", "-e", "stderr")
	cmd.Env, cmd.ExtraFiles, cmd.Stderr = []string{"NGINX=3;"}, []*os.File{socket}, t.Output()
	require.NoError(t, cmd.Start())
	t.Cleanup(func() {
		_ = cmd.Process.Signal(syscall.SIGTERM)
		_ = cmd.Wait()
	})
	return servertest.NewClient(t, address, "http://jobs.example.com")
}

func TestBehindNginx(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		service := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
			fmt.Fprint(w, req.Header.Values("X-Auth-Subject"), req.Header.Values("X-Tenant-Id"), req.Header.Values("Authorization"))
		}))
		defer service.Close()
		proxy := startNginx(t, r, service.URL)
		oauthtest.AddJobs(t, r)
		worker := oauthtest.RegisterWorker(t, r, servertest.JSON{"ClientId": "worker"})
		token, seen := worker.Own(), "[worker] ["+r.Slug+"] []"

		assert.Equal(t, "Bearer", proxy.Get("/jobs").Expect(http.StatusUnauthorized).Header.Get("WWW-Authenticate"))
		proxy.WithBearer(worker.Own("scope", "jobs:write")).Get("/jobs?scope=jobs:write").Expect(http.StatusForbidden)
		proxy.WithBearer(token).WithHeader("X-Tenant-Id", "globex").Get("/jobs").Expect(http.StatusUnauthorized)
		assert.Equal(t, seen, proxy.WithBearer(token).WithHeader("X-Auth-Subject", "admin").Post("/jobs?page=2", "{}").Expect(http.StatusOK).Body)

		key := oauthtest.NewProofKey(t)
		bound := worker.Proving(key, "token").Own()
		proving := func(method, path string) *servertest.Client {
			return proxy.WithHeader("Authorization", "DPoP "+bound).WithHeader("DPoP", key.Proof(method, "https://jobs.example.com"+path, bound))
		}
		once := proving("DELETE", "/jobs/7")
		assert.Equal(t, seen, once.Delete("/jobs/7?force=1").Expect(http.StatusOK).Body)
		once.Delete("/jobs/7").Expect(http.StatusUnauthorized)
		proving("GET", "/jobs/7").Delete("/jobs/7").Expect(http.StatusUnauthorized)
		proving("DELETE", "/jobs/7").WithHeader("X-Forwarded-Uri", "/jobs/7").Delete("/jobs/8").Expect(http.StatusUnauthorized)

		var roles []string
		for i := range 100 {
			roles = append(roles, fmt.Sprintf("%0200d", i))
		}
		busy := oauthtest.RegisterWorker(t, r, servertest.JSON{"ServiceRoles": roles})
		proxy.WithBearer(busy.Own()).Get("/jobs").Expect(http.StatusOK)

		worker.Call("revoke", "token", token).Expect(http.StatusOK)
		proxy.WithBearer(token).Get("/jobs").Expect(http.StatusUnauthorized)
	})
}
