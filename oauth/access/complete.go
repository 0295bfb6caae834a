package access

import (
	"context"
	"crypto/rand"
	"strings"
	"time"

	"realmgate/oauth/keys"
	"realmgate/tenancy"
)

// Complete sets the claims that every token has, and returns all of them as JSON. It signs and stores nothing.
func (s *Service) Complete(ctx context.Context, c *Claims, lifetime time.Duration) ([]byte, error) {
	realm, now := tenancy.Current(ctx), tenancy.Now(ctx)
	if realm == nil {
		return nil, tenancy.ErrNoRealm
	}
	c.Issuer, c.TenantID, c.RealmID, c.ID = tenancy.Issuer(ctx), realm.Slug, realm.ID, rand.Text()
	c.IssuedAt, c.Expiry = now.Unix(), now.Add(min(lifetime, keys.MaxTokenLifetime)).Unix()
	if c.Scope = strings.Join(c.Scopes, " "); c.Scopes == nil {
		c.Scopes = []string{}
	}
	if err := s.stampDomain(ctx, c); err != nil {
		return nil, err
	}
	return Encode(c, c.Extra)
}
