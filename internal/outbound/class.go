package outbound

import (
	"net/netip"
	"slices"
)

// Class is the kind of network that an address leads to.
type Class int

// The zero Class is Reserved, so that a forgotten one is refused.
const (
	// Reserved is multicast, broadcast, documentation and unassigned space.
	Reserved Class = iota
	// Unspecified is 0.0.0.0/8 and ::, which many systems treat as loopback.
	Unspecified
	// LinkLocal includes the metadata services of cloud hosts, in any range.
	LinkLocal
	// Loopback is 127.0.0.0/8 and ::1.
	Loopback
	// Private is RFC 1918, carrier-grade NAT, benchmarking and unique local space.
	Private
	// Public is everything that the internet routes.
	Public
)

// String returns an adjective for use in messages.
func (c Class) String() string {
	switch c {
	case Unspecified:
		return "unspecified"
	case LinkLocal:
		return "link-local"
	case Loopback:
		return "loopback"
	case Private:
		return "private"
	case Public:
		return "public"
	default:
		return "multicast or reserved"
	}
}

var (
	unspecifiedRanges = prefixes("0.0.0.0/8", "::/128")
	metadataRanges    = prefixes(
		"100.100.100.200/32",     // Alibaba Cloud
		"168.63.129.16/32",       // Azure
		"192.0.0.192/32",         // Oracle Cloud
		"fd00:c1::a9fe:a9fe/128", // Oracle Cloud
		"fd00:ec2::/64",          // AWS
		"fd20:ce::254/128",       // Google Cloud
		"fd00:42::42/128",        // Scaleway
		"fd00:a9fe:a9fe::1/128",  // Akamai
	)
	otherPrivateRanges = prefixes("100.64.0.0/10", "198.18.0.0/15", "fec0::/10")
	reservedRanges     = prefixes(
		"192.0.0.0/24", "192.0.2.0/24", "192.88.99.0/24", "198.51.100.0/24", "203.0.113.0/24", "224.0.0.0/3",
		"2001::/23", "2001:db8::/32", "3fff::/20",
	)

	globalIPv6 = netip.MustParsePrefix("2000::/3")
	nat64      = netip.MustParsePrefix("64:ff9b::/96")
	sixToFour  = netip.MustParsePrefix("2002::/16")
)

// Classify returns the class of addr. An IPv4-mapped, NAT64 or 6to4 address
// has the class of the IPv4 address inside it. Other ways of embedding one
// (Teredo, IPv4-compatible, local-use NAT64) and the zero Addr are Reserved.
func Classify(addr netip.Addr) Class {
	addr = destination(addr)
	switch {
	case inAny(unspecifiedRanges, addr):
		return Unspecified
	case addr.IsLinkLocalUnicast(), inAny(metadataRanges, addr):
		return LinkLocal
	case addr.IsLoopback():
		return Loopback
	case addr.IsPrivate(), inAny(otherPrivateRanges, addr):
		return Private
	case inAny(reservedRanges, addr):
		return Reserved
	case addr.Is4(), globalIPv6.Contains(addr):
		return Public
	default:
		return Reserved
	}
}

// destination returns the address that a packet for addr ends up at.
func destination(addr netip.Addr) netip.Addr {
	// No prefix contains an address that has a zone.
	addr = addr.WithZone("").Unmap()
	b := addr.As16()
	switch {
	case nat64.Contains(addr):
		return netip.AddrFrom4([4]byte(b[12:]))
	case sixToFour.Contains(addr):
		return netip.AddrFrom4([4]byte(b[2:6]))
	default:
		return addr
	}
}

func inAny(ranges []netip.Prefix, addr netip.Addr) bool {
	return slices.ContainsFunc(ranges, func(p netip.Prefix) bool { return p.Contains(addr) })
}

func prefixes(cidrs ...string) []netip.Prefix {
	parsed := make([]netip.Prefix, len(cidrs))
	for i, cidr := range cidrs {
		parsed[i] = netip.MustParsePrefix(cidr)
	}
	return parsed
}
