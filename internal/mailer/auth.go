package mailer

import (
	"fmt"
	"slices"

	"github.com/wneessen/go-mail/smtp"
)

// credentials signs in with a mechanism that the server offers. go-mail's own
// choice takes a TLS connection from a dial function for an unprotected one,
// and then finds none on most servers.
type credentials struct {
	settings *SMTP
	token    string // with OAuth
	smtp.Auth
}

func (c *credentials) Start(server *smtp.ServerInfo) (string, []byte, error) {
	s := c.settings
	switch unprotected := s.Security == Plaintext; {
	case s.OAuth != nil && slices.Contains(server.Auth, "XOAUTH2"):
		c.Auth = smtp.XOAuth2Auth(s.Username, c.token)
	case s.OAuth != nil:
		return "", nil, fmt.Errorf("the server takes no OAuth token; it offers %q", server.Auth)
	case slices.Contains(server.Auth, "PLAIN"):
		c.Auth = smtp.PlainAuth("", s.Username, s.Password, s.Host, unprotected)
	case slices.Contains(server.Auth, "LOGIN"):
		c.Auth = smtp.LoginAuth(s.Username, s.Password, s.Host, unprotected)
	case slices.Contains(server.Auth, "SCRAM-SHA-256"):
		c.Auth = smtp.ScramSHA256Auth(s.Username, s.Password)
	case slices.Contains(server.Auth, "CRAM-MD5"):
		c.Auth = smtp.CRAMMD5Auth(s.Username, s.Password)
	default:
		return "", nil, fmt.Errorf("the server takes no user name and password; it offers %q", server.Auth)
	}
	return c.Auth.Start(server)
}
