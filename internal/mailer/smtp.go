package mailer

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/textproto"
	"net/url"
	"os"
	"strconv"
	"strings"
	"time"

	"github.com/wneessen/go-mail"
	"github.com/wneessen/go-mail/smtp"
)

// SendTimeout bounds one delivery from dial to quit.
const SendTimeout = 20 * time.Second

// Security is how the connection to an SMTP server is protected.
type Security string

// The kinds of Security. StartTLS never falls back to plain text.
const (
	ImplicitTLS Security = "tls"
	StartTLS    Security = "starttls"
	Plaintext   Security = "none"
)

// DefaultPort returns the usual port for this kind of connection.
func (s Security) DefaultPort() int {
	switch s {
	case ImplicitTLS:
		return 465
	case StartTLS:
		return 587
	default:
		return 25
	}
}

// DialFunc opens a TCP connection.
type DialFunc func(ctx context.Context, network, address string) (net.Conn, error)

// SMTP is a Sender that delivers to one server.
type SMTP struct {
	Host     string
	Port     int
	Security Security
	Username string
	Password string
	// OAuth, if set, signs Username in by XOAUTH2 and never by Password.
	OAuth *OAuth
	// Hello is the name for EHLO. It defaults to the machine's if that has a domain, or else to the sender's domain.
	Hello string
	// Dial defaults to a plain dialer.
	Dial DialFunc
	// TLS defaults to verifying Host against the system's roots.
	TLS *tls.Config
}

// ParseURL reads smtps://, smtp:// (STARTTLS) or smtp://…?tls=none. Its errors
// never quote the URL, which may hold a password.
func ParseURL(raw string) (*SMTP, error) {
	u, err := url.Parse(raw)
	if err != nil || u.Hostname() == "" {
		return nil, errors.New("expected a URL like smtp://user:password@host:587")
	}
	s := &SMTP{Host: u.Hostname(), Username: u.User.Username()}
	s.Password, _ = u.User.Password()
	switch u.Scheme + "?" + u.RawQuery {
	case "smtps?":
		s.Security = ImplicitTLS
	case "smtp?":
		s.Security = StartTLS
	case "smtp?tls=none":
		s.Security = Plaintext
	default:
		return nil, errors.New("expected smtps://, smtp:// or smtp://…?tls=none")
	}
	s.Port = s.Security.DefaultPort()
	if u.Port() != "" {
		if s.Port, err = strconv.Atoi(u.Port()); err != nil || s.Port < 1 || s.Port > 65535 {
			return nil, errors.New("the port must be between 1 and 65535")
		}
	}
	return s, nil
}

// Send delivers one message over a connection of its own.
func (s *SMTP) Send(ctx context.Context, m Message) error {
	msg, err := m.build(mail.EncodingQP)
	if err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(ctx, SendTimeout)
	defer cancel()
	conn, err := s.open(ctx, m.From.Address)
	if err != nil {
		return judge(opening, err)
	}
	// The reply to the message decides. A server that then hangs up has still taken it.
	defer func() { _ = conn.Quit() }()
	return transmit(conn, msg)
}

// open connects, greets and signs in.
func (s *SMTP) open(ctx context.Context, from string) (*smtp.Client, error) {
	options := s.options(ctx, from)
	if s.Username != "" {
		signIn := &credentials{settings: s}
		if s.OAuth != nil {
			var err error
			if signIn.token, err = s.OAuth.token(ctx); err != nil {
				return nil, err
			}
		}
		options = append(options, mail.WithSMTPAuthCustom(signIn))
	}
	client, err := mail.NewClient(s.Host, options...)
	if err != nil {
		return nil, fmt.Errorf("SMTP settings: %w", err)
	}
	conn, err := client.DialToSMTPClientWithContext(ctx)
	if _, refused := errors.AsType[*textproto.Error](err); refused && s.OAuth != nil {
		s.OAuth.forgetToken() // it may have been revoked
	}
	return conn, err
}

func (s *SMTP) hello(from string) string {
	if s.Hello != "" {
		return s.Hello
	}
	machine, _ := os.Hostname()
	_, domain, _ := strings.Cut(withASCIIDomain(from), "@")
	if strings.Contains(machine, ".") || domain == "" {
		return cmp.Or(machine, "localhost")
	}
	return domain
}

// transmit speaks for itself, since go-mail's errors hide the server's reply.
func transmit(conn *smtp.Client, msg *mail.Msg) error {
	from, err := msg.GetSender(false)
	if err != nil {
		return err
	}
	to, err := msg.GetRecipients()
	if err != nil {
		return err
	}
	if international, _ := conn.Extension("SMTPUTF8"); !international && !isASCII(from+to[0]) {
		// 553 5.6.7 is what RFC 6531 has a server answer to such an address.
		return &Refusal{Code: 553, Text: "5.6.7 The server takes no address with special letters before the @", OfMail: isASCII(from)}
	}
	if err := conn.Mail(from); err != nil {
		return judge(opening, err)
	}
	if err := conn.Rcpt(to[0]); err != nil {
		return judge(naming, err)
	}
	body, err := conn.Data()
	if err != nil {
		return judge(sending, err)
	}
	if _, err := msg.WriteTo(body); err != nil {
		return err
	}
	return judge(sending, body.Close())
}

func (s *SMTP) options(ctx context.Context, from string) []mail.Option {
	tlsConfig := s.TLS
	if tlsConfig == nil {
		tlsConfig = &tls.Config{ServerName: s.Host, MinVersion: tls.VersionTLS12}
	}
	policy := mail.NoTLS
	if s.Security == StartTLS {
		policy = mail.TLSMandatory
	}
	return []mail.Option{
		mail.WithHELO(s.hello(from)),
		mail.WithPort(s.Port), mail.WithTLSPolicy(policy), mail.WithTLSConfig(tlsConfig), mail.WithTimeout(SendTimeout),
		mail.WithDialContextFunc(func(context.Context, string, string) (net.Conn, error) { return s.dial(ctx, tlsConfig) }),
	}
}

// dial ties the whole conversation to ctx; go-mail applies it to the dial only.
// Given a dial function, go-mail also leaves implicit TLS to it.
func (s *SMTP) dial(ctx context.Context, tlsConfig *tls.Config) (net.Conn, error) {
	dial := s.Dial
	if dial == nil {
		dial = (&net.Dialer{}).DialContext
	}
	conn, err := dial(ctx, "tcp", net.JoinHostPort(s.Host, strconv.Itoa(s.Port)))
	if err != nil {
		return nil, err
	}
	context.AfterFunc(ctx, func() { _ = conn.Close() })
	if s.Security == ImplicitTLS {
		return tls.Client(conn, tlsConfig), nil
	}
	return conn, nil
}
