package verify

import (
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"
)

// TransportConfig describes the token that a service sends with its calls.
type TransportConfig struct {
	// Issuer is the realm's issuer, as in [Config]. It is required.
	Issuer string
	// ClientID and ClientSecret belong to a confidential client that has the
	// client_credentials grant. Both are required.
	ClientID, ClientSecret string
	// Resource is the audience of the service to be called. It is required.
	Resource string
	// Scopes are the scopes to ask for.
	Scopes []string

	// Base carries the calls. Default: http.DefaultTransport.
	Base http.RoundTripper
	// HTTPClient fetches tokens from the issuer, as in [Config].
	HTTPClient *http.Client
	// Now is the clock. Default: time.Now.
	Now func() time.Time
}

// NewTransport returns a RoundTripper that removes the Authorization, DPoP and
// Cookie headers of each request and adds the service's own bearer token. It
// suits an http.Client and an httputil.ReverseProxy. When no token can be had,
// the request fails without being sent.
//
// The token goes to whichever URL is requested, so use the transport only for
// the service that Resource names. Once a redirect leaves the scheme, host and
// port first requested, the token is left off.
//
// The token is cached, and renewed in the background in the last quarter of
// its life or after the service answers 401. No request is retried.
func NewTransport(config TransportConfig) (http.RoundTripper, error) {
	from, err := newIssuer(config.Issuer, config.HTTPClient)
	switch {
	case err != nil:
		return nil, err
	case config.ClientID == "" || config.ClientSecret == "":
		return nil, errors.New("verify: ClientID and ClientSecret are required")
	case config.Resource == "":
		return nil, errors.New("verify: Resource is required")
	}
	if config.Base == nil {
		config.Base = http.DefaultTransport
	}
	if config.Now == nil {
		config.Now = time.Now
	}
	return &transport{base: config.Base, tokens: newTokenSource(from, config)}, nil
}

type transport struct {
	base   http.RoundTripper
	tokens *tokenSource
}

func (t *transport) RoundTrip(req *http.Request) (*http.Response, error) {
	out := req.Clone(req.Context())
	out.Header = withoutCredentials(out.Header)
	attach := onFirstOrigin(req)
	if attach {
		token, err := t.tokens.token(req.Context())
		if err != nil {
			if req.Body != nil {
				_ = req.Body.Close()
			}
			return nil, fmt.Errorf("verify: getting a service token: %w", err)
		}
		out.Header.Set("Authorization", "Bearer "+token)
	}
	resp, err := t.base.RoundTrip(out)
	if err != nil {
		return nil, err
	}
	// onFirstOrigin follows this link, and the token stays out of the response.
	resp.Request = req
	if attach && resp.StatusCode == http.StatusUnauthorized {
		t.tokens.start()
	}
	return resp, nil
}

// withoutCredentials also catches names that were put in the map as typed.
func withoutCredentials(header http.Header) http.Header {
	kept := make(http.Header, len(header)+1)
	for name, values := range header {
		switch strings.ToLower(name) {
		case "authorization", "dpop", "cookie":
		default:
			kept[name] = values
		}
	}
	return kept
}

// onFirstOrigin reports whether every redirect that led to req stayed on one
// origin. Coming back does not count: the other host chose that URL.
func onFirstOrigin(req *http.Request) bool {
	for hop := req; hop.Response != nil; {
		hop = hop.Response.Request
		if hop == nil || hop.URL.Scheme != req.URL.Scheme || !strings.EqualFold(hop.URL.Host, req.URL.Host) {
			return false
		}
	}
	return true
}
