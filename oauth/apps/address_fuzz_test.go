package apps

import (
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/internal/outbound"
)

// plainAddress is a URL in which every parser finds the same scheme, host and port,
// and whose origin can't break out of a content security policy.
var plainAddress = regexp.MustCompile(`^(https?)://([a-z0-9_-]+(?:\.[a-z0-9_-]+)*|\[[0-9a-f:]+\])(?::([1-9][0-9]*))?([/?][^#\\\s]*)?$`)

// FuzzParseAddress holds that what is checked, what is stored and where a launch
// leads are one place. Nothing here resolves a name or opens a connection.
func FuzzParseAddress(f *testing.F) {
	for _, seed := range []string{
		"https://app.example.com/a?b=c", " HTTPS://Bücher.example.com.:443/ä?x=%2f ", "http://localhost:03000?", "https://0xc0a80001", "https://１０.０.０.１",
		"https://[::ffff:10.0.0.1]:8443", "https://[fd12::1]//x", "https://a:b@example.com", `https://10.0.0.1\.example.com`, "https://example.com/?%63ode=1",
		"https://example.com;x", "https://%31%30.0.0.1", "https://xn--a.example.com", "https://example.com/" + strings.Repeat("ü", 900),
	} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, raw string) {
		a, err := parseAddress(raw)
		if err != nil {
			return
		}
		stored := a.url.String()
		parts := plainAddress.FindStringSubmatch(stored)
		require.NotNil(t, parts, "%q is stored as %q", raw, stored)
		host, err := outbound.ParseHost(parts[2])
		require.NoError(t, err)
		require.Equal(t, a.host, host)
		if parts[3] != "" {
			require.Equal(t, strconv.Itoa(a.port), parts[3])
		}
		require.Equal(t, strings.TrimSuffix(stored, parts[4]), originOf(stored))

		again, err := parseAddress(stored)
		require.NoError(t, err, "an app at %q could not be launched", stored)
		require.Equal(t, stored, again.url.String())

		launched, err := url.Parse(a.withCode("the-code", "the-app"))
		require.NoError(t, err)
		require.Equal(t, originOf(stored), originOf(launched.String()))
		require.True(t, strings.HasPrefix(launched.String(), stored), "the app's own path and query are kept")
		require.Equal(t, [][]string{{"the-code"}, {"the-app"}}, [][]string{launched.Query()["code"], launched.Query()["app_id"]})
	})
}
