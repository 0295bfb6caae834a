package testenv

import (
	"encoding/binary"
	"io"
	"net"
	"net/url"
	"strings"
	"sync"
	"testing"

	"github.com/jackc/pgx/v5/pgproto3"
)

// Relay stands between a test and its PostgreSQL server, and can hold back the
// traffic of some databases, as a frozen server or a lost route would.
type Relay struct {
	// URL is the relayed database URL.
	URL string

	mu      sync.Mutex
	changed sync.Cond
	holding bool
	prefix  string
}

// NewRelay listens on loopback until the test ends.
func NewRelay(t testing.TB, databaseURL string) *Relay {
	t.Helper()
	u, err := url.Parse(databaseURL)
	if err != nil {
		t.Fatal(err)
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	upstream, query := u.Host, u.Query()
	if u.Port() == "" {
		upstream += ":5432"
	}
	query.Set("sslmode", "disable")
	u.Host, u.RawQuery = listener.Addr().String(), query.Encode()
	r := &Relay{URL: u.String()}
	r.changed.L = &r.mu
	t.Cleanup(func() {
		r.Resume()
		listener.Close()
	})
	go func() {
		for {
			client, err := listener.Accept()
			if err != nil {
				return
			}
			go r.serve(client, upstream)
		}
	}()
	return r
}

// Hang silences the databases whose names start with prefix.
func (r *Relay) Hang(prefix string) { r.set(true, prefix) }

// Resume lets everything through again.
func (r *Relay) Resume() { r.set(false, "") }

func (r *Relay) set(holding bool, prefix string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.holding, r.prefix = holding, prefix
	r.changed.Broadcast()
}

func (r *Relay) serve(client net.Conn, upstream string) {
	defer client.Close()
	head := make([]byte, 4)
	if _, err := io.ReadFull(client, head); err != nil {
		return
	}
	body := make([]byte, uint16(binary.BigEndian.Uint32(head)-4))
	if _, err := io.ReadFull(client, body); err != nil {
		return
	}
	var startup pgproto3.StartupMessage
	_ = startup.Decode(body) // a cancel request names no database
	server, err := net.Dial("tcp", upstream)
	if err != nil {
		return
	}
	defer server.Close()
	toServer := heldWriter{r, startup.Parameters["database"], server}
	go func() {
		_, _ = toServer.Write(append(head, body...))
		_, _ = io.Copy(toServer, client)
		server.Close()
	}()
	_, _ = io.Copy(heldWriter{r, toServer.database, client}, server)
}

type heldWriter struct {
	relay    *Relay
	database string
	to       io.Writer
}

func (w heldWriter) Write(data []byte) (int, error) {
	w.relay.mu.Lock()
	for w.relay.holding && strings.HasPrefix(w.database, w.relay.prefix) {
		w.relay.changed.Wait()
	}
	w.relay.mu.Unlock()
	return w.to.Write(data)
}
