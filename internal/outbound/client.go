package outbound

import (
	"errors"
	"io"
	"net/http"
	"time"

	"realmgate/internal/turns"
)

const (
	// Timeout bounds one request, from the dial to the end of the body.
	Timeout = 10 * time.Second
	// MaxResponseBytes bounds a response body, after decompression.
	MaxResponseBytes = 1 << 20

	maxHeaderBytes = 64 << 10
)

// Client returns an HTTP client that connects only where the policy allows,
// speaks plain http only to loopback, and ignores proxy variables. A redirect
// fails with ErrRedirect. An oversized body fails with ErrTooLarge, from the
// request or from a read. Clients share the Guard's connections; each may have
// its Timeout changed.
func (g *Guard) Client() *http.Client {
	return &http.Client{
		Transport:     g.transport,
		Timeout:       Timeout,
		CheckRedirect: func(*http.Request, []*http.Request) error { return ErrRedirect },
	}
}

type transport struct{ next *http.Transport }

func newTransport(g *Guard) transport {
	return transport{next: &http.Transport{
		DialContext:            g.DialContext,
		ForceAttemptHTTP2:      true,
		TLSHandshakeTimeout:    dialTimeout,
		MaxResponseHeaderBytes: maxHeaderBytes,
		MaxIdleConns:           100,
		IdleConnTimeout:        time.Minute,
	}}
}

func (t transport) RoundTrip(req *http.Request) (*http.Response, error) {
	// Some URLs never pass CheckURL: those in a provider's metadata, for one.
	if _, err := secureHost(req.URL); err != nil {
		if req.Body != nil {
			_ = req.Body.Close()
		}
		return nil, err
	}
	turns.Outside(req.Context())
	resp, err := t.next.RoundTrip(req)
	if err != nil {
		return nil, err
	}
	if resp.ContentLength > MaxResponseBytes && req.Method != http.MethodHead {
		_ = resp.Body.Close()
		return nil, ErrTooLarge
	}
	resp.Body = limitedBody{http.MaxBytesReader(nil, resp.Body, MaxResponseBytes)}
	return resp, nil
}

// limitedBody reports the limit as ErrTooLarge.
type limitedBody struct{ io.ReadCloser }

func (b limitedBody) Read(p []byte) (int, error) {
	n, err := b.ReadCloser.Read(p)
	if limit := (*http.MaxBytesError)(nil); errors.As(err, &limit) {
		return n, ErrTooLarge
	}
	return n, err
}
