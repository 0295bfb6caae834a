package gateway_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/internal/testenv"
	"realmgate/oauth/oauthtest"
)

func TestBehindCaddy(t *testing.T) {
	program, caddy := testenv.NeedFromConda(t, "caddy"), testenv.NewProgram(t)
	r := servertest.Shared(t, dbpool.SQLite).NewRealm(t)
	service := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
		fmt.Fprintf(w, "%s|%s|%s", req.Header.Get("X-Auth-Subject"), req.Header.Get("X-Auth-Roles"), req.Header.Get("X-Auth-Email"))
	}))
	defer service.Close()
	example := sample(t, "caddyfile", map[string]string{
		"127.0.0.1:9000": service.Listener.Addr().String(), "https://acme.example.com": "http://" + r.Address, " acme.example.com": " " + r.Host,
	})
	_, port, _ := strings.Cut(caddy.Address, ":")
	config := "{\nadmin off\nauto_https off\npersist_config off\n}\nhttp://:" + port + " {\nbind 127.0.0.1\n" + example + "}\n"
	caddy.Serve(program, "run", "--config", caddy.Write("Caddyfile", config))

	oauthtest.AddJobs(t, r)
	plain := oauthtest.RegisterWorker(t, r, servertest.JSON{"ClientId": "plain"})
	night := oauthtest.RegisterWorker(t, r, servertest.JSON{"ClientId": "night", "ServiceRoles": []string{"late"}})
	caller := servertest.NewClient(t, caddy.Address, "http://jobs.example.com").
		WithHeader("X-Auth-Roles", "admin").WithHeader("X-Auth-Email", "a@example.com")
	caller.Get("/jobs").Expect(http.StatusUnauthorized)
	require.Equal(t, "plain||", caller.WithBearer(plain.Own()).Get("/jobs").Body)
	require.Equal(t, "night|late|", caller.WithBearer(night.Own()).Get("/jobs").Body)
}
