// Package resources keeps a realm's resources: the audiences that its access
// tokens can be made for, each with the scopes that it understands.
package resources

import (
	"context"
	"slices"
	"time"

	"realmgate/oauth/clients"
	"realmgate/tenancy"
)

// Resource is a service that accepts the realm's access tokens.
type Resource struct {
	ID          string `json:"Id"`
	Audience    string `doc:"The aud claim of its tokens, and the value of the resource or audience parameter."`
	Name        string
	Description string
	Scopes      []string `gorm:"serializer:json" nullable:"false"`
	// AccessTokenSeconds can only shorten the lifetime that the client has.
	AccessTokenSeconds int `doc:"The longest life of a token for this audience. 0 leaves it to the client."`
	CreatedAt          time.Time
}

// Catalog is all of a realm's resources. It is shared and must not be changed.
type Catalog struct {
	all        []*Resource
	byAudience map[string]*Resource
	byScope    map[string][]string
}

// All returns the resources in the order of their audiences.
func (c *Catalog) All() []*Resource { return c.all }

// Find returns the resource with exactly this audience, or nil.
func (c *Catalog) Find(audience string) *Resource { return c.byAudience[audience] }

// AudiencesOf returns the audiences that define a scope. Resources may share one.
func (c *Catalog) AudiencesOf(scope string) []string { return slices.Clip(c.byScope[scope]) }

// Allows reports whether a token for these audiences may carry a scope: either
// one of them defines it, or no resource does.
func (c *Catalog) Allows(audiences []string, scope string) bool {
	owners := c.byScope[scope]
	return len(owners) == 0 || slices.ContainsFunc(owners, func(owner string) bool { return slices.Contains(audiences, owner) })
}

// Lifetime cuts a token's lifetime down to what all of its audiences allow.
func (c *Catalog) Lifetime(audiences []string, wanted time.Duration) time.Duration {
	for _, audience := range audiences {
		if r := c.byAudience[audience]; r != nil && r.AccessTokenSeconds > 0 {
			wanted = min(wanted, time.Duration(r.AccessTokenSeconds)*time.Second)
		}
	}
	return wanted
}

// Service works on the resources of the context's realm.
type Service struct {
	catalog *tenancy.Slot[*Catalog]
	clients *clients.Service
}

// New returns a service that keeps the clients in step with the resources.
func New(callers *clients.Service) *Service {
	return &Service{catalog: tenancy.NewSlot(loadCatalog), clients: callers}
}

// Catalog returns the realm's resources, from the cache while it is warm.
func (s *Service) Catalog(ctx context.Context) (*Catalog, error) { return s.catalog.Get(ctx) }

func loadCatalog(ctx context.Context) (*Catalog, error) {
	c := &Catalog{byAudience: map[string]*Resource{}, byScope: map[string][]string{}}
	if err := tenancy.DB(ctx).Order("audience").Find(&c.all).Error; err != nil {
		return nil, err
	}
	for _, r := range c.all {
		c.byAudience[r.Audience] = r
		for _, scope := range r.Scopes {
			c.byScope[scope] = append(c.byScope[scope], r.Audience)
		}
	}
	return c, nil
}
