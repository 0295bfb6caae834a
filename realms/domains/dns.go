package domains

import (
	"context"
	"errors"
	"net"
	"slices"
	"strings"
	"time"

	"realmgate/internal/turns"
)

const lookupTimeout = 5 * time.Second

// finding is what the DNS says about a claim.
type finding int

const (
	// silent is no answer, which is never held against a domain.
	silent finding = iota
	absent
	different
	present
)

// problem repeats nothing of the answer, and does not name the resolver.
func (f finding) problem() string {
	return [...]string{
		silent:    "The DNS gave no answer. Try again in a moment.",
		absent:    "There is no such TXT record. A new one can take an hour to show.",
		different: "The TXT record does not have this value. Add one that does.",
		present:   "",
	}[f]
}

// resolverAt takes "" for the system's.
func resolverAt(address string) *net.Resolver {
	if address == "" {
		return net.DefaultResolver
	}
	return &net.Resolver{PreferGo: true, Dial: func(ctx context.Context, network, _ string) (net.Conn, error) {
		return new(net.Dialer).DialContext(ctx, network, address)
	}}
}

func (s *Service) lookUp(ctx context.Context, d Domain) finding {
	turns.Outside(ctx)
	ctx, cancel := context.WithTimeout(ctx, lookupTimeout)
	defer cancel()
	// The final dot keeps the machine's search domains out of it.
	values, err := s.resolver.LookupTXT(ctx, recordPrefix+d.Name+".")
	switch failure, _ := errors.AsType[*net.DNSError](err); {
	case failure != nil && failure.IsNotFound:
		return absent
	case err != nil:
		s.store.Log.Warn("could not look up the proof of a domain", "domain", d.Name, "error", err)
		return silent
	case slices.ContainsFunc(values, func(value string) bool { return strings.TrimSpace(value) == valuePrefix+d.Token }):
		return present
	}
	return different
}
