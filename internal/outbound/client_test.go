package outbound

import (
	"compress/gzip"
	"context"
	"io"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

func serve(t *testing.T, handler http.HandlerFunc) *httptest.Server {
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server
}

func fetch(ctx context.Context, policy Policy, target string) (string, error) {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, target, nil)
	if err != nil {
		return "", err
	}
	resp, err := New(policy).Client().Do(req)
	if err != nil {
		return "", err
	}
	defer func() { _ = resp.Body.Close() }()
	body, err := io.ReadAll(resp.Body)
	return string(body), err
}

func TestLoopbackNeedsPermission(t *testing.T) {
	var calls atomic.Int32
	server := serve(t, func(w http.ResponseWriter, _ *http.Request) {
		calls.Add(1)
		_, _ = io.WriteString(w, "hello")
	})
	addr := server.Listener.Addr().String()

	_, err := fetch(t.Context(), Policy{}, server.URL)
	require.ErrorIs(t, err, ErrRefusedAddress)
	_, err = New(Policy{}).DialContext(t.Context(), "tcp", addr)
	require.ErrorIs(t, err, ErrRefusedAddress)
	assert.Zero(t, calls.Load())

	body, err := fetch(t.Context(), Policy{AllowLoopback: true}, strings.Replace(server.URL, "127.0.0.1", "acme.localhost", 1))
	require.NoError(t, err)
	assert.Equal(t, "hello", body)
	conn, err := New(Policy{AllowLoopback: true}).DialContext(t.Context(), "tcp", addr)
	require.NoError(t, err)
	require.NoError(t, conn.Close())
}

func TestRedirectIsNotFollowed(t *testing.T) {
	var calls atomic.Int32
	server := serve(t, func(w http.ResponseWriter, r *http.Request) {
		calls.Add(1)
		http.Redirect(w, r, "/next", http.StatusFound)
	})
	_, err := fetch(t.Context(), Policy{AllowLoopback: true}, server.URL)
	require.ErrorIs(t, err, ErrRedirect)
	assert.EqualValues(t, 1, calls.Load())
}

func TestResponseSizeLimit(t *testing.T) {
	for name, send := range map[string]func(http.ResponseWriter, []byte){
		"declared": func(w http.ResponseWriter, body []byte) {
			w.Header().Set("Content-Length", strconv.Itoa(len(body)))
			_, _ = w.Write(body)
		},
		"chunked": func(w http.ResponseWriter, body []byte) { _, _ = w.Write(body) },
		"compressed": func(w http.ResponseWriter, body []byte) {
			w.Header().Set("Content-Encoding", "gzip")
			zw := gzip.NewWriter(w)
			_, _ = zw.Write(body)
			_ = zw.Close()
		},
	} {
		server := serve(t, func(w http.ResponseWriter, r *http.Request) {
			extra, _ := strconv.Atoi(r.URL.RawQuery)
			send(w, make([]byte, MaxResponseBytes+extra))
		})
		body, err := fetch(t.Context(), Policy{AllowLoopback: true}, server.URL+"?0")
		require.NoError(t, err, name)
		assert.Len(t, body, MaxResponseBytes, name)
		_, err = fetch(t.Context(), Policy{AllowLoopback: true}, server.URL+"?1")
		assert.ErrorIs(t, err, ErrTooLarge, name)
	}
}

func TestClientHasTimeLimitAndNoProxy(t *testing.T) {
	client := New(Policy{}).Client()
	assert.Equal(t, Timeout, client.Timeout)
	require.IsType(t, transport{}, client.Transport)
	assert.Nil(t, client.Transport.(transport).next.Proxy)
}

func TestPlainHTTPStopsBeforeTheTransport(t *testing.T) {
	// With no inner transport, nothing can be dialled even if the check fails.
	req := &http.Request{URL: &url.URL{Scheme: "http", Host: "hooks.example"}}
	_, err := transport{}.RoundTrip(req) //nolint:bodyclose // There is no response.
	assert.ErrorIs(t, err, errNotHTTPS)
}
