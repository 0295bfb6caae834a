package console_test

import (
	"errors"
	"fmt"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync"
	"testing"

	"github.com/emersion/go-sasl"
	"github.com/emersion/go-smtp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
)

// oauthMailHost is a token endpoint, and an SMTP server that takes only its newest token.
type oauthMailHost struct {
	tokenURL string
	port     int

	mu        sync.Mutex
	grants    []url.Values
	valid     string
	greetings []string // of the sessions that delivered a mail
}

func newOAuthMailHost(t *testing.T) *oauthMailHost {
	h := &oauthMailHost{}
	tokens := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		h.mu.Lock()
		defer h.mu.Unlock()
		w.Header().Set("Content-Type", "application/json")
		if r.FormValue("client_id") != "mailer" || r.FormValue("client_secret") != "client-secret" {
			w.WriteHeader(http.StatusUnauthorized)
			_, _ = io.WriteString(w, `{"error": "invalid_client", "error_description": "The secret has expired.", "trace": "private"}`)
			return
		}
		h.grants = append(h.grants, r.PostForm)
		h.valid = fmt.Sprint("token-", len(h.grants))
		_, _ = fmt.Fprintf(w, `{"access_token": %q, "token_type": "Bearer", "expires_in": 3600}`, h.valid)
	}))
	t.Cleanup(tokens.Close)
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	server := smtp.NewServer(smtp.BackendFunc(func(c *smtp.Conn) (smtp.Session, error) { return &oauthSession{host: h, conn: c}, nil }))
	server.AllowInsecureAuth, server.ErrorLog = true, log.New(io.Discard, "", 0)
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(func() { _ = server.Close() })
	h.tokenURL, h.port = tokens.URL, listener.Addr().(*net.TCPAddr).Port
	return h
}

func (h *oauthMailHost) seen() (grants []url.Values, greetings []string) {
	h.mu.Lock()
	defer h.mu.Unlock()
	return h.grants, h.greetings
}

type oauthSession struct {
	host              *oauthMailHost
	conn              *smtp.Conn
	signedIn, refused bool
}

func (*oauthSession) AuthMechanisms() []string             { return []string{"PLAIN", "XOAUTH2"} }
func (*oauthSession) Reset()                               {}
func (*oauthSession) Logout() error                        { return nil }
func (*oauthSession) Rcpt(string, *smtp.RcptOptions) error { return nil }

func (s *oauthSession) Auth(mechanism string) (sasl.Server, error) {
	if mechanism != "XOAUTH2" {
		return nil, errors.New("passwords are turned off")
	}
	return s, nil
}

// Next refuses as Google does: with a challenge first, which the client must answer.
func (s *oauthSession) Next(response []byte) (challenge []byte, done bool, err error) {
	s.host.mu.Lock()
	defer s.host.mu.Unlock()
	if s.refused {
		return nil, true, smtp.ErrAuthFailed
	}
	if s.signedIn = string(response) == "user=id@example.com\x01auth=Bearer "+s.host.valid+"\x01\x01"; s.signedIn {
		return nil, true, nil
	}
	s.refused = true
	return []byte(`{"status": "401"}`), false, nil
}

func (s *oauthSession) Mail(string, *smtp.MailOptions) error {
	if !s.signedIn {
		return smtp.ErrAuthRequired
	}
	return nil
}

func (s *oauthSession) Data(r io.Reader) error {
	_, err := io.Copy(io.Discard, r)
	s.host.mu.Lock()
	defer s.host.mu.Unlock()
	s.host.greetings = append(s.host.greetings, s.conn.Hostname())
	return err
}

func sendTestMail(r *servertest.Realm) *servertest.Response {
	return r.Admin.Post("/api/admin/settings/test-mail", servertest.JSON{"To": "sam@example.com"})
}

func TestARealmsMailServerWithOAuth(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		host := newOAuthMailHost(t)
		change := func(fields servertest.JSON) *servertest.Response {
			return r.Admin.Patch("/api/admin/settings", servertest.JSON{"Smtp": fields})
		}
		r.Admin.Open("/admin/settings/mail").Submit("Save", url.Values{
			"Smtp.Host": {"127.0.0.1"}, "Smtp.Port": {fmt.Sprint(host.port)}, "Smtp.Security": {"none"}, "Smtp.Username": {"id@example.com"},
			"Smtp.Password": {"client-secret"}, "Smtp.FromAddress": {"id@example.com"}, "Smtp.HeloName": {"mail.example.com"},
			"Smtp.OAuthTokenUrl": {host.tokenURL}, "Smtp.OAuthClientId": {"mailer"}, "Smtp.OAuthScope": {"send"},
		}).Expect(http.StatusOK)
		sendTestMail(r).Expect(http.StatusOK)
		sendTestMail(r).Expect(http.StatusOK)
		grants, greetings := host.seen()
		require.Len(t, grants, 1, "the token is kept")
		assert.Equal(t, []string{"client_credentials", "send"}, []string{grants[0].Get("grant_type"), grants[0].Get("scope")})
		assert.Equal(t, []string{"mail.example.com", "mail.example.com"}, greetings)

		host.mu.Lock()
		host.valid = "another"
		host.mu.Unlock()
		assert.Contains(t, sendTestMail(r).ExpectProblem(http.StatusBadRequest, "Mail.TestFailed").String("detail"), "535")
		sendTestMail(r).Expect(http.StatusOK)

		saved := change(servertest.JSON{"OAuthRefreshToken": "long-lived", "HeloName": ""}).Expect(http.StatusOK)
		assert.Equal(t, true, saved.Value("Smtp.HasOAuthRefreshToken"))
		sendTestMail(r).Expect(http.StatusOK)
		grants, greetings = host.seen()
		assert.Equal(t, "long-lived", grants[len(grants)-1].Get("refresh_token"))
		assert.Contains(t, greetings[len(greetings)-1], ".", "a bare host name is refused by many servers")
		for _, path := range []string{"/api/admin/settings", "/api/admin/audit", "/api/admin/export/manifest", "/admin/settings/mail"} {
			assert.NotRegexp(t, "long-lived|client-secret", string(r.Admin.Get(path).Expect(http.StatusOK).Body), path)
		}

		// Neither secret can be sent elsewhere by somebody who doesn't know it.
		elsewhere := host.tokenURL + "/elsewhere"
		assert.Equal(t, "Smtp.Password", change(servertest.JSON{"OAuthTokenUrl": elsewhere}).Expect(400).String("errors.0.field"))
		assert.Equal(t, "Smtp.Password", change(servertest.JSON{"OAuthTokenUrl": ""}).Expect(400).String("errors.0.field"))
		assert.Equal(t, "Smtp.OAuthRefreshToken",
			change(servertest.JSON{"OAuthTokenUrl": elsewhere, "Password": "guess"}).Expect(400).String("errors.0.field"))

		change(servertest.JSON{"Password": "expired"}).Expect(http.StatusOK)
		detail := sendTestMail(r).ExpectProblem(http.StatusBadRequest, "Mail.TestFailed").String("detail")
		assert.True(t, strings.HasSuffix(detail, "401 invalid_client The secret has expired."), detail)
	})
}

func TestTheSharedMailServerWithOAuth(t *testing.T) {
	host := newOAuthMailHost(t)
	d := servertest.New(t, dbpool.SQLite, fmt.Sprintf("SMTP_URL=smtp://id%%40example.com@127.0.0.1:%d?tls=none", host.port),
		"SMTP_OAUTH_TOKEN_URL="+host.tokenURL, "SMTP_OAUTH_CLIENT_ID=mailer", "SMTP_OAUTH_CLIENT_SECRET=client-secret", "SMTP_HELO=id.example.com")
	sendTestMail(d.NewRealm(t)).Expect(http.StatusOK)
	_, greetings := host.seen()
	assert.Contains(t, greetings, "id.example.com")
}
