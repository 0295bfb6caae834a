package access

import (
	"context"
	"net/url"
	"slices"
	"time"

	"realmgate/tenancy"
)

// IsOwnIssuer reports whether an issuer is on one of the realm's domains. A
// signature alone does not show it, since realms can be given the same KMS key.
func IsOwnIssuer(ctx context.Context, issuer string) bool { return ownDomain(ctx, issuer) != "" }

func ownDomain(ctx context.Context, issuer string) string {
	if u, err := url.Parse(issuer); err == nil && slices.Contains(tenancy.Current(ctx).Domains, u.Hostname()) {
		return u.Hostname()
	}
	return ""
}

// domainAdded returns when an issuer's domain was added, or ErrInactive if it is not the realm's.
func (s *Service) domainAdded(ctx context.Context, issuer string) (time.Time, error) {
	switch domain := ownDomain(ctx, issuer); {
	case domain == "":
		return time.Time{}, ErrInactive
	case s.rules != nil:
		return s.rules.DomainAdded(ctx, domain)
	}
	return time.Time{}, nil
}

func (s *Service) stampDomain(ctx context.Context, c *Claims) error {
	added, err := s.domainAdded(ctx, c.Issuer)
	if c.DomainStamp = 0; c.IssuedAt <= added.Unix() {
		c.DomainStamp = added.UnixMicro()
	}
	return err
}

// checkDomain refuses a token whose domain has been removed, even if it is back.
func (s *Service) checkDomain(ctx context.Context, c *Claims) error {
	added, err := s.domainAdded(ctx, c.Issuer)
	if err == nil && c.IssuedAt <= added.Unix() && c.DomainStamp != added.UnixMicro() {
		return ErrInactive
	}
	return err
}
