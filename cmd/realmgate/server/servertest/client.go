package servertest

import (
	"bytes"
	"context"
	"encoding/json"
	"io"
	"net"
	"net/http"
	"net/http/cookiejar"
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"
)

// Client calls one realm like a browser that follows no redirect by itself. Its
// With methods return changed copies that share the cookies.
type Client struct {
	// Origin is what paths are resolved against.
	Origin string
	// CSRF goes with every change.
	CSRF string
	Jar  http.CookieJar

	t         testing.TB
	transport http.RoundTripper
	header    http.Header
	inspect   func(*Response)
}

// Transport dials one address whatever the URL's host, since Go does not resolve *.localhost.
func Transport(address string) *http.Transport {
	return &http.Transport{DialContext: func(ctx context.Context, network, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, network, address)
	}}
}

// NewClient returns a client without cookies for an origin served at an address.
func NewClient(t testing.TB, address, origin string) *Client {
	transport := Transport(address)
	t.Cleanup(transport.CloseIdleConnections)
	jar, _ := cookiejar.New(nil)
	return &Client{Origin: origin, Jar: jar, t: t, transport: transport, header: http.Header{}}
}

// In returns a copy that reports failures to a subtest.
func (c *Client) In(t testing.TB) *Client {
	changed := *c
	changed.t = t
	return &changed
}

// WithHeader sends a header on every request. An empty value removes a default one.
func (c *Client) WithHeader(name, value string) *Client {
	changed := *c
	changed.header = c.header.Clone()
	changed.header.Set(name, value)
	return &changed
}

// WithBearer sends a token in place of the cookies.
func (c *Client) WithBearer(token string) *Client {
	changed := c.WithHeader("Authorization", "Bearer "+token)
	changed.Jar, changed.CSRF = nil, ""
	return changed
}

// WithIP appears to come from another address.
func (c *Client) WithIP(ip string) *Client { return c.WithHeader("X-Forwarded-For", ip) }

// SignIn gets a session with a password, and keeps its CSRF token.
func (c *Client) SignIn(name, password string) {
	c.t.Helper()
	c.CSRF = c.Post("/api/account/login", JSON{"UserName": name, "Password": password}).Expect(http.StatusOK).String("CsrfToken")
}

// JSON is an object to send.
type JSON map[string]any

// Get sends a GET.
func (c *Client) Get(path string) *Response { c.t.Helper(); return c.Do(http.MethodGet, path, nil) }

// Post sends a POST; see Do for the body.
func (c *Client) Post(path string, body any) *Response {
	c.t.Helper()
	return c.Do(http.MethodPost, path, body)
}

// Patch sends a PATCH; see Do for the body.
func (c *Client) Patch(path string, body any) *Response {
	c.t.Helper()
	return c.Do(http.MethodPatch, path, body)
}

// Delete sends a DELETE.
func (c *Client) Delete(path string) *Response {
	c.t.Helper()
	return c.Do(http.MethodDelete, path, nil)
}

// Open gets a page and follows redirects within the origin.
func (c *Client) Open(path string) *Response {
	c.t.Helper()
	return c.WithHeader("Accept", "text/html").Get(path).Follow()
}

// Do sends a request to a path or a whole URL. A body of url.Values goes as a
// form, a string or []byte as it is, and anything else but nil as JSON.
func (c *Client) Do(method, target string, body any) *Response {
	c.t.Helper()
	content, contentType := encode(c.t, body)
	if strings.HasPrefix(target, "/") {
		target = c.Origin + target
	}
	req, err := http.NewRequest(method, target, bytes.NewReader(content))
	require.NoError(c.t, err)
	if body != nil {
		req.Header.Set("Content-Type", contentType)
	}
	if c.CSRF != "" {
		req.Header.Set("X-CSRF-Token", c.CSRF)
	}
	for name := range c.header {
		if req.Header.Set(name, c.header.Get(name)); c.header.Get(name) == "" {
			req.Header.Del(name)
		}
	}
	if host := c.header.Get("Host"); host != "" {
		req.Host = host
	}
	client := http.Client{Transport: c.transport, Jar: c.Jar, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
	answer, err := client.Do(req)
	require.NoError(c.t, err)
	defer answer.Body.Close()
	read, err := io.ReadAll(answer.Body)
	require.NoError(c.t, err)
	response := &Response{Status: answer.StatusCode, Header: answer.Header, Body: string(read), URL: req.URL, method: method, client: c}
	if c.inspect != nil {
		c.inspect(response)
	}
	return response
}

func encode(t testing.TB, body any) (content []byte, contentType string) {
	switch body := body.(type) {
	case nil:
		return nil, ""
	case url.Values:
		return []byte(body.Encode()), "application/x-www-form-urlencoded"
	case string:
		return []byte(body), "application/json"
	case []byte:
		return body, "application/json"
	}
	content, err := json.Marshal(body)
	require.NoError(t, err)
	return content, "application/json"
}

// Via returns a copy that dials another node, with the same cookies.
func (c *Client) Via(address string) *Client {
	changed := *c
	changed.transport = NewClient(c.t, address, c.Origin).transport
	return &changed
}

// TokenOf returns the token parameter of a mailed link.
func TokenOf(link string) string {
	u, err := url.Parse(link)
	if err != nil {
		return ""
	}
	return u.Query().Get("token")
}
