package configs

import (
	"errors"
	"fmt"
	"net/netip"
	"net/url"

	"realmgate/internal/hostname"
	"realmgate/internal/mailer"
)

// mailKeys add to SMTP_URL, which is read before them.
var mailKeys = []key{
	{name: "SMTP_HELO", parse: func(s *Settings, v string) (err error) {
		if s.SMTP == nil {
			return errNoMailServer
		}
		if s.SMTP.Hello, err = hostname.Normalize(v); err != nil {
			return fmt.Errorf("%q is not a host name: %w", v, err)
		}
		return nil
	}},
	oauthKey("SMTP_OAUTH_TOKEN_URL", false, func(o *mailer.OAuth) *string { return &o.TokenURL }),
	oauthKey("SMTP_OAUTH_CLIENT_ID", false, func(o *mailer.OAuth) *string { return &o.ClientID }),
	oauthKey("SMTP_OAUTH_CLIENT_SECRET", true, func(o *mailer.OAuth) *string { return &o.ClientSecret }),
	oauthKey("SMTP_OAUTH_REFRESH_TOKEN", true, func(o *mailer.OAuth) *string { return &o.RefreshToken }),
	oauthKey("SMTP_OAUTH_SCOPE", false, func(o *mailer.OAuth) *string { return &o.Scope }),
}

var errNoMailServer = errors.New("it needs a valid REALMGATE_SMTP_URL")

func oauthKey(name string, secret bool, field func(*mailer.OAuth) *string) key {
	return key{name: name, secret: secret, parse: func(s *Settings, v string) error {
		if s.SMTP == nil {
			return errNoMailServer
		}
		if s.SMTP.OAuth == nil {
			s.SMTP.OAuth = &mailer.OAuth{Tokens: mailer.NewTokens()}
		}
		*field(s.SMTP.OAuth) = v
		return nil
	}}
}

func checkMailOAuth(server *mailer.SMTP) error {
	if server == nil || server.OAuth == nil {
		return nil
	}
	o := server.OAuth
	if o.TokenURL == "" || o.ClientID == "" || o.ClientSecret == "" {
		return errors.New("REALMGATE_SMTP_OAUTH_TOKEN_URL, _CLIENT_ID and _CLIENT_SECRET go together")
	}
	if server.Username == "" || server.Password != "" {
		return errors.New("with OAuth, REALMGATE_SMTP_URL names the mailbox and no password, like smtp://id%40example.com@smtp.example.com")
	}
	u, err := url.Parse(o.TokenURL)
	if err == nil && u.Hostname() != "" {
		address, _ := netip.ParseAddr(u.Hostname())
		if u.Scheme == "https" || u.Scheme == "http" && address.IsLoopback() {
			return nil
		}
	}
	return errors.New("REALMGATE_SMTP_OAUTH_TOKEN_URL must be an https URL")
}
