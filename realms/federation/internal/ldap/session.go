package ldap

import (
	"cmp"
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net"
	"net/url"
	"strings"
	"sync/atomic"

	ber "github.com/go-asn1-ber/asn1-ber"
	goldap "github.com/go-ldap/ldap/v3"

	"realmgate/internal/outbound"
	"realmgate/realms/federation/internal/connector"
	"realmgate/realms/federation/upstream"
)

// maxSessionBytes bounds all that a server may send on one connection, or for one page of a listing.
const maxSessionBytes = 4 << 20

// The library allocates what a packet's header announces, up to 2 GiB, and has only this global to limit that.
func init() { ber.MaxPacketLengthBytes = maxSessionBytes }

// server is a checked URL.
type server struct {
	host     outbound.Host
	address  string
	startTLS bool
}

// CheckURL says whether a URL may be saved. Where a name leads is checked when it is dialled.
func CheckURL(guard *outbound.Guard, raw string) error {
	server, err := parseURL(raw)
	if err != nil {
		return err
	}
	return guard.CheckURL("https://" + server.address)
}

// parseURL stands in for the library's dialling, which also opens Unix sockets and UDP.
func parseURL(raw string) (server, error) {
	u, err := url.Parse(raw)
	if err != nil || (u.Scheme != "ldap" && u.Scheme != "ldaps") || u.User != nil || strings.Trim(u.Path, "/")+u.RawQuery+u.Fragment != "" {
		return server{}, errors.New("write it like ldaps://host, or ldap://host:389 for StartTLS")
	}
	host, err := outbound.ParseHost(u.Hostname())
	port := cmp.Or(u.Port(), map[string]string{"ldap": "389", "ldaps": "636"}[u.Scheme])
	return server{host, net.JoinHostPort(u.Hostname(), port), u.Scheme == "ldap"}, err
}

// CheckCertificates says whether text holds a certificate in PEM. Empty text passes.
func CheckCertificates(pem string) error {
	if pem != "" && (strings.Contains(pem, "PRIVATE KEY") || !x509.NewCertPool().AppendCertsFromPEM([]byte(pem))) {
		return errors.New("give certificates in PEM, from -----BEGIN CERTIFICATE-----, and no key")
	}
	return nil
}

// session is one connection. The library takes no context, so the socket is closed when that ends.
type session struct {
	ctx    context.Context
	conn   *goldap.Conn
	socket *boundedConn
	close  func()
	// goOn is set for a listing.
	goOn func() error
}

func (c Connector) connect(ctx context.Context) (*session, error) {
	server, err := parseURL(c.URL)
	if err != nil {
		return nil, connector.Fail(upstream.Unreachable, err)
	}
	dialled, err := c.Guard.DialContext(ctx, "tcp", server.address)
	if err != nil {
		return nil, connector.NetworkFailure(err)
	}
	stop := context.AfterFunc(ctx, func() { _ = dialled.Close() })
	config := &tls.Config{ServerName: server.host.Name, MinVersion: tls.VersionTLS12}
	if config.ServerName == "" {
		config.ServerName, _, _ = net.SplitHostPort(server.address)
	}
	if c.CACertificate != "" {
		config.RootCAs = x509.NewCertPool()
		config.RootCAs.AppendCertsFromPEM([]byte(c.CACertificate))
	}
	bounded := &boundedConn{Conn: dialled}
	bounded.left.Store(maxSessionBytes)
	var socket net.Conn = bounded
	if !server.startTLS {
		secured := tls.Client(socket, config)
		socket, err = secured, secured.HandshakeContext(ctx)
	}
	s := &session{ctx: ctx, conn: goldap.NewConn(socket, !server.startTLS), socket: bounded}
	s.conn.SetTimeout(upstream.Timeout)
	s.conn.Start()
	s.close = func() { stop(); _, _ = dialled.Close(), s.conn.Close() }
	// As with http, only loopback may go without TLS.
	if fixed, _ := server.host.FixedAddr(); server.startTLS && (c.CACertificate != "" || !fixed.IsLoopback()) {
		err = s.conn.StartTLS(config)
	}
	if err == nil {
		return s, nil
	}
	if s.close(); ctx.Err() != nil {
		return nil, s.failure(err)
	}
	return nil, connector.Fail(connector.NoTLS, err)
}

func (c Connector) connectAsService(ctx context.Context) (*session, error) {
	s, err := c.connect(ctx)
	if err != nil || c.BindDN == "" {
		return s, err
	}
	if err = s.conn.Bind(c.BindDN, c.BindPassword); err == nil {
		return s, nil
	}
	if s.close(); refusesBind(err) {
		return nil, connector.Fail(connector.BindRejected, err)
	}
	return nil, s.failure(err)
}

// search returns up to limit entries below base, and whether the server has more.
func (s *session) search(base, filter string, attributes []string, limit int) (entries []*goldap.Entry, more bool, err error) {
	result, err := s.conn.Search(goldap.NewSearchRequest(
		base, goldap.ScopeWholeSubtree, goldap.NeverDerefAliases, limit, int(upstream.Timeout.Seconds()), false, filter, attributes, nil))
	more = goldap.IsErrorAnyOf(err, goldap.LDAPResultSizeLimitExceeded, goldap.LDAPResultAdminLimitExceeded)
	switch {
	case result != nil && (err == nil || more):
		return result.Entries, more, nil
	case findsNothing(err):
		return nil, false, connector.Fail(connector.BadSearch, err)
	}
	return nil, false, s.failure(err)
}

func findsNothing(err error) bool {
	return goldap.IsErrorAnyOf(err, goldap.LDAPResultNoSuchObject, goldap.LDAPResultInvalidDNSyntax, goldap.LDAPResultReferral,
		goldap.LDAPResultInsufficientAccessRights, goldap.LDAPResultOperationsError)
}

func (s *session) failure(err error) error {
	switch {
	case s.ctx.Err() != nil:
		return connector.Fail(upstream.TimedOut, err)
	case goldap.IsErrorAnyOf(err, goldap.LDAPResultStrongAuthRequired, goldap.LDAPResultConfidentialityRequired):
		return connector.Fail(connector.NoTLS, err)
	}
	return connector.Fail(upstream.Unreachable, err)
}

// boundedConn fails once more than left has been read.
type boundedConn struct {
	net.Conn
	left atomic.Int64
}

func (c *boundedConn) Read(p []byte) (int, error) {
	if c.left.Load() <= 0 {
		return 0, outbound.ErrTooLarge
	}
	n, err := c.Conn.Read(p)
	c.left.Add(-int64(n))
	return n, err
}
