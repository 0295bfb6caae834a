// Package hostname brings every spelling of a host to one form: lower case,
// ASCII (punycode), without a trailing dot.
package hostname

import (
	"errors"
	"net"
	"net/netip"
	"strings"
	"unicode/utf8"

	"golang.org/x/net/idna"
)

const (
	maxInputLength = 1024
	maxLabelLength = 63
)

var profile = idna.New(idna.MapForLookup(), idna.BidiRule(), idna.VerifyDNSLength(true), idna.CheckHyphens(false))

// Normalize returns the canonical form of a bare host name or IP address.
func Normalize(host string) (string, error) {
	if plain(host) {
		return host, nil
	}
	host = strings.TrimSpace(host)
	if len(host) > maxInputLength {
		return "", errors.New("it is too long")
	}
	if addr, err := netip.ParseAddr(unbracket(strings.TrimSuffix(host, "."))); err == nil && addr.Zone() == "" {
		return addr.Unmap().String(), nil
	}
	if strings.ContainsAny(host, ":/") {
		return "", errors.New("leave out the scheme, port and path")
	}
	ascii, err := profile.ToASCII(strings.TrimSuffix(host, "."))
	// idna takes invalid UTF-8 for U+FFFD without refusing it.
	if err != nil || !utf8.ValidString(host) || !wellFormed(ascii) {
		return "", errors.New("use letters, digits and hyphens, in labels of at most 63 characters separated by dots")
	}
	return ascii, nil
}

// FromHeader normalises a Host header, which may carry a port. It returns ""
// for a malformed one.
func FromHeader(header string) string {
	if host, _, err := net.SplitHostPort(header); err == nil {
		header = host
	}
	host, _ := Normalize(header)
	return host
}

// IsLocal reports whether a canonical host can only mean the machine it is
// used on.
func IsLocal(host string) bool {
	if addr, err := netip.ParseAddr(host); err == nil {
		return addr.IsLoopback()
	}
	return host == "localhost" || strings.HasSuffix(host, ".localhost")
}

// plain recognises most hosts that are canonical as they are, which spares a
// request the IDNA tables.
func plain(host string) bool {
	unusual := func(r rune) bool { return (r < 'a' || r > 'z') && (r < '0' || r > '9') && r != '-' && r != '.' }
	return len(host) <= maxLabelLength && !strings.ContainsFunc(host, unusual) && !strings.Contains(host, "xn--") && wellFormed(host)
}

func unbracket(host string) string {
	if strings.HasPrefix(host, "[") && strings.HasSuffix(host, "]") {
		return host[1 : len(host)-1]
	}
	return host
}

func wellFormed(ascii string) bool {
	for label := range strings.SplitSeq(ascii, ".") {
		if label == "" || label[0] == '-' || label[len(label)-1] == '-' {
			return false
		}
	}
	return true
}
