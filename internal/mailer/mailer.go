// Package mailer hands messages to an SMTP server, or writes them to a folder.
package mailer

import (
	"context"
	"fmt"
	netmail "net/mail"
	"os"
	"path/filepath"
	"strings"
	"time"
	"unicode"

	"github.com/wneessen/go-mail"
	"golang.org/x/net/idna"
)

// Message is one mail, with a text and an HTML body.
type Message struct {
	// ID stays the same over retries, so that a receiver can spot a repeat.
	ID      string
	From    netmail.Address
	To      string
	Subject string
	Text    string
	HTML    string
}

// Sender delivers messages.
type Sender interface {
	Send(ctx context.Context, m Message) error
}

// Folder is a Sender that writes each message to an .eml file.
type Folder string

// Send writes the file under a temporary name first, so that a reader never
// sees half a message.
func (f Folder) Send(_ context.Context, m Message) error {
	// Unencoded bodies keep a link in one piece for whoever opens the file as text.
	msg, err := m.build(mail.NoEncoding)
	if err != nil {
		return err
	}
	if err := os.MkdirAll(string(f), 0o700); err != nil {
		return err
	}
	file, err := os.CreateTemp(string(f), ".sending-*")
	if err != nil {
		return err
	}
	defer os.Remove(file.Name())
	_, err = msg.WriteTo(file)
	if closeErr := file.Close(); err == nil {
		err = closeErr
	}
	if err != nil {
		return err
	}
	return os.Rename(file.Name(), filepath.Join(string(f), time.Now().UTC().Format("20060102-150405.000-")+m.ID+".eml"))
}

func (m Message) build(encoding mail.Encoding) (*mail.Msg, error) {
	m.From.Address, m.To = withASCIIDomain(m.From.Address), withASCIIDomain(m.To)
	msg := mail.NewMsg(mail.WithNoDefaultUserAgent(), mail.WithEncoding(encoding))
	if err := msg.From(m.From.String()); err != nil {
		return nil, fmt.Errorf("sender: %w", err)
	}
	if err := msg.To((&netmail.Address{Address: m.To}).String()); err != nil {
		return nil, fmt.Errorf("recipient: %w", err)
	}
	msg.SetMessageIDWithValue(m.ID + m.From.Address[strings.LastIndexByte(m.From.Address, '@'):])
	msg.SetGenHeader("Auto-Submitted", "auto-generated")
	msg.Subject(m.Subject)
	msg.SetBodyString(mail.TypeTextPlain, toCRLF(m.Text))
	msg.AddAlternativeString(mail.TypeTextHTML, toCRLF(m.HTML))
	return msg, nil
}

// withASCIIDomain writes an address's domain in Punycode, which every server on the way can carry.
func withASCIIDomain(address string) string {
	at := strings.LastIndexByte(address, '@') + 1
	if isASCII(address[at:]) {
		return address
	}
	domain, err := idna.Lookup.ToASCII(address[at:])
	if err != nil {
		return address
	}
	return address[:at] + domain
}

func isASCII(s string) bool {
	return !strings.ContainsFunc(s, func(r rune) bool { return r > unicode.MaxASCII })
}

func toCRLF(body string) string {
	return strings.ReplaceAll(strings.ReplaceAll(body, "\r\n", "\n"), "\n", "\r\n")
}
