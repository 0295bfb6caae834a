package clients_test

import (
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/oauth/clients"
)

// The patterns say by other means than net/url what a browser will make of an address.
var (
	loopbackAddress = regexp.MustCompile(`^http://(localhost|127(?:\.[0-9]+){3}|\[[0-9a-fA-F:.]+\])(?::[0-9]*)?([/?].*)?$`)
	localAddress    = regexp.MustCompile(`^(?i:http)://([^/?@]*\.localhost|localhost|127(\.[0-9]+){3}|\[[0-9a-fA-F:.]+\])(:[0-9]*)?([/?].*)?$`)
	safeAddress     = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9+.-]*:[!"$-)+-\[\]-~]*$`)
	runsScript      = regexp.MustCompile(`^(?i)(javascript|vbscript|data|blob):`)
	hasCredentials  = regexp.MustCompile(`^[^/?]*//[^/?]*@`)
)

// FuzzRedirectURI holds that only a safe address can be registered, and that it
// matches nothing but itself and, for a public client on loopback, other ports.
func FuzzRedirectURI(f *testing.F) {
	for _, seed := range [][2]string{
		{"https://app.example.com/cb?s=/api/x", "https://app.example.com/cb?s=/api/x&y"}, {"https://app.example.com/cb", "https://app.example.com:443/cb"},
		{"http://localhost/cb", "http://localhost:49152/cb"}, {"http://127.0.0.1:80/cb", "http://127.0.0.1:1@example.com/cb"},
		{"http://[::1]/cb", "http://[::1]:8/cb"}, {"http://localhost", "http://localhost:1.example.com"}, {"http://localhost/cb", "http://localhost:1/cb#"},
		{"http://app.localhost:3000/cb", "http://app.localhost:3001/cb"}, {"app.example://cb", "app.example:///cb"}, {"JavaScript://x/%0a1", ""},
		{"http://[::1%25zone]/cb", "http://[::1%25zone]:1/cb"},
	} {
		f.Add(seed[0], seed[1])
	}
	f.Fuzz(func(t *testing.T, registered, asked string) {
		if clients.CheckRedirectURI(registered) != nil {
			return
		}
		require.Regexp(t, safeAddress, registered)
		require.NotRegexp(t, runsScript, registered)
		require.NotRegexp(t, hasCredentials, registered)
		if strings.HasPrefix(strings.ToLower(registered), "http:") {
			require.Regexp(t, localAddress, registered)
		}

		confidential := clients.Config{Type: clients.Confidential, RedirectURIs: []string{registered}}
		public := clients.Config{Type: clients.Public, RedirectURIs: []string{registered}}
		require.True(t, confidential.AllowsRedirect(registered) && public.AllowsRedirect(registered))
		require.Equal(t, asked == registered, confidential.AllowsRedirect(asked))
		want, got := loopbackAddress.FindStringSubmatch(registered), loopbackAddress.FindStringSubmatch(asked)
		samePlace := want != nil && got != nil && want[1] == got[1] && want[2] == got[2]
		require.Equal(t, asked == registered || samePlace, public.AllowsRedirect(asked))
	})
}
