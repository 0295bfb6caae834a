package verify

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strings"
	"time"
)

const maxAnswerBytes = 1 << 20

var (
	errNotFound = errors.New("404")
	loopback    = &http.Transport{DialContext: dialLoopback, IdleConnTimeout: time.Minute, MaxIdleConns: 100}
)

// issuer makes the calls to a realm.
type issuer struct {
	url    string
	client http.Client
}

func newIssuer(raw string, client *http.Client) (*issuer, error) {
	u, err := parseBaseURL("Issuer", raw)
	if err != nil {
		return nil, err
	}
	host := strings.ToLower(u.Hostname())
	addr, _ := netip.ParseAddr(host)
	localName := host == "localhost" || strings.HasSuffix(host, ".localhost")
	if u.Scheme != "https" && !localName && !addr.IsLoopback() {
		return nil, errors.New("verify: Issuer must be https unless it is on localhost")
	}
	i := &issuer{url: strings.TrimSuffix(raw, "/")}
	if client != nil {
		i.client = *client
	} else if localName {
		i.client.Transport = loopback
	}
	// A redirect could lead the client secret, or the trust in keys, elsewhere.
	i.client.CheckRedirect = func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }
	return i, nil
}

func parseBaseURL(field, raw string) (*url.URL, error) {
	u, err := url.Parse(raw)
	if err != nil || (u.Scheme != "https" && u.Scheme != "http") || u.Hostname() == "" ||
		u.User != nil || strings.ContainsAny(raw, "?#") {
		return nil, fmt.Errorf("verify: %s must be a URL such as https://example.com, with no credentials, query or fragment", field)
	}
	return u, nil
}

// dialLoopback stands in for the resolver, which in Go does not know that
// names under .localhost are this machine.
func dialLoopback(ctx context.Context, network, addr string) (net.Conn, error) {
	_, port, err := net.SplitHostPort(addr)
	if err != nil {
		return nil, err
	}
	var dialer net.Dialer
	return dialer.DialContext(ctx, network, net.JoinHostPort("127.0.0.1", port))
}

// call sends req and decodes a 200 answer into the value that into points at.
func (i *issuer) call(req *http.Request, into any) error {
	req.Header.Set("Accept", "application/json")
	resp, err := i.client.Do(req)
	if err != nil {
		return err
	}
	defer func() { _ = resp.Body.Close() }()
	body := json.NewDecoder(io.LimitReader(resp.Body, maxAnswerBytes))
	if resp.StatusCode != http.StatusOK {
		var refusal struct {
			Error       string `json:"error"`
			Description string `json:"error_description"`
		}
		if body.Decode(&refusal) != nil || refusal.Error == "" {
			if resp.StatusCode == http.StatusNotFound {
				return fmt.Errorf("%s answered %w", req.URL, errNotFound)
			}
			return fmt.Errorf("%s answered %d", req.URL, resp.StatusCode)
		}
		return fmt.Errorf("%s answered %d %.64q: %.256q", req.URL, resp.StatusCode, refusal.Error, refusal.Description)
	}
	if err := body.Decode(into); err != nil {
		return fmt.Errorf("reading the answer of %s: %w", req.URL, err)
	}
	return nil
}
