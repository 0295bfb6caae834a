package e2e

import (
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/e2e/nodetest"
	"realmgate/internal/dbpool"
	"realmgate/internal/web"
	"realmgate/realms/login/logintest"
)

// sendLogin sends one wrong login.
type sendLogin func(visitor *servertest.Client, name string) *servertest.Response

// BenchmarkLoginFlood sends 500 logins at once to one realm, each from its own address,
// while another realm's token endpoint is in use. Each shape of login meets a new
// process. Run it with -benchtime 1x.
func BenchmarkLoginFlood(b *testing.B) {
	const envelope = 100
	asJSON := func(password string) sendLogin {
		return func(visitor *servertest.Client, name string) *servertest.Response {
			return logintest.Try(visitor, name, password)
		}
	}
	largest := strings.Repeat("x", web.SmallBodyBytes-envelope)
	for _, shape := range []struct {
		name    string
		refusal int
		send    sendLogin
	}{
		{"ordinary", http.StatusUnauthorized, asJSON("wrong")},
		{"64KiB-json", http.StatusUnauthorized, asJSON(largest)},
		{"64KiB-form", http.StatusUnauthorized, func(visitor *servertest.Client, name string) *servertest.Response {
			return visitor.Post("/login", url.Values{"username": {name}, "password": {largest}})
		}},
		{"1MiB", http.StatusRequestEntityTooLarge, asJSON(strings.Repeat("x", web.MaxBodyBytes-envelope))},
	} {
		b.Run(shape.name, func(b *testing.B) { floodWithLogins(b, shape.send, shape.refusal) })
	}
}

func floodWithLogins(b *testing.B, send sendLogin, refusal int) {
	const logins, mostMegabytes = 500, 300.0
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
				answer := send(visitor.WithIP(fmt.Sprintf("2001:db8:%x:%x::1", rounds, i)), "user"+strconv.Itoa(i))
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
				require.Equal(b, logins, statuses[refusal]+statuses[503], statuses)
				shed, rounds = shed+statuses[503], rounds+1
			case <-time.After(10 * time.Millisecond):
			}
		}
	}
	b.ReportMetric(float64(shed)/float64(rounds), "503s/op")
	b.ReportMetric(float64(slowest.Milliseconds()), "slowest-token-ms")

	peak, known := nodetest.PeakMegabytes(node.Process.Process)
	if !known {
		b.Skip("peak memory is read from /proc")
	}
	b.ReportMetric(peak, "peak-MB")
	require.Less(b, peak, mostMegabytes)
}
