package e2e

import (
	"crypto/tls"
	"encoding/pem"
	"errors"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"runtime"
	"testing"
	"time"

	"github.com/emersion/go-sasl"
	"github.com/emersion/go-smtp"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/e2e/nodetest"
	"realmgate/internal/dbpool"
	"realmgate/internal/testenv/smtptest"
)

const submissionPassword = "p@ss/word ä"

// submission is a mail server's session that takes mail only after a sign-in, which
// the server offers only after STARTTLS.
type submission struct {
	signedIn bool
	received chan<- smtptest.Mail
}

func (*submission) AuthMechanisms() []string { return []string{sasl.Plain} }

func (s *submission) Auth(string) (sasl.Server, error) {
	return sasl.NewPlainServer(func(_, name, password string) error {
		if s.signedIn = name == "acme" && password == submissionPassword; !s.signedIn {
			return errors.New("wrong password")
		}
		return nil
	}), nil
}

func (s *submission) Mail(string, *smtp.MailOptions) error {
	if !s.signedIn {
		return smtp.ErrAuthRequired
	}
	return nil
}

func (s *submission) Data(r io.Reader) error {
	raw, readErr := io.ReadAll(r)
	mail, err := smtptest.Parse(raw)
	s.received <- mail
	return errors.Join(readErr, err)
}

func (*submission) Rcpt(string, *smtp.RcptOptions) error { return nil }
func (*submission) Reset()                               {}
func (*submission) Logout() error                        { return nil }

// startSubmission returns the server's port, and the file of the certificate that it shows.
func startSubmission(t *testing.T, received chan<- smtptest.Mail) (port int, certificate string) {
	certified := httptest.NewTLSServer(nil)
	certified.Close()
	certificate = filepath.Join(t.TempDir(), "roots.pem")
	require.NoError(t, os.WriteFile(certificate, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: certified.Certificate().Raw}), 0o600))
	server := smtp.NewServer(smtp.BackendFunc(func(*smtp.Conn) (smtp.Session, error) { return &submission{received: received}, nil }))
	server.TLSConfig, server.ErrorLog = &tls.Config{Certificates: certified.TLS.Certificates}, log.New(io.Discard, "", 0)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(func() { _ = server.Close() })
	return listener.Addr().(*net.TCPAddr).Port, certificate
}

// This takes the binary, as only a new process can be given other root certificates.
func TestARealmSendsThroughItsOwnServerWithStartTLS(t *testing.T) {
	if runtime.GOOS != "linux" {
		t.Skip("SSL_CERT_FILE does not replace the root certificates here")
	}
	received := make(chan smtptest.Mail, 10)
	port, certificate := startSubmission(t, received)
	t.Setenv("SSL_CERT_FILE", certificate)
	node := nodetest.New(t, dbpool.SQLite).Start()
	admin := node.Operator()
	try := func(host, password string) *servertest.Response {
		admin.Patch("/api/admin/settings", servertest.JSON{"Smtp": servertest.JSON{
			"Host": host, "Port": port, "Username": "acme", "Password": password, "FromAddress": "id@acme.example.com",
		}}).Expect(http.StatusOK)
		return admin.Post("/api/admin/settings/test-mail", nil)
	}
	require.Contains(t, try("localhost", submissionPassword).ExpectProblem(http.StatusBadRequest, "Mail.TestFailed").String("detail"), "certificate")
	require.Contains(t, try("127.0.0.1", "other").ExpectProblem(http.StatusBadRequest, "Mail.TestFailed").String("detail"), "wrong password")
	require.Empty(t, received)
	try("127.0.0.1", submissionPassword).Expect(http.StatusOK)
	require.Equal(t, "id@acme.example.com", (<-received).From)

	invited := admin.Post("/api/admin/users", servertest.JSON{"UserName": "kim", "Email": "kim@example.com"}).Expect(http.StatusCreated)
	select {
	case mail := <-received:
		require.Equal(t, invited.String("Invite.MagicLinkUrl"), mail.Link())
	case <-time.After(time.Minute):
		t.Fatal("the invite did not arrive")
	}
	require.Empty(t, node.Mail.Received("kim@example.com"))
	require.NotContains(t, node.Logs(), submissionPassword)
}
