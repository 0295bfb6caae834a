// Package upstream is an OpenID Connect relying party. It discovers a provider,
// sends a browser there, redeems the code and validates the ID token.
//
// Every error is a problem whose code is a Reason, and whose detail repeats
// nothing that the provider said.
package upstream

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"time"

	"github.com/maypok86/otter/v2"

	"realmgate/internal/cache"
	"realmgate/internal/outbound"
)

const (
	// Timeout bounds one request to a provider.
	Timeout = 6 * time.Second
	// CacheLifetime is how long a provider's metadata and keys are believed.
	CacheLifetime = 15 * time.Minute
	// RefetchInterval is the least time between two fetches for an unknown key.
	RefetchInterval = 30 * time.Second

	maxCachedProviders = 2000
)

// Provider is one client registration at one issuer.
type Provider struct {
	// Tenant keeps what is cached apart from other tenants of the same issuer.
	Tenant   string
	Issuer   string
	ClientID string
	// ClientSecret is empty for a public client.
	ClientSecret string

	// SecretInBody sends the secret as client_secret_post, whatever the metadata lists.
	SecretInBody bool
	// FormPost asks for the answer to be posted.
	FormPost bool
	// DiscoveryQuery is added, already encoded, to the address of the metadata.
	DiscoveryQuery string
}

// Client talks to any number of providers. It is safe for concurrent use.
type Client struct {
	// HTTP makes every request.
	HTTP *http.Client

	guard   *outbound.Guard
	now     func(context.Context) time.Time
	remotes cache.Of[remoteKey, *remote]
}

type remoteKey struct{ tenant, issuer, query string }

// remote is what is known of one issuer.
type remote struct {
	metadata document[*metadata]
	keys     document[keySet]
}

// New returns a client that connects only where the guard allows.
func New(guard *outbound.Guard, now func(context.Context) time.Time) *Client {
	client := guard.Client()
	client.Timeout = Timeout
	return &Client{HTTP: client, guard: guard, now: now, remotes: otter.Must(&otter.Options[remoteKey, *remote]{MaximumSize: maxCachedProviders})}
}

func (c *Client) remote(p Provider) *remote {
	r, _ := c.remotes.ComputeIfAbsent(remoteKey{p.Tenant, p.Issuer, p.DiscoveryQuery}, func() (*remote, bool) { return &remote{}, false })
	return r
}

var errNotAllowed = errors.New("not allowed")

// get decodes a JSON document. Any answer but that fails for the given reason.
func (c *Client) get(ctx context.Context, address, bearer string, into any, otherwise Reason) error {
	req, err := http.NewRequestWithContext(ctx, http.MethodGet, address, nil)
	if err != nil {
		return otherwise.because(err)
	}
	if bearer != "" {
		req.Header.Set("Authorization", "Bearer "+bearer)
	}
	status, body, err := c.send(req, otherwise)
	if err != nil {
		return err
	}
	if status == http.StatusUnauthorized || status == http.StatusForbidden {
		return otherwise.because(fmt.Errorf("%s answered %d: %w", address, status, errNotAllowed))
	}
	if status != http.StatusOK || json.Unmarshal(body, into) != nil {
		return otherwise.because(fmt.Errorf("%s answered %d without the expected JSON", address, status))
	}
	return nil
}

// send fails unless the provider is up and gives a whole answer.
func (c *Client) send(req *http.Request, malformed Reason) (status int, body []byte, err error) {
	req.Header.Set("Accept", "application/json")
	resp, err := c.HTTP.Do(req)
	if err == nil {
		defer resp.Body.Close()
		body, err = io.ReadAll(resp.Body)
	}
	switch netErr, _ := errors.AsType[net.Error](err); {
	case errors.Is(err, outbound.ErrRefusedAddress):
		return 0, nil, AddressRefused.because(err)
	case errors.Is(err, outbound.ErrRedirect) || errors.Is(err, outbound.ErrTooLarge):
		return 0, nil, malformed.because(err)
	case netErr != nil && netErr.Timeout():
		return 0, nil, TimedOut.because(err)
	case err != nil:
		return 0, nil, Unreachable.because(err)
	case resp.StatusCode >= http.StatusInternalServerError || resp.StatusCode == http.StatusTooManyRequests:
		return 0, nil, Unreachable.because(fmt.Errorf("%s answered %d", req.URL, resp.StatusCode))
	}
	return resp.StatusCode, body, nil
}
