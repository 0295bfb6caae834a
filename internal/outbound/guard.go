// Package outbound guards connections to addresses that a tenant chose, so
// that a setting cannot be used to reach the network behind the server.
//
// The decision is made on the address a socket is about to connect to, after
// name resolution, so a name that changes its answer gains nothing. Public
// addresses pass. Private and loopback ones pass when the Policy allows them.
// Link-local, unspecified, multicast and reserved ones never do.
package outbound

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"slices"
	"syscall"
	"time"

	"realmgate/internal/turns"
)

const dialTimeout = 5 * time.Second

var (
	// ErrRefusedAddress marks a destination that the policy does not allow.
	ErrRefusedAddress = errors.New("address refused")
	// ErrTooLarge marks a response body longer than MaxResponseBytes.
	ErrTooLarge = errors.New("the response is too large")
	// ErrRedirect marks a response that points somewhere else.
	ErrRedirect = errors.New("the server answered with a redirect, which is not followed")
)

// Policy is the operator's list of exceptions. The zero value allows public
// addresses only.
type Policy struct {
	// Allow opens private and loopback ranges. It opens no other class.
	Allow []netip.Prefix
	// AllowLoopback opens 127.0.0.0/8 and ::1.
	AllowLoopback bool
}

// Guard applies a Policy. It is safe for concurrent use and holds a
// connection pool, so share one.
type Guard struct {
	policy    Policy
	dialer    net.Dialer
	transport http.RoundTripper
}

// New returns a Guard for the policy.
func New(policy Policy) *Guard {
	policy.Allow = slices.Clone(policy.Allow)
	g := &Guard{policy: policy}
	g.dialer = net.Dialer{Timeout: dialTimeout, Control: g.control}
	g.transport = newTransport(g)
	return g
}

// DialContext opens a plain TCP connection to a permitted address. TLS, and
// any limit on what follows the dial, are the caller's job.
func (g *Guard) DialContext(ctx context.Context, network, addr string) (net.Conn, error) {
	target, err := dialTarget(network, addr)
	if err != nil {
		return nil, err
	}
	turns.Outside(ctx)
	return g.dialer.DialContext(ctx, network, target)
}

// dialTarget rewrites addr so that only real names reach the resolver.
func dialTarget(network, addr string) (string, error) {
	if network != "tcp" && network != "tcp4" && network != "tcp6" {
		return "", fmt.Errorf("%w: only TCP is allowed, not %q", ErrRefusedAddress, network)
	}
	rawHost, port, err := net.SplitHostPort(addr)
	if err != nil {
		return "", err
	}
	host, err := ParseHost(rawHost)
	if err != nil {
		return "", err
	}
	if fixed, ok := host.FixedAddr(); ok {
		return net.JoinHostPort(fixed.String(), port), nil
	}
	return net.JoinHostPort(host.Name, port), nil
}

// control runs once per resolved address, before the socket connects.
func (g *Guard) control(_, address string, _ syscall.RawConn) error {
	target, err := netip.ParseAddrPort(address)
	if err != nil {
		return fmt.Errorf("%w: %q is not an IP address and port", ErrRefusedAddress, address)
	}
	return g.checkAddr(target.Addr())
}

func (g *Guard) checkAddr(addr netip.Addr) error {
	addr = addr.WithZone("").Unmap()
	class := Classify(addr)
	switch {
	case class == Public:
		return nil
	case class == Private && (g.listed(addr) || g.listed(destination(addr))):
		return nil
	// A translated loopback address is the translator's loopback, not ours.
	case addr.IsLoopback() && (g.policy.AllowLoopback || g.listed(addr)):
		return nil
	}
	return fmt.Errorf("%w: %s is %s", ErrRefusedAddress, addr, class)
}

func (g *Guard) listed(addr netip.Addr) bool {
	return inAny(g.policy.Allow, addr)
}
