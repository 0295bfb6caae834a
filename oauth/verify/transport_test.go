package verify_test

import (
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/oauth/verify"
)

// echoServer answers with the credentials it got, or redirects to ?to=.
func echoServer(t *testing.T) string {
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if to := r.FormValue("to"); to != "" {
			http.Redirect(w, r, to, http.StatusFound)
			return
		}
		_, _ = io.WriteString(w, strings.Join(r.Header.Values("Authorization"), ",")+r.Header.Get("Cookie")+r.Header.Get("DPoP"))
	}))
	t.Cleanup(server.Close)
	return server.URL
}

func (r *realm) caller(t *testing.T, secret string) func(url string) (string, error) {
	transport, err := verify.NewTransport(verify.TransportConfig{Issuer: r.URL, ClientID: "worker", ClientSecret: secret, Resource: audience, Now: r.now})
	require.NoError(t, err)
	return func(url string) (string, error) {
		req, _ := http.NewRequest(http.MethodGet, url, nil)
		req.Header = http.Header{"Authorization": {"Bearer inbound"}, "authorization": {"Bearer inbound"}, "Cookie": {"s=inbound"}, "Dpop": {"inbound"}}
		resp, err := (&http.Client{Transport: transport}).Do(req)
		assert.Equal(t, "Bearer inbound", req.Header.Get("Authorization"), "the caller's request is left alone")
		if err != nil {
			return "", err
		}
		defer resp.Body.Close()
		body, err := io.ReadAll(resp.Body)
		return string(body), err
	}
}

func TestTransportSendsOnlyItsOwnToken(t *testing.T) {
	r, service, elsewhere := newRealm(t), echoServer(t), echoServer(t)
	call := r.caller(t, "a+b")
	for url, want := range map[string]string{
		service:                      "Bearer own-1",
		service + "?to=/moved":       "Bearer own-1",
		service + "?to=" + elsewhere: "",
		service + "?to=" + elsewhere + "?to=" + service: "",
	} {
		got, err := call(url)
		require.NoError(t, err)
		assert.Equal(t, want, got, url)
	}

	_, err := r.caller(t, "wrong")(service)
	assert.ErrorContains(t, err, "invalid_client")
}

func TestTransportRenewsItsToken(t *testing.T) {
	r, service := newRealm(t), echoServer(t)
	call := r.caller(t, "a+b")
	sent := func() string {
		got, err := call(service)
		assert.NoError(t, err)
		return got
	}
	require.Equal(t, "Bearer own-1", sent())

	r.advance(12 * time.Minute)
	assert.Equal(t, "Bearer own-1", sent(), "renewal does not hold a request up")
	require.Eventually(t, func() bool { return sent() == "Bearer own-2" }, time.Minute, time.Millisecond)

	r.down.Store(true)
	r.advance(15 * time.Minute)
	_, err := call(service)
	assert.ErrorContains(t, err, "502", "an expired token is not sent")
}
