package mailer_test

import (
	"bytes"
	"io"
	"log"
	"net"
	"sync"
	"testing"

	"github.com/emersion/go-smtp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/internal/mailer"
)

// fussy is a real server that gives the replies that it is told to.
type fussy struct {
	toSender, toRecipient, toMessage error
	// hangsUp closes the connection right after the message is accepted.
	hangsUp bool
	// international offers SMTPUTF8.
	international bool

	mu       sync.Mutex
	from, to string
	taken    []string
}

func (*fussy) Reset()        {}
func (*fussy) Logout() error { return nil }

func (f *fussy) Mail(from string, options *smtp.MailOptions) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.from = from; options.UTF8 {
		f.from += " SMTPUTF8"
	}
	return f.toSender
}

func (f *fussy) Rcpt(to string, _ *smtp.RcptOptions) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.to = to
	return f.toRecipient
}

func (f *fussy) Data(r io.Reader) error {
	raw, err := io.ReadAll(r)
	if err != nil || f.toMessage != nil {
		return f.toMessage
	}
	f.mu.Lock()
	defer f.mu.Unlock()
	f.taken = append(f.taken, f.from+" "+f.to+"\n"+string(raw))
	return nil
}

func (f *fussy) received() []string {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.taken
}

type curtListener struct{ net.Listener }

func (l curtListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	return curtConn{conn}, err
}

type curtConn struct{ net.Conn }

func (c curtConn) Write(reply []byte) (int, error) {
	if bytes.Contains(reply, []byte("queued")) {
		defer c.Close()
	}
	return c.Conn.Write(reply)
}

func (f *fussy) start(t *testing.T) *mailer.SMTP {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	sender, err := mailer.ParseURL("smtp://" + listener.Addr().String() + "?tls=none")
	require.NoError(t, err)
	if f.hangsUp {
		listener = curtListener{listener}
	}
	server := smtp.NewServer(smtp.BackendFunc(func(*smtp.Conn) (smtp.Session, error) { return f, nil }))
	server.ErrorLog, server.EnableSMTPUTF8 = log.New(io.Discard, "", 0), f.international
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(func() { _ = server.Close() })
	return sender
}

func TestAMailThatWasAcceptedIsSentThoughTheServerHangsUp(t *testing.T) {
	server := &fussy{hangsUp: true}
	require.NoError(t, server.start(t).Send(t.Context(), message("Hello")))
	require.Len(t, server.received(), 1)
}

func TestDomainsGoAsPunycode(t *testing.T) {
	server, sent := &fussy{}, message("Hello")
	sender := server.start(t)
	sent.From.Address, sent.To = "id@müller.example", "anna@Bücher.example"
	require.NoError(t, sender.Send(t.Context(), sent))
	assert.Contains(t, server.received()[0], "id@xn--mller-kva.example anna@xn--bcher-kva.example\n")
	assert.NotContains(t, server.received()[0], "ü")

	sent.To = "jürgen@example.com"
	err := sender.Send(t.Context(), sent)
	assert.ErrorContains(t, err, "special letters")
	assert.True(t, mailer.Permanent(err))
	assert.Len(t, server.received(), 1)
}

func TestAnyAddressReachesAServerWithSMTPUTF8(t *testing.T) {
	server, sent := &fussy{international: true}, message("Hello")
	sent.To = "jürgen.名@bücher.example"
	require.NoError(t, server.start(t).Send(t.Context(), sent))
	assert.Contains(t, server.received()[0], " SMTPUTF8 jürgen.名@xn--bcher-kva.example\n")
	assert.Contains(t, server.received()[0], "To: <jürgen.名@xn--bcher-kva.example>")
}

func TestARefusalIsJudgedByItsMeaning(t *testing.T) {
	reply := func(code, subject, detail int) error {
		return &smtp.SMTPError{Code: code, EnhancedCode: smtp.EnhancedCode{code / 100, subject, detail}, Message: "Not so"}
	}
	for name, c := range map[string]struct {
		server    *fussy
		permanent bool
	}{
		"a malformed address":      {&fussy{toRecipient: reply(501, 1, 3)}, true},
		"no such mailbox":          {&fussy{toRecipient: reply(550, 1, 1)}, true},
		"spam":                     {&fussy{toMessage: reply(554, 7, 1)}, true},
		"too large":                {&fussy{toMessage: reply(552, 3, 4)}, true},
		"a full mailbox":           {&fussy{toRecipient: reply(552, 2, 2)}, false},
		"greylisting":              {&fussy{toRecipient: reply(450, 7, 1)}, false},
		"no sign-in":               {&fussy{toRecipient: reply(530, 7, 0)}, false},
		"no sign-in, given as 550": {&fussy{toRecipient: reply(550, 7, 57)}, false},
		"a sender that is refused": {&fussy{toSender: reply(553, 7, 1)}, false},
	} {
		err := c.server.start(t).Send(t.Context(), message("Hello"))
		require.Error(t, err, name)
		assert.Regexp(t, `^\d{3} \d\.\d\.\d+ Not so$`, err.Error(), name)
		assert.Equal(t, c.permanent, mailer.Permanent(err), name)
	}
}
