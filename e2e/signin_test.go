package e2e

import (
	"fmt"
	"net/http"
	"net/url"
	"os"
	"regexp"
	"strconv"
	"testing"
	"time"

	"github.com/pquerna/otp/totp"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/e2e/nodetest"
	"realmgate/internal/dbpool"
	"realmgate/realms/login/logintest"
)

func TestRecoverUnlocksAndResetsFactors(t *testing.T) {
	nodetest.Each(t, func(t *testing.T, d *nodetest.Deployment) {
		node := d.Start()
		nodes := []*nodetest.Node{node, node}
		if d.Setting("DATABASE_URL") != "" {
			nodes[1] = d.Start()
		}
		acme := node.NewRealm(node.Operator(), "acme")
		setup := acme.Admin.Post("/api/account/factors/totp-setup", nil).Expect(200)
		code, err := totp.GenerateCode(setup.String("Secret"), time.Now())
		require.NoError(t, err)
		acme.Admin.Post("/api/account/factors", servertest.JSON{"Ceremony": setup.String("Ceremony"), "Code": code}).Expect(201)
		signIn := func(i int, password string) *servertest.Response {
			return logintest.Try(nodes[i%2].Client(acme.Host), "admin", password)
		}

		require.Equal(t, map[int]int{401: 5, 429: 1}, logintest.Together(6, func(i int) *servertest.Response { return signIn(i, "wrong") }), "the nodes count together")
		signIn(1, servertest.Password).Expect(429)
		unknown := d.Try("", "recover", "unlock", "--realm", "acme", "--username", "nobody")
		require.NotZero(t, unknown.Code)
		require.Contains(t, unknown.Stderr, "no such user")
		require.Equal(t, "admin is unlocked.\n", d.Run("recover", "unlock", "--realm", "acme", "--user", "Admin"))
		require.Equal(t, true, signIn(1, servertest.Password).Expect(200).Value("RequiresMfa"))

		d.Run("recover", "reset-2fa", "--realm", "acme", "--email", "admin@acme.example.com")
		acme.Admin.Get("/api/account/me").Expect(401)
		acme.Admin.SignIn("admin", servertest.Password)
	})
}

// BenchmarkLoginFlood sends 500 logins at once to one realm, each from its own address,
// while another realm's token endpoint is in use. Run it with -benchtime 1x.
func BenchmarkLoginFlood(b *testing.B) {
	const logins, mostMegabytes = 500, 300
	node := nodetest.New(b, dbpool.SQLite, "TRUSTED_PROXIES=127.0.0.1/32").Start()
	operator := node.Operator()
	flooded, calm := node.NewRealm(operator, "flooded"), node.NewRealm(operator, "calm")
	clientSecret := calm.Admin.Post("/api/admin/clients", servertest.JSON{
		"ClientId": "service", "Name": "Service", "Type": "confidential", "GrantTypes": []string{"client_credentials"},
	}).Expect(201).String("ClientSecret")
	service, visitor := node.Client(calm.Host), node.Client(flooded.Host)

	var slowest time.Duration
	var shed, rounds int
	for b.Loop() {
		flood := make(chan map[int]int)
		go func() {
			flood <- logintest.Together(logins, func(i int) *servertest.Response {
				answer := logintest.Try(visitor.WithIP(fmt.Sprintf("2001:db8:%x:%x::1", rounds, i)), "user"+strconv.Itoa(i), "wrong")
				if answer.Status == http.StatusServiceUnavailable && answer.Header.Get("Retry-After") == "" {
					b.Error("a 503 has no Retry-After")
				}
				return answer
			})
		}()
		for statuses := map[int]int(nil); statuses == nil; {
			start := time.Now()
			service.Post("/connect/token", url.Values{"grant_type": {"client_credentials"}, "client_id": {"service"}, "client_secret": {clientSecret}}).Expect(200)
			slowest = max(slowest, time.Since(start))
			select {
			case statuses = <-flood:
				require.Equal(b, logins, statuses[401]+statuses[503], statuses)
				shed, rounds = shed+statuses[503], rounds+1
			case <-time.After(10 * time.Millisecond):
			}
		}
	}
	b.ReportMetric(float64(shed)/float64(rounds), "503s/op")
	b.ReportMetric(float64(slowest.Milliseconds()), "slowest-token-ms")

	status, err := os.ReadFile(fmt.Sprintf("/proc/%d/status", node.Process.Process.Pid))
	if err != nil {
		b.Skip("peak memory is read from /proc")
	}
	kilobytes, err := strconv.Atoi(regexp.MustCompile(`VmHWM:\s*(\d+)`).FindStringSubmatch(string(status))[1])
	require.NoError(b, err)
	b.ReportMetric(float64(kilobytes)/1024, "peak-MB")
	require.Less(b, kilobytes/1024, mostMegabytes)
}
