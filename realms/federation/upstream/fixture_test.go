package upstream_test

import (
	"context"
	"net/url"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/internal/outbound"
	"realmgate/internal/problem"
	"realmgate/realms/federation/upstream"
	"realmgate/realms/federation/upstream/upstreamtest"
)

const redirectURI = "http://acme.localhost/callback"

type (
	script = upstreamtest.Script
	fields = upstreamtest.Fields
)

var epoch = time.Date(2030, 1, 1, 0, 0, 0, 0, time.UTC)

type fixture struct {
	*upstreamtest.Provider
	t            *testing.T
	client       *upstream.Client
	registration upstream.Provider
	elapsed      atomic.Int64
}

func setup(t *testing.T, s script) *fixture {
	f := &fixture{Provider: upstreamtest.New(t), t: t}
	f.Now = func() time.Time { return epoch.Add(time.Duration(f.elapsed.Load())) }
	f.Play(s)
	f.client = upstream.New(outbound.New(outbound.Policy{AllowLoopback: true}), func(context.Context) time.Time { return f.Now() })
	f.registration = upstream.Provider{Tenant: "acme", Issuer: f.URL, ClientID: upstreamtest.ClientID, ClientSecret: upstreamtest.ClientSecret}
	return f
}

func (f *fixture) begin(fresh bool) (upstream.Request, url.Values) {
	request := upstream.NewRequest(redirectURI, fresh, f.Now())
	address, err := f.client.AuthorizeURL(f.t.Context(), f.registration, request, []string{"openid"}, "sam+ops@example.com")
	require.NoError(f.t, err)
	return request, f.Approve(f.t, address).Query()
}

func (f *fixture) signIn(wanted ...string) (upstream.Identity, error) {
	request, answer := f.begin(false)
	return f.client.Complete(f.t.Context(), f.registration, request, answer, wanted...)
}

func (f *fixture) validate(token string) error {
	_, err := f.client.Validate(f.t.Context(), f.registration, token)
	return err
}

// assertReason expects success for "".
func assertReason(t *testing.T, want upstream.Reason, err error) {
	t.Helper()
	if want == "" {
		assert.NoError(t, err)
	} else if assert.Error(t, err) {
		got := problem.From(err)
		assert.Equal(t, []string{string(want), want.Detail()}, []string{got.Code, got.Detail})
		assert.Equal(t, map[bool]int{true: 503, false: 401}[want.Outage()], got.Status)
	}
}
