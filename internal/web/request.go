// Package web is the HTTP plumbing in front of every route: who is calling,
// request IDs, limits, security headers, cookies and the access log.
package web

import (
	"context"
	"crypto/rand"
	"net/http"
	"net/netip"
	"slices"
	"strings"

	"realmgate/internal/hostname"
	"realmgate/internal/problem"
	"realmgate/internal/text"
)

const maxUserAgentLength = 256

// Request holds the facts about the request being served.
type Request struct {
	ID        string
	Host      string // canonical; "" if malformed
	ClientIP  netip.Addr
	UserAgent string
	// Problem is the error that the request ended with, if any.
	Problem *problem.Error
	// Repeats is the ID of the earlier request whose answer this one was given.
	Repeats string

	https    bool
	incoming *http.Request
	outgoing http.Header
	// languages holds the language cookies that this request has changed.
	languages map[string]string
	// accountLanguage is set by SpeakTo.
	accountLanguage string
}

type requestKey struct{}

// From returns the current request. Outside one, as in a command, it returns an
// empty Request that has no cookies and discards what is set on it.
func From(ctx context.Context) *Request {
	if r, ok := ctx.Value(requestKey{}).(*Request); ok {
		return r
	}
	return &Request{incoming: &http.Request{}, outgoing: http.Header{}}
}

// Detach returns a context in which the request's caller is unknown and only its
// ID remains, for work whose records must not identify that caller.
func Detach(ctx context.Context) context.Context {
	anonymous := From(context.Background())
	anonymous.ID = From(ctx).ID
	return context.WithValue(ctx, requestKey{}, anonymous)
}

// Mute returns a context in which nothing that is set on the request reaches the caller.
func Mute(ctx context.Context) context.Context {
	muted := *From(ctx)
	muted.outgoing = http.Header{}
	return context.WithValue(ctx, requestKey{}, &muted)
}

// Fail notes the error that ends the request and sets its headers.
func (r *Request) Fail(err error) *problem.Error {
	r.Problem = problem.From(err)
	r.Problem.SetHeaders(r.outgoing)
	return r.Problem
}

// IP returns the client's address as text, or "" when it is unknown.
func (r *Request) IP() string {
	if !r.ClientIP.IsValid() {
		return ""
	}
	return r.ClientIP.String()
}

// Proxies are the peers whose X-Forwarded-For and X-Forwarded-Host count.
type Proxies []netip.Prefix

func (p Proxies) trust(addr netip.Addr) bool {
	return slices.ContainsFunc(p, func(prefix netip.Prefix) bool { return prefix.Contains(addr) })
}

func (p Proxies) describe(r *http.Request) *Request {
	peer, _ := netip.ParseAddrPort(r.RemoteAddr)
	ip, host := peer.Addr().Unmap().WithZone(""), r.Host
	if p.trust(ip) {
		// Each proxy appends, so only entries from the right can be believed.
		if hosts := headerList(r, "X-Forwarded-Host"); len(hosts) > 0 {
			host = hosts[len(hosts)-1]
		}
		for _, hop := range slices.Backward(headerList(r, "X-Forwarded-For")) {
			addr, ok := parseHop(hop)
			if !ok || !p.trust(ip) {
				break
			}
			ip = addr
		}
	}
	return &Request{
		ID: strings.ToLower(rand.Text()), Host: hostname.FromHeader(host), ClientIP: ip,
		UserAgent: text.Clip(r.UserAgent(), maxUserAgentLength), incoming: r,
	}
}

func parseHop(hop string) (netip.Addr, bool) {
	if withPort, err := netip.ParseAddrPort(hop); err == nil {
		hop = withPort.Addr().String()
	}
	addr, err := netip.ParseAddr(hop)
	return addr.Unmap().WithZone(""), err == nil
}

func headerList(r *http.Request, name string) []string {
	var list []string
	for _, line := range r.Header.Values(name) {
		for entry := range strings.SplitSeq(line, ",") {
			if entry = strings.TrimSpace(entry); entry != "" {
				list = append(list, entry)
			}
		}
	}
	return list
}
