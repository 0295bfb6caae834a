// Package smtptest runs a real SMTP server on loopback and keeps what it receives.
package smtptest

import (
	"io"
	"log"
	"net"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/emersion/go-smtp"
)

const waitTimeout = 20 * time.Second

// Behavior is how the server answers a recipient.
type Behavior int

// The kinds of Behavior.
const (
	Accept Behavior = iota
	// RefuseTemporarily answers 451.
	RefuseTemporarily
	// RefusePermanently answers 550.
	RefusePermanently
	// Stall gives no answer until the behavior changes or the server closes.
	Stall
)

// Server is a running SMTP server without TLS or authentication.
type Server struct {
	smtp     *smtp.Server
	listener net.Listener

	mu       sync.Mutex
	behavior Behavior
	refused  map[string]bool
	attempts map[string]int
	mails    map[string][]Mail
	read     map[string]int
	// changed is closed and replaced whenever a field above changes.
	changed chan struct{}
}

// Start starts a server, which the caller must close.
func Start() (*Server, error) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return nil, err
	}
	s := &Server{
		listener: listener, changed: make(chan struct{}),
		attempts: map[string]int{}, mails: map[string][]Mail{}, read: map[string]int{},
	}
	s.smtp = smtp.NewServer(smtp.BackendFunc(func(*smtp.Conn) (smtp.Session, error) { return &session{server: s}, nil }))
	s.smtp.Domain = "localhost"
	s.smtp.EnableSMTPUTF8 = true
	s.smtp.ErrorLog = log.New(io.Discard, "", 0)
	go func() { _ = s.smtp.Serve(listener) }()
	return s, nil
}

// New starts a server that closes when the test ends.
func New(t testing.TB) *Server {
	t.Helper()
	s, err := Start()
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(s.Close)
	return s
}

// URL returns the value for SMTP_URL.
func (s *Server) URL() string { return "smtp://" + s.listener.Addr().String() + "?tls=none" }

// Close stops the server and drops its connections. The mail stays readable.
func (s *Server) Close() {
	s.Set(RefuseTemporarily)
	_ = s.smtp.Close()
	_ = s.listener.Close()
}

// Set changes how recipients are answered from now on, stalled ones included.
func (s *Server) Set(behavior Behavior) { s.update(func() { s.behavior = behavior }) }

// Refuse answers one recipient as RefusePermanently does, and leaves other tests' mail alone.
func (s *Server) Refuse(to string) {
	s.update(func() {
		if s.refused == nil {
			s.refused = map[string]bool{}
		}
		s.refused[strings.ToLower(to)] = true
	})
}

// Received returns all mail for a recipient so far, read or not.
func (s *Server) Received(to string) []Mail {
	s.mu.Lock()
	defer s.mu.Unlock()
	return append([]Mail(nil), s.mails[strings.ToLower(to)]...)
}

// Wait takes the next unread mail for a recipient, in any letter case.
func (s *Server) Wait(t testing.TB, to string) (mail Mail) {
	t.Helper()
	key := strings.ToLower(to)
	if !s.await(time.After(waitTimeout), func() bool {
		if s.read[key] == len(s.mails[key]) {
			return false
		}
		mail = s.mails[key][s.read[key]]
		s.read[key]++
		return true
	}) {
		t.Fatalf("no new mail for %s within %s", to, waitTimeout)
	}
	return mail
}

// Attempts returns how many deliveries to a recipient have begun.
func (s *Server) Attempts(to string) int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.attempts[strings.ToLower(to)]
}

// WaitAttempts returns once n deliveries to a recipient have begun, whatever
// their answer.
func (s *Server) WaitAttempts(t testing.TB, to string, n int) {
	t.Helper()
	if !s.await(time.After(waitTimeout), func() bool { return s.attempts[strings.ToLower(to)] >= n }) {
		t.Fatalf("fewer than %d deliveries to %s were tried within %s", n, to, waitTimeout)
	}
}

func (s *Server) update(change func()) {
	s.mu.Lock()
	defer s.mu.Unlock()
	change()
	close(s.changed)
	s.changed = make(chan struct{})
}

// await calls done under the lock after each change, until it reports true.
func (s *Server) await(timeout <-chan time.Time, done func() bool) bool {
	for {
		s.mu.Lock()
		ok, changed := done(), s.changed
		s.mu.Unlock()
		if ok {
			return true
		}
		select {
		case <-changed:
		case <-timeout:
			return false
		}
	}
}

type session struct {
	server     *Server
	recipients []string
}

func (s *session) Reset()                             { s.recipients = nil }
func (*session) Logout() error                        { return nil }
func (*session) Mail(string, *smtp.MailOptions) error { return nil }

func (s *session) Rcpt(to string, _ *smtp.RcptOptions) error {
	var behavior Behavior
	s.server.update(func() {
		s.server.attempts[strings.ToLower(to)]++
		if behavior = s.server.behavior; s.server.refused[strings.ToLower(to)] {
			behavior = RefusePermanently
		}
	})
	if behavior == Stall {
		s.server.await(nil, func() bool {
			behavior = s.server.behavior
			return behavior != Stall
		})
	}
	switch behavior {
	case RefuseTemporarily:
		return &smtp.SMTPError{Code: 451, EnhancedCode: smtp.EnhancedCode{4, 3, 0}, Message: "Try again later"}
	case RefusePermanently:
		return &smtp.SMTPError{Code: 550, EnhancedCode: smtp.EnhancedCode{5, 1, 1}, Message: "No such mailbox"}
	}
	s.recipients = append(s.recipients, to)
	return nil
}

func (s *session) Data(r io.Reader) error {
	raw, err := io.ReadAll(r)
	if err != nil {
		return err
	}
	mail, err := Parse(raw)
	if err != nil {
		return err
	}
	s.server.update(func() {
		for _, mail.To = range s.recipients {
			key := strings.ToLower(mail.To)
			s.server.mails[key] = append(s.server.mails[key], mail)
		}
	})
	return nil
}
