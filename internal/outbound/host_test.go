package outbound

import (
	"fmt"
	"net/netip"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

var literalSpellings = map[string][]string{
	"127.0.0.1": {
		"127.0.0.1", "127.0.0.1.", "2130706433", "0x7f000001", "0X7F.1", "017700000001", "0177.0.0.01", "127.1",
		"127.0.1", "0x7f.0x.0x.1", "0x00000000007f.1", "１２７．０．０．１", "127。0。0。1。", "①②⑦.0.0.1", "０ｘ７ｆ.1",
		"%31%32%37.0.0.1", "12\u00ad7.0.0.1", "[::ffff:127.0.0.1]", "::FFFF:7f00:1",
	},
	"0.0.0.0":         {"0", "0x", "00.0"},
	"10.1.1.0":        {"10.1.256", "10.65792"},
	"255.255.255.255": {"4294967295"},
	"::1":             {"[::1]", "::1", "[0:0:0:0:0:0:0:1]"},
}

func TestParseHostLiterals(t *testing.T) {
	for want, spellings := range literalSpellings {
		for _, spelling := range spellings {
			host, err := ParseHost(spelling)
			require.NoError(t, err, spelling)
			assert.Equal(t, Host{Addr: netip.MustParseAddr(want)}, host, spelling)
		}
	}
}

func TestParseHostNames(t *testing.T) {
	for input, want := range map[string]string{
		"App.Example.COM.": "app.example.com", "bücher.example": "xn--bcher-kva.example", "my_host": "my_host",
		"127.0.0.1.example": "127.0.0.1.example", "0xg": "0xg", "1e3": "1e3", "ｌｏｃａｌｈｏｓｔ": "localhost",
	} {
		host, err := ParseHost(input)
		require.NoError(t, err, input)
		assert.Equal(t, Host{Name: want}, host)
	}
}

func TestParseHostRefusals(t *testing.T) {
	for _, input := range []string{
		"", ".", "a..b", "127.0.0.1..", "1.2.3.256", "256.1", "1.2.3.4.5", "4294967296", "0x100000000", "08", "1.09",
		"example.1", "1_0.1", "+1.1", "0b1.1", "[127.0.0.1]", "[::1", "fe80::1%eth0", "a:80", "a b", "a/b", "a@b",
		"a;b", "*.example", "a%2fb", "%zz", "%2531", "\xff", "\u00ad", strings.Repeat("a", 2000),
	} {
		_, err := ParseHost(input)
		assert.Error(t, err, "%q", input)
	}
}

func FuzzParseHost(f *testing.F) {
	for _, spellings := range literalSpellings {
		for _, spelling := range spellings {
			f.Add(spelling)
		}
	}
	f.Add("Bücher.example.")
	f.Fuzz(func(t *testing.T, input string) {
		host, err := ParseHost(input)
		if addr, plainErr := netip.ParseAddr(input); plainErr == nil && addr.Zone() == "" {
			require.Equal(t, addr.Unmap(), host.Addr)
		}
		if err != nil {
			return
		}
		require.NotEqual(t, host.Name != "", host.Addr.IsValid(), "exactly one field is set")
		if again, err := ParseHost(host.String()); err == nil || host.Addr.IsValid() {
			require.Equal(t, host, again, "the canonical spelling means the same host")
		}
	})
}

func FuzzIPv4Spellings(f *testing.F) {
	f.Add(byte(169), byte(254), byte(0), byte(8))
	f.Fuzz(func(t *testing.T, a, b, c, d byte) {
		n := uint32(a)<<24 | uint32(b)<<16 | uint32(c)<<8 | uint32(d)
		for _, spelling := range []string{
			fmt.Sprint(n), fmt.Sprintf("0x%X.", n), fmt.Sprintf("0%o", n),
			fmt.Sprintf("0%o.%d", a, n&0xffffff), fmt.Sprintf("%d.0x%x.0%o", a, b, n&0xffff),
		} {
			host, err := ParseHost(spelling)
			require.NoError(t, err)
			require.Equal(t, netip.AddrFrom4([4]byte{a, b, c, d}), host.Addr, spelling)
		}
	})
}
