package settings

import (
	"bytes"
	"cmp"
	"context"
	"net"
	"net/mail"
	"slices"

	"realmgate/internal/hostname"
	"realmgate/internal/mailer"
	"realmgate/internal/outbound"
	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/rbac"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const (
	smtpPurpose       = "smtp-password"
	maxPasswordLength = 4096
)

// SMTP is the realm's own mail server and sender. Without a Host, the realm uses
// the deployment's.
type SMTP struct {
	Host        string
	Port        int
	Security    mailer.Security
	Username    string
	HasPassword bool
	FromAddress string
	FromName    string
	HeloName    string

	OAuthTokenURL        string `json:"OAuthTokenUrl"`
	OAuthClientID        string `json:"OAuthClientId"`
	OAuthScope           string
	HasOAuthRefreshToken bool
}

// SMTPPatch changes the fields that it names. An empty Host removes the server.
type SMTPPatch struct {
	Host        *string
	Port        *int             `doc:"0 means the usual port."`
	Security    *mailer.Security `doc:"starttls (the default), tls or none."`
	Username    *string
	Password    *string `writeOnly:"true" doc:"Never returned. It must be sent again when the server or the user name changes."`
	HasPassword *bool   `doc:"Ignored, so that what was read can be sent back."`
	FromAddress *string
	FromName    *string `doc:"Defaults to the realm's name."`
	HeloName    *string `doc:"The name that greets the server. Defaults to the node's if it has a domain, or else to the sender's domain."`

	OAuthTokenURL        *string `json:"OAuthTokenUrl" doc:"Signs in by XOAUTH2. Password is then the OAuth client's secret."`
	OAuthClientID        *string `json:"OAuthClientId"`
	OAuthScope           *string `doc:"For client credentials. Microsoft 365 needs none."`
	OAuthRefreshToken    *string `writeOnly:"true" doc:"Used in place of client credentials, as Google needs. Never returned."`
	HasOAuthRefreshToken *bool   `doc:"Ignored, so that what was read can be sent back."`
}

type storedSMTP struct {
	SMTP
	SealedPassword     []byte
	SealedRefreshToken []byte
}

// MailServer returns the realm's own server, which dials only where the guard
// allows, and its sender. The server is nil if the realm has none, or one that
// has a user name and still lacks its password, and so would refuse every mail.
func (s *Service) MailServer(ctx context.Context) (*mailer.SMTP, mail.Address, error) {
	stored, err := s.smtp.Get(ctx)
	if err != nil || stored.Host == "" || (stored.Username != "" && !stored.HasPassword) {
		return nil, mail.Address{}, err
	}
	server := &mailer.SMTP{
		Host: stored.Host, Port: stored.Port, Security: stored.Security, Username: stored.Username, Hello: stored.HeloName,
		Dial: s.guard.DialContext,
	}
	if stored.HasPassword {
		key, err := tenancy.Key(ctx)
		if err != nil {
			return nil, mail.Address{}, err
		}
		password, err := key.Open(smtpPurpose, stored.SealedPassword)
		if err != nil {
			return nil, mail.Address{}, err
		}
		server.Password = string(password)
	}
	if stored.OAuthTokenURL != "" {
		if err := s.useOAuth(ctx, server, stored); err != nil {
			return nil, mail.Address{}, err
		}
	}
	return server, mail.Address{Name: stored.FromName, Address: stored.FromAddress}, nil
}

// MayRouteMail refuses all but full admins. Whoever chooses the server, or the
// sender that bounces go to, can read every reset link and so take over any account.
func MayRouteMail(ctx context.Context) error {
	if rbac.RequireHeld(ctx, rbac.Registered(tenancy.Current(ctx))) != nil {
		return problem.Forbidden("Auth.Escalation", "Only a System Admin can change the mail server or sender, since password reset links pass through them.")
	}
	return nil
}

func (s *Service) applySMTP(ctx context.Context, p SMTPPatch, stored *storedSMTP) error {
	old := stored.SMTP
	set(&stored.Host, p.Host)
	set(&stored.Port, p.Port)
	set(&stored.Security, p.Security)
	set(&stored.Username, p.Username)
	set(&stored.FromAddress, p.FromAddress)
	set(&stored.FromName, p.FromName)
	set(&stored.HeloName, p.HeloName)
	set(&stored.OAuthTokenURL, p.OAuthTokenURL)
	set(&stored.OAuthClientID, p.OAuthClientID)
	set(&stored.OAuthScope, p.OAuthScope)
	if stored.SMTP == old && p.Password == nil && p.OAuthRefreshToken == nil {
		return nil
	}
	if err := cmp.Or(MayRouteMail(ctx), rbac.RequireRecentSignIn(ctx)); err != nil {
		return err
	}
	if stored.Host = text.Clean(stored.Host); stored.Host == "" && old.Host != "" {
		*stored = storedSMTP{}
		return nil
	}
	if p.Port == nil && stored.Port == old.Security.DefaultPort() {
		stored.Port = 0 // the usual port follows the kind of connection
	}
	if err := s.cleanSMTP(ctx, &stored.SMTP); err != nil {
		return err
	}
	return problem.Join(stored.setPassword(ctx, p.Password, old), stored.setRefreshToken(ctx, p.OAuthRefreshToken, old))
}

func (s *Service) cleanSMTP(ctx context.Context, m *SMTP) error {
	m.Security = cmp.Or(m.Security, mailer.StartTLS)
	m.Port = cmp.Or(m.Port, m.Security.DefaultPort())
	mistakes := []error{
		text.Email("Smtp.FromAddress", &m.FromAddress),
		text.Line("Smtp.FromName", "The sender's name", &m.FromName, maxNameLength),
		text.Line("Smtp.Username", "The user name", &m.Username, 254),
	}
	if host, err := outbound.ParseHost(m.Host); err != nil {
		mistakes = append(mistakes, invalid("Smtp.Host", "Give the mail server's host name alone, like smtp.example.com."))
	} else if err := s.guard.CheckURL("https://" + net.JoinHostPort(host.String(), "443")); err != nil {
		mistakes = append(mistakes, invalid("Smtp.Host", "This service may not connect there (%v).", err))
	} else {
		m.Host = host.String()
	}
	if m.Port < 1 || m.Port > 65535 {
		mistakes = append(mistakes, invalid("Smtp.Port", "The port must be between 1 and 65535."))
	}
	if !slices.Contains([]mailer.Security{mailer.StartTLS, mailer.ImplicitTLS, mailer.Plaintext}, m.Security) {
		mistakes = append(mistakes, invalid("Smtp.Security", "Security must be starttls, tls or none."))
	}
	if m.HeloName = text.Clean(m.HeloName); m.HeloName != "" {
		var err error
		if m.HeloName, err = hostname.Normalize(m.HeloName); err != nil {
			mistakes = append(mistakes, invalid("Smtp.HeloName", "Give a host name alone, like mail.example.com."))
		}
	}
	return problem.Join(append(mistakes, s.cleanOAuth(ctx, m)...)...)
}

// movedFrom reports whether a stored secret would now be sent to somebody else.
func (m *storedSMTP) movedFrom(old SMTP) bool {
	return m.Host != old.Host || m.Port != old.Port || m.Security != old.Security || m.Username != old.Username ||
		m.OAuthTokenURL != old.OAuthTokenURL || m.OAuthClientID != old.OAuthClientID || m.OAuthScope != old.OAuthScope
}

func (m *storedSMTP) setPassword(ctx context.Context, password *string, old SMTP) error {
	switch {
	case password == nil && m.Username != "" && m.HasPassword && m.movedFrom(old):
		// Otherwise the stored password could be read by pointing it at another server.
		return invalid("Smtp.Password", "Enter the password again, since the server or the user name has changed.")
	case password == nil && m.Username != "":
		return nil
	case password == nil || *password == "":
		m.HasPassword, m.SealedPassword = false, nil
		return nil
	case m.Username == "":
		return invalid("Smtp.Username", "A password needs a user name.")
	case len(*password) > maxPasswordLength:
		return invalid("Smtp.Password", "The password can have at most %d bytes.", maxPasswordLength)
	}
	key, err := tenancy.Key(ctx)
	if err == nil {
		m.HasPassword, m.SealedPassword = true, key.Seal(smtpPurpose, []byte(*password))
	}
	return err
}

func smtpChanges(before, after storedSMTP) []audit.Change {
	changes := audit.Diff(&before.SMTP, &after.SMTP)
	if !bytes.Equal(before.SealedPassword, after.SealedPassword) {
		changes = append(changes, audit.SecretChanged("Password"))
	}
	if !bytes.Equal(before.SealedRefreshToken, after.SealedRefreshToken) {
		changes = append(changes, audit.SecretChanged("OAuthRefreshToken"))
	}
	for i := range changes {
		changes[i].Field = "Smtp." + changes[i].Field
	}
	return changes
}
