package hostname_test

import (
	"net/netip"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/internal/hostname"
)

var headers = map[string]string{
	"ACME.example.com.:8443": "acme.example.com",
	"Bücher.example":         "xn--bcher-kva.example",
	"ａcme。example":           "acme.example",
	"r3---x.example":         "r3---x.example",
	"127.0.0.1:80":           "127.0.0.1",
	"[::1]:8080":             "::1",
	"[0:0::1]":               "::1",
	"[::ffff:127.0.0.1]":     "127.0.0.1",

	"": "", ".": "", "a..example": "", "a\xff": "", "example.com..": "", "-a.example": "", "a b.example": "", "*.example.com": "",
	"sam@example.com": "", "example.com/x": "", "[::1%lo]": "", "a\x00.example": "", "xn--0.example": "", strings.Repeat("a", 64) + ".example": "",
}

func TestFromHeader(t *testing.T) {
	for header, want := range headers {
		assert.Equal(t, want, hostname.FromHeader(header), "%q", header)
	}
}

func TestIsLocal(t *testing.T) {
	for host, want := range map[string]bool{
		"localhost": true, "acme.localhost": true, "127.0.0.2": true, "::1": true,
		"notlocalhost": false, "localhost.example.com": false, "192.0.2.1": false,
	} {
		assert.Equal(t, want, hostname.IsLocal(host), host)
	}
}

// A canonical host is safe in a URL and is its own canonical form.
func FuzzFromHeader(f *testing.F) {
	for header := range headers {
		f.Add(header)
	}
	name := regexp.MustCompile(`^[a-z0-9-]{1,63}(\.[a-z0-9-]{1,63})*$`)
	f.Fuzz(func(t *testing.T, header string) {
		host := hostname.FromHeader(header)
		if host == "" {
			return
		}
		if _, err := netip.ParseAddr(host); err != nil {
			require.Regexp(t, name, host)
			require.LessOrEqual(t, len(host), 253)
		}
		require.Equal(t, host, hostname.FromHeader(host))
		require.Equal(t, host, hostname.FromHeader(strings.ToUpper(host)))
	})
}
