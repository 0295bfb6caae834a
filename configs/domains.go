package configs

import (
	"fmt"
	"net"
	"strings"
)

// OwnDomains says which realms may add domains of their own. The zero value allows none.
type OwnDomains struct {
	all        bool
	key, value string
	// chosen is set if the setting was given.
	chosen bool
}

// Allows reports whether a realm with this metadata may.
func (o OwnDomains) Allows(metadata map[string]string) bool {
	return o.all || (o.key != "" && metadata[o.key] == o.value)
}

var domainKeys = []key{
	{name: "OWN_DOMAINS", parse: func(s *Settings, v string) error {
		name, value, byMetadata := strings.Cut(v, "=")
		s.OwnDomains = OwnDomains{all: strings.EqualFold(v, "all"), chosen: true}
		if byMetadata && name != "" && value != "" {
			s.OwnDomains.key, s.OwnDomains.value = name, value
		} else if oneOf(v, "off", "all") != nil {
			return fmt.Errorf("%q is not off, all, or an entry of a realm's metadata such as plan=enterprise", v)
		}
		return nil
	}},
	{name: "DNS_RESOLVER", parse: func(s *Settings, v string) error {
		host, port, err := net.SplitHostPort(v)
		if _, portErr := number(port, 1, 65535); err != nil || portErr != nil || host == "" {
			return fmt.Errorf("%q is not an address like 192.0.2.53:53", v)
		}
		// A resolver has no other use, so naming one turns the feature on unless OWN_DOMAINS says otherwise.
		s.DNSResolver, s.OwnDomains.all = v, s.OwnDomains.all || !s.OwnDomains.chosen
		return nil
	}},
}
