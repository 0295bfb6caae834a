package mailer_test

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"io"
	"log"
	"net"
	"net/http/httptest"
	"net/mail"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/emersion/go-sasl"
	"github.com/emersion/go-smtp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/internal/mailer"
	"realmgate/internal/testenv/smtptest"
)

var link = "https://acme.example.com/bootstrap?token=AB" + strings.Repeat("c", 90)

func message(greeting string) mailer.Message {
	return mailer.Message{
		ID: "m1", From: mail.Address{Name: `Acme "ID"`, Address: "id@example.com"}, To: "sam+ops@example.com",
		Subject: greeting, Text: greeting + "\n.\n" + link + "\n", HTML: `<a href="` + link + `">` + greeting + "</a>\n",
	}
}

func assertIntact(t *testing.T, sent mailer.Message, got smtptest.Mail) {
	t.Helper()
	assert.Equal(t, []string{sent.From.Name, sent.To, sent.Subject, sent.Text, sent.HTML},
		[]string{got.FromName, got.To, got.Subject, got.Text, got.HTML})
}

func TestFolderKeepsLinksWhole(t *testing.T) {
	for _, greeting := range []string{"Hello", "Grüße 🧾"} {
		dir, sent := filepath.Join(t.TempDir(), "mail"), message(greeting)
		require.NoError(t, mailer.Folder(dir).Send(t.Context(), sent))
		files, _ := filepath.Glob(dir + "/*")
		require.Len(t, files, 1)
		raw, err := os.ReadFile(files[0])
		require.NoError(t, err)
		assert.Contains(t, string(raw), "\r\n"+link+"\r\n")
		got, err := smtptest.Parse(raw)
		require.NoError(t, err)
		assertIntact(t, sent, got)
	}
}

func TestSMTP(t *testing.T) {
	server := smtptest.New(t)
	sender, err := mailer.ParseURL(server.URL())
	require.NoError(t, err)
	for _, sent := range []mailer.Message{message("Hello"), message("Grüße 🧾")} {
		require.NoError(t, sender.Send(t.Context(), sent))
		assertIntact(t, sent, server.Wait(t, sent.To))
	}

	sent := message("Hello\r\nBcc: kim@example.com")
	require.NoError(t, sender.Send(t.Context(), sent))
	header, _, _ := strings.Cut(server.Wait(t, sent.To).Raw, "\r\n\r\n")
	assert.NotContains(t, header, "\nBcc:")

	for behavior, permanent := range map[smtptest.Behavior]bool{smtptest.RefuseTemporarily: false, smtptest.RefusePermanently: true} {
		server.Set(behavior)
		err := sender.Send(t.Context(), sent)
		require.Error(t, err)
		assert.Equal(t, permanent, mailer.Permanent(err))
	}

	server.Set(smtptest.Stall)
	ctx, cancel := context.WithCancel(t.Context())
	result := make(chan error)
	go func() { result <- sender.Send(ctx, sent) }()
	server.WaitAttempts(t, sent.To, 6)
	cancel()
	require.Error(t, <-result)

	sender.Security = mailer.StartTLS
	assert.ErrorContains(t, sender.Send(t.Context(), sent), "does not support STARTTLS")
}

// guardedSession takes mail only from a client that has signed in.
type guardedSession struct{ signedIn bool }

func (*guardedSession) AuthMechanisms() []string { return []string{sasl.Plain} }
func (s *guardedSession) Auth(string) (sasl.Server, error) {
	return sasl.NewPlainServer(func(_, name, password string) error {
		if s.signedIn = name == "id@example.com" && password == "p@ss/word"; !s.signedIn {
			return errors.New("wrong password")
		}
		return nil
	}), nil
}

func (s *guardedSession) Mail(string, *smtp.MailOptions) error {
	if !s.signedIn {
		return smtp.ErrAuthRequired
	}
	return nil
}
func (*guardedSession) Rcpt(string, *smtp.RcptOptions) error { return nil }
func (*guardedSession) Data(io.Reader) error                 { return nil }
func (*guardedSession) Reset()                               {}
func (*guardedSession) Logout() error                        { return nil }

func TestAuthentication(t *testing.T) {
	certified := httptest.NewTLSServer(nil)
	certified.Close()
	roots := x509.NewCertPool()
	roots.AddCert(certified.Certificate())

	for _, kind := range []string{"smtps://HOST", "smtp://HOST", "smtp://HOST?tls=none"} {
		t.Run(kind, func(t *testing.T) {
			sender, err := mailer.ParseURL(strings.Replace(kind, "HOST", "id%40example.com:p%40ss%2Fword@example.com", 1))
			require.NoError(t, err)
			server := smtp.NewServer(smtp.BackendFunc(func(*smtp.Conn) (smtp.Session, error) { return &guardedSession{}, nil }))
			server.TLSConfig = &tls.Config{Certificates: certified.TLS.Certificates}
			server.AllowInsecureAuth, server.ErrorLog = sender.Security == mailer.Plaintext, log.New(io.Discard, "", 0)
			listener, err := net.Listen("tcp", "127.0.0.1:0")
			require.NoError(t, err)
			if sender.Security == mailer.ImplicitTLS {
				listener = tls.NewListener(listener, server.TLSConfig)
			}
			go func() { _ = server.Serve(listener) }()
			defer server.Close()
			sender.Dial = func(context.Context, string, string) (net.Conn, error) {
				return net.Dial("tcp", listener.Addr().String())
			}

			if sender.Security != mailer.Plaintext {
				assert.ErrorContains(t, sender.Send(t.Context(), message("Hello")), "certificate")
			}
			sender.TLS = &tls.Config{RootCAs: roots, ServerName: sender.Host}
			require.NoError(t, sender.Send(t.Context(), message("Hello")))
			sender.Password = "other"
			err = sender.Send(t.Context(), message("Hello"))
			assert.ErrorContains(t, err, "wrong password")
			assert.False(t, mailer.Permanent(err))
		})
	}
}

func TestParseURL(t *testing.T) {
	for raw, port := range map[string]int{"smtps://h": 465, "SMTP://h/": 587, "smtp://h?tls=none": 25, "smtp://[::1]:2525": 2525} {
		sender, err := mailer.ParseURL(raw)
		require.NoError(t, err, raw)
		assert.Equal(t, port, sender.Port, raw)
	}
	for _, raw := range []string{"h:25", "http://u:hunter2@h", "smtps://u:hunter2@h?tls=none", "smtp://u:hunter2@h:0", "smtp://u:hunter2/x@h"} {
		_, err := mailer.ParseURL(raw)
		require.Error(t, err, raw)
		assert.NotContains(t, err.Error(), "hunter2")
	}
}
