package federation_test

import (
	"io"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/testenv/ldaptest"
)

// relay stands in front of a directory, and can hold up the requests of one connection.
type relay struct {
	url         string
	connections atomic.Int32
	// next is called before each request of the next connection.
	next atomic.Pointer[func()]
}

func startRelay(t *testing.T, to ldaptest.Server) *relay {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	t.Cleanup(func() { _ = listener.Close() })
	r := &relay{url: "ldap://" + listener.Addr().String()}
	go func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			r.connections.Add(1)
			go pass(client, strings.TrimPrefix(to.URL, "ldap://"), r.next.Swap(nil))
		}
	}()
	return r
}

func pass(client net.Conn, address string, before *func()) {
	defer client.Close()
	server, err := net.Dial("tcp", address)
	if err != nil {
		return
	}
	defer server.Close()
	go func() { _, _ = io.Copy(client, server) }()
	request := make([]byte, 64<<10)
	for n, err := client.Read(request); err == nil; n, err = client.Read(request) {
		if before != nil {
			(*before)()
		}
		_, _ = server.Write(request[:n])
	}
}

func TestALongReadIsTakenOverOnlyWhenItStalls(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		server, ctx := ldaptest.Start(t, staffLDIF(0, 3)), r.Context()
		slow := startRelay(t, server)
		r.Admin.Post(providers, directoryInput(server, body{"Url": slow.url, "CaCertificate": ""})).Expect(201)
		// syncAt has each request take this long, after which another node looks for work.
		syncAt := func(pace time.Duration) []any {
			slow.connections.Store(0)
			slow.next.Store(new(func() {
				r.Advance(pace)
				_, err := r.Federation.RunSyncs(ctx)
				assert.NoError(t, err)
			}))
			return []any{outcome(syncNow(t, r, nil)), int(slow.connections.Load())}
		}
		assert.Equal(t, []any{"done +3 ~0 -0 !0", 1}, syncAt(time.Minute))
		assert.Equal(t, []any{"done +0 ~0 -0 !0", 2}, syncAt(3*time.Minute))
	})
}

func TestAdminsHearOfASyncThatKeepsFailing(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		server := ldaptest.Start(t, staffLDIF(21, 1))
		r.Admin.Post(providers, directoryInput(server, body{"BindDn": ldaptest.StintedDN, "SyncMinutes": 15})).Expect(201)
		var mails []any
		for range 3 {
			assert.Equal(t, "failed", awaitSync(t, r).String("State"))
			mails = append(mails, r.Admin.Get("/api/admin/mail").Expect(200).Value("TotalCount"))
			r.Advance(15 * time.Minute)
			r.Admin.SignIn("admin", servertest.Password)
		}
		assert.Equal(t, []any{0.0, 1.0, 1.0}, mails, "not of one failure, and then once a day")
		assert.Contains(t, r.Mail.Wait(t, r.Admin.Email).Text, "The sync of Corp has stopped")
	})
}
