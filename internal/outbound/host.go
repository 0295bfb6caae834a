package outbound

import (
	"encoding/binary"
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"

	"golang.org/x/net/idna"
)

const maxHostLength = 1024

// browserProfile is "domain to ASCII" of the WHATWG URL standard.
var browserProfile = idna.New(
	idna.MapForLookup(), idna.BidiRule(), idna.StrictDomainName(false), idna.CheckHyphens(false))

// Host is a parsed host: exactly one of its fields is set.
type Host struct {
	// Name is a DNS name in lower-case ASCII, without a trailing dot.
	Name string
	// Addr is a literal address. An IPv4-mapped one is unmapped.
	Addr netip.Addr
}

// String returns the canonical spelling, without brackets.
func (h Host) String() string {
	if h.Addr.IsValid() {
		return h.Addr.String()
	}
	return h.Name
}

// FixedAddr returns the address of a host that needs no DNS: a literal, or
// 127.0.0.1 for localhost and the names under it.
func (h Host) FixedAddr() (netip.Addr, bool) {
	if h.Name == "localhost" || strings.HasSuffix(h.Name, ".localhost") {
		return netip.AddrFrom4([4]byte{127, 0, 0, 1}), true
	}
	return h.Addr, h.Addr.IsValid()
}

// ParseHost reads a host, without a port, the way a browser does. So
// 2130706433, 0x7f.1, 0177.0.0.1, 127.0.0.1. and their full-width or
// percent-encoded spellings are all the address 127.0.0.1. IPv6 may come with
// or without brackets. A host that ends in a number but is no address, such as
// 1.2.3.256, is an error and never a name.
func ParseHost(host string) (Host, error) {
	switch {
	case host == "":
		return Host{}, errors.New("the host is missing")
	case len(host) > maxHostLength:
		return Host{}, errors.New("the host is too long")
	case strings.Contains(host, ":"):
		return parseIPv6(host)
	}
	labels, ok := asciiLabels(host)
	if !ok {
		return Host{}, fmt.Errorf("%q is not a valid host name", host)
	}
	if !isNumber(labels[len(labels)-1]) {
		return Host{Name: strings.Join(labels, ".")}, nil
	}
	addr, ok := parseIPv4(labels)
	if !ok {
		return Host{}, fmt.Errorf("%q is not a valid IPv4 address", host)
	}
	return Host{Addr: addr}, nil
}

func parseIPv6(host string) (Host, error) {
	bare := host
	if strings.HasPrefix(host, "[") && strings.HasSuffix(host, "]") {
		bare = host[1 : len(host)-1]
	}
	addr, err := netip.ParseAddr(bare)
	if err != nil || addr.Zone() != "" {
		return Host{}, fmt.Errorf("%q is not a valid IPv6 address", host)
	}
	return Host{Addr: addr.Unmap()}, nil
}

// asciiLabels returns one or more non-empty labels.
func asciiLabels(host string) ([]string, bool) {
	decoded, err := url.PathUnescape(host)
	if err != nil || !utf8.ValidString(decoded) {
		return nil, false
	}
	ascii, err := browserProfile.ToASCII(decoded)
	name := strings.TrimSuffix(ascii, ".")
	if err != nil || len(name) > maxHostLength || strings.ContainsFunc(name, forbiddenInName) {
		return nil, false
	}
	labels := strings.Split(name, ".")
	return labels, !slices.Contains(labels, "")
}

// forbiddenInName is stricter than browsers, which let through marks such as
// ; and * that no real name has and that mean something in a header.
func forbiddenInName(r rune) bool {
	return !strings.ContainsRune("abcdefghijklmnopqrstuvwxyz0123456789-_.", r)
}

func isNumber(label string) bool {
	if digits, ok := strings.CutPrefix(label, "0x"); ok {
		return strings.Trim(digits, "0123456789abcdef") == ""
	}
	return strings.Trim(label, "0123456789") == ""
}

// parseIPv4 takes one byte from each label but the last, which fills the rest.
func parseIPv4(labels []string) (netip.Addr, bool) {
	if len(labels) > 4 {
		return netip.Addr{}, false
	}
	var b [4]byte
	for i, label := range labels {
		width := 1
		if i == len(labels)-1 {
			width = 4 - i
		}
		n, err := parseNumber(label, 8*width)
		if err != nil {
			return netip.Addr{}, false
		}
		copy(b[i:], binary.BigEndian.AppendUint64(nil, n)[8-width:])
	}
	return netip.AddrFrom4(b), true
}

func parseNumber(label string, bits int) (uint64, error) {
	if digits, ok := strings.CutPrefix(label, "0x"); ok {
		return strconv.ParseUint("0"+digits, 16, bits)
	}
	if strings.HasPrefix(label, "0") {
		return strconv.ParseUint(label, 8, bits)
	}
	return strconv.ParseUint(label, 10, bits)
}
