package e2e

import (
	"bufio"
	"encoding/json"
	"fmt"
	"net"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/e2e/nodetest"
	"realmgate/internal/dbpool"
	"realmgate/internal/testenv/smtptest"
)

var inviteLink = regexp.MustCompile(`http\S+/bootstrap\?token=\S+`)

func TestNodesThatBootTogetherSeedOneSystem(t *testing.T) {
	t.Parallel()
	nodetest.Each(t, func(t *testing.T, d *nodetest.Deployment) {
		first, second := d.Launch(), d.Launch()
		first.Await()
		second.Await()
		var listed []struct{ Slug string }
		require.NoError(t, json.Unmarshal([]byte(d.Run("recover", "realm-list", "--json")), &listed))
		require.Equal(t, []struct{ Slug string }{{"system"}}, listed)
		first.Operator().Via(second.Address).Get("/api/admin/realms").Expect(200)
	})
}

func TestSetupLinkLastsUntilThereIsAnAdmin(t *testing.T) {
	t.Parallel()
	nodetest.Each(t, func(t *testing.T, d *nodetest.Deployment) {
		node := d.Start()
		require.Zero(t, node.Stop())
		node.Restart()
		links := inviteLink.FindAllString(node.Stdout(), -1)
		require.Len(t, links, 2)
		require.NotContains(t, node.Logs(), servertest.TokenOf(links[1]))
		node.Client("localhost").Get(links[0]).Expect(400)
		node.Client("localhost").Get(links[1]).Expect(200)

		node.Operator()
		node.Client("localhost").Get(links[1]).Expect(400)
		node.Kill()
		node.Restart()
		require.Len(t, inviteLink.FindAllString(node.Stdout(), -1), 2)
	})
}

func TestProductionHasNoShortcuts(t *testing.T) {
	t.Parallel()
	d := nodetest.New(t, dbpool.SQLite, "ENV=production", "LISTEN=127.0.0.1:0")
	refused := d.Try("", "serve")
	require.NotZero(t, refused.Code)
	require.Contains(t, refused.Stderr, "REALMGATE_MASTER_KEY")

	d.Settings = append(d.Settings, "MASTER_KEY=q83vEjRWeJCrze8SNFZ4kKvN7xI0VniQq83vEjRWeJA=", "PUBLIC_PORT=443")
	node := d.Start()
	require.NotRegexp(t, inviteLink, node.Stdout())
	require.Contains(t, node.Stdout(), "realmgate recover bootstrap-admin --realm system")

	// TLS ends at a proxy that forwards neither scheme nor port.
	d.Run("recover", "realm-add-domain", "--slug", "system", "--domain", "id.example.com")
	link := strings.TrimSpace(d.Run("recover", "bootstrap-admin", "--realm", "system", "--email", "sam@example.com"))
	require.True(t, strings.HasPrefix(link, "https://id.example.com/bootstrap?token="), link)
	accepted := node.Client("id.example.com").WithHeader("Origin", "https://id.example.com").
		Post("/api/account/bootstrap-admin", servertest.JSON{"Token": servertest.TokenOf(link), "Password": servertest.Password}).Expect(200)
	require.Regexp(t, `^__Host-realmgate_session=[\w-]{43}; Path=/; Max-Age=\d+; HttpOnly; Secure; SameSite=Lax$`, accepted.Header.Get("Set-Cookie"))
	require.NotEmpty(t, accepted.Header.Get("Strict-Transport-Security"))
}

func TestDevelopmentMailGoesToTheDataFolder(t *testing.T) {
	t.Parallel()
	d := nodetest.New(t, dbpool.SQLite, "SMTP_URL=")
	link := strings.TrimSpace(d.Run("recover", "bootstrap-admin", "--realm", "system", "--email", "sam@example.com"))
	files, _ := filepath.Glob(filepath.Join(d.Dir, "mail", "*.eml"))
	require.Len(t, files, 1)
	raw, err := os.ReadFile(files[0])
	require.NoError(t, err)
	require.Contains(t, string(raw), link)
}

// inviteFirstAdmin makes a realm and leaves its invite open. A mail whose link was used is not tried again.
func inviteFirstAdmin(operator *servertest.Client, slug, email string) {
	operator.Post("/api/admin/realms", servertest.JSON{
		"Slug": slug, "DisplayName": "Acme", "InitialAdmin": servertest.JSON{"UserName": "admin", "Email": email},
	}).Expect(http.StatusCreated)
}

func TestQueuedMailSurvivesAnOutageAndARestart(t *testing.T) {
	t.Parallel()
	nodetest.Each(t, func(t *testing.T, d *nodetest.Deployment) {
		node := d.Start()
		operator := node.Operator()
		d.Mail.Set(smtptest.RefuseTemporarily)
		inviteFirstAdmin(operator, "acme", "admin@acme.example.com")
		d.Mail.WaitAttempts(t, "admin@acme.example.com", 1)
		require.Zero(t, node.Stop())
		d.Mail.Set(smtptest.Accept)
		node.Restart()
		require.Regexp(t, inviteLink, d.Mail.Wait(t, "admin@acme.example.com").Text)
	})
}

func TestShutdownFinishesARunningRequest(t *testing.T) {
	t.Parallel()
	node := nodetest.New(t, dbpool.SQLite).Start()
	node.Operator()
	conn, err := net.Dial("tcp", node.Address)
	require.NoError(t, err)
	defer conn.Close()
	answers, body := bufio.NewReader(conn), `{"UserName":"operator","Password":"`+servertest.Password+`"}`
	fmt.Fprintf(conn, "POST /api/account/login HTTP/1.1\r\nHost: localhost\r\nExpect: 100-continue\r\nContent-Length: %d\r\n\r\n", len(body))
	started, err := http.ReadResponse(answers, nil)
	require.NoError(t, err)
	require.Equal(t, http.StatusContinue, started.StatusCode)

	require.NoError(t, node.Process.Process.Signal(syscall.SIGTERM))
	require.Eventually(t, func() bool {
		probe, err := net.Dial("tcp", node.Address)
		return err != nil || probe.Close() != nil
	}, 20*time.Second, 10*time.Millisecond, "the listener stays open")
	fmt.Fprint(conn, body)
	finished, err := http.ReadResponse(answers, nil)
	require.NoError(t, err)
	require.Equal(t, http.StatusOK, finished.StatusCode)
}
