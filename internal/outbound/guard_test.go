package outbound

import (
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

// The tests in this file call the decisions directly and open no socket.

func TestControl(t *testing.T) {
	for name, tc := range map[string]struct {
		policy           Policy
		allowed, refused []string
	}{
		"default": {
			allowed: []string{"1.2.3.4:443", "[2a00::1]:443", "[64:ff9b::102:304]:443"},
			refused: []string{"127.0.0.1:80", "[::1]:80", "10.0.0.1:80", "[::ffff:10.0.0.1]:80", ":80", "name:80"},
		},
		"loopback": {
			policy:  Policy{AllowLoopback: true},
			allowed: []string{"127.0.0.1:80", "[::1]:80", "[::ffff:127.0.0.1]:80"},
			refused: []string{"10.0.0.1:80", "0.0.0.0:80", "[64:ff9b::7f00:1]:80", "[2002:7f00:1::]:80"},
		},
		"listed": {
			policy:  Policy{Allow: prefixes("10.1.0.0/16", "127.0.0.2/32")},
			allowed: []string{"10.1.2.3:25", "[::ffff:10.1.2.3]:25", "[64:ff9b::a01:203]:25", "127.0.0.2:25"},
			refused: []string{"10.2.0.1:25", "127.0.0.1:25"},
		},
		"everything listed": {
			policy:  Policy{Allow: prefixes("0.0.0.0/0", "::/0"), AllowLoopback: true},
			allowed: []string{"192.168.0.1:80", "[fd12::1]:80"},
			refused: []string{
				"169.254.169.254:80", "100.100.100.200:80", "[fd00:ec2::254]:80", "[fe80::1%eth0]:80",
				"0.0.0.0:80", "[::]:80", "224.0.0.1:80",
			},
		},
	} {
		guard := New(tc.policy)
		for _, address := range tc.allowed {
			assert.NoError(t, guard.control("tcp", address, nil), "%s: %s", name, address)
		}
		for _, address := range tc.refused {
			assert.ErrorIs(t, guard.control("tcp", address, nil), ErrRefusedAddress, "%s: %s", name, address)
		}
	}
}

func TestDialTarget(t *testing.T) {
	for addr, want := range map[string]string{
		"localhost:25": "127.0.0.1:25", "Acme.Localhost.:25": "127.0.0.1:25", "0x7f.1:25": "127.0.0.1:25",
		"[::1]:25": "[::1]:25", "notlocalhost:25": "notlocalhost:25", "localhost.example:25": "localhost.example:25",
	} {
		got, err := dialTarget("tcp", addr)
		require.NoError(t, err)
		assert.Equal(t, want, got)
	}
	for _, network := range []string{"udp", "unix", "ip4:1", ""} {
		_, err := dialTarget(network, "127.0.0.1:25")
		assert.ErrorIs(t, err, ErrRefusedAddress, network)
	}
	for _, addr := range []string{":25", "localhost", "1.2.3.256:25"} {
		_, err := dialTarget("tcp", addr)
		assert.Error(t, err, addr)
	}
}

func TestCheckURL(t *testing.T) {
	strict := New(Policy{})
	open := New(Policy{AllowLoopback: true, Allow: prefixes("10.0.0.0/8")})
	for _, raw := range []string{"https://hooks.example/a?b=%23", "HTTPS://hooks.example:8443", "https://1.2.3.4"} {
		assert.NoError(t, strict.CheckURL(raw), raw)
	}
	for _, raw := range []string{"http://localhost:9/a", "http://acme.localhost", "http://[::1]:9", "https://10.0.0.1"} {
		assert.NoError(t, open.CheckURL(raw), raw)
		assert.ErrorIs(t, strict.CheckURL(raw), ErrRefusedAddress, raw)
	}
	for raw, want := range map[string]string{
		"":                                    "https://",
		"hooks.example":                       "https://",
		"http://hooks.example":                "https://",
		"http://10.0.0.1":                     "https://",
		"ftp://localhost":                     "https://",
		"https:///path":                       "host is missing",
		"https:hooks.example":                 "host is missing",
		"https://sam:pw@hooks.example":        "user name or password",
		"https://hooks.example/#":             "fragment",
		"https://hooks.example:0":             "port",
		"https://hooks.example:65536":         "port",
		"https://hooks example":               "malformed",
		"https://1.2.3.256":                   "not a valid IPv4 address",
		"https://0xa9fea9fe":                  "169.254.169.254 is link-local",
		"https://１９２.168.1":                   "192.168.0.1 is private",
		"https://0":                           "0.0.0.0 is unspecified",
		"https://" + strings.Repeat("a", 3e3): "longer",
	} {
		assert.ErrorContains(t, open.CheckURL(raw), want, raw)
	}
}
