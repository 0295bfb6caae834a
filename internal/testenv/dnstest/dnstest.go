// Package dnstest runs a DNS server on loopback that knows only the TXT records that a test sets.
package dnstest

import (
	"net"
	"strings"
	"sync"
	"testing"

	"github.com/stretchr/testify/require"
	"golang.org/x/net/dns/dnsmessage"
)

// Server answers over UDP, and asks no other server.
type Server struct {
	// Address is its host and port.
	Address string

	mu      sync.Mutex
	records map[string][]string
	broken  map[string]bool
}

// New starts a server that ends with the test.
func New(t testing.TB) *Server {
	conn, err := net.ListenPacket("udp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { _ = conn.Close() })
	s := &Server{Address: conn.LocalAddr().String(), records: map[string][]string{}, broken: map[string]bool{}}
	go s.serve(conn)
	return s
}

// Set replaces the TXT records of a name in lower case. Without values the name does not exist.
func (s *Server) Set(name string, values ...string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.records[name], s.broken[name] = values, false
}

// Break has a name answered with SERVFAIL until it is set again.
func (s *Server) Break(name string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.broken[name] = true
}

func (s *Server) serve(conn net.PacketConn) {
	for packet := make([]byte, 1500); ; {
		n, from, err := conn.ReadFrom(packet)
		if err != nil {
			return
		}
		var query dnsmessage.Message
		if query.Unpack(packet[:n]) != nil || len(query.Questions) != 1 {
			continue
		}
		if reply, err := s.answer(query).Pack(); err == nil {
			_, _ = conn.WriteTo(reply, from)
		}
	}
}

func (s *Server) answer(query dnsmessage.Message) *dnsmessage.Message {
	s.mu.Lock()
	defer s.mu.Unlock()
	question := query.Questions[0]
	reply := &dnsmessage.Message{Header: dnsmessage.Header{ID: query.ID, Response: true, Authoritative: true}, Questions: query.Questions}
	switch name := strings.ToLower(strings.TrimSuffix(question.Name.String(), ".")); {
	case s.broken[name]:
		reply.RCode = dnsmessage.RCodeServerFailure
	case len(s.records[name]) == 0:
		reply.RCode = dnsmessage.RCodeNameError
	case question.Type == dnsmessage.TypeTXT:
		for _, value := range s.records[name] {
			reply.Answers = append(reply.Answers, dnsmessage.Resource{
				Header: dnsmessage.ResourceHeader{Name: question.Name, Class: question.Class}, Body: &dnsmessage.TXTResource{TXT: []string{value}},
			})
		}
	}
	return reply
}
