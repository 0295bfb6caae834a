// Package registration lets apps register themselves as clients (RFC 7591), at
// POST /connect/register or by a client ID metadata document, once a realm's admins
// have turned that on.
//
// Such a client can act only for a person who has consented, within the scopes
// and resources that the policy names. It never gets a token for itself, so it
// never reaches the admin API.
package registration

import (
	"context"
	"slices"
	"time"

	"github.com/maypok86/otter/v2"

	"realmgate/internal/cache"
	"realmgate/internal/outbound"
	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/oauth"
	"realmgate/oauth/clients"
	"realmgate/oauth/resources"
	"realmgate/realms/settings"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const (
	// mostClients bounds MaxClients, since a warm realm holds its clients in memory.
	mostClients = 5000
	perMinute   = 30
)

// Mode says who may register.
type Mode string

// The modes.
const (
	Off     Mode = "off"
	ByToken Mode = "token"
	Open    Mode = "open"
)

// Policy is what a realm allows clients that register themselves.
type Policy struct {
	Mode       Mode     `doc:"off, token (an initial access token is needed) or open."`
	MaxClients int      `doc:"The most self-registered clients that the realm holds."`
	Scopes     []string `nullable:"false" doc:"The OpenID Connect scopes that they may have."`
	Audiences  []string `nullable:"false" doc:"The resources that they may have, each with all of its scopes."`

	MetadataDocuments bool     `doc:"Accept a client whose ID is the address of its metadata, whatever the Mode."`
	MetadataHosts     []string `nullable:"false" doc:"The hosts of those addresses. Empty allows any."`
}

// PolicyChange changes the fields that are not nil.
type PolicyChange struct {
	Mode       *Mode
	MaxClients *int
	Scopes     *[]string
	Audiences  *[]string

	MetadataDocuments *bool
	MetadataHosts     *[]string
}

// Service works on the context's realm.
type Service struct {
	clients   *clients.Service
	resources *resources.Service
	policy    *settings.Section[Policy]
	allowance oauth.Allowance
	outbound  *outbound.Guard
	// fetched holds until when a metadata document need not be read again.
	fetched cache.Of[documentKey, time.Time]
}

// New returns a Service, and has the provider advertise it where it is on.
func New(p *oauth.Provider) *Service {
	s := &Service{clients: p.Clients, resources: p.Resources, allowance: oauth.NewAllowance(perMinute), outbound: p.Outbound}
	s.fetched, p.Learn = otter.Must(&otter.Options[documentKey, time.Time]{MaximumSize: 10_000}), s.learn
	s.policy = settings.NewSection("registration", func() Policy {
		return Policy{
			Mode: Off, MaxClients: 100, Scopes: []string{"openid", "profile", "email", "offline_access"},
			Audiences: []string{}, MetadataHosts: []string{},
		}
	})
	p.Advertise(func(ctx context.Context, m *oauth.Metadata) error {
		policy, err := s.Policy(ctx)
		if m.MetadataDocuments = policy.MetadataDocuments; policy.Mode != Off {
			m.RegistrationEndpoint = m.Issuer + endpointPath
		}
		return err
	})
	return s
}

// Policy returns the realm's policy.
func (s *Service) Policy(ctx context.Context) (Policy, error) { return s.policy.Get(ctx) }

// SetPolicy changes the policy. Scopes and resources that it withdraws are also
// taken from the clients that have registered.
func (s *Service) SetPolicy(ctx context.Context, change PolicyChange) (after Policy, err error) {
	err = tenancy.Tx(ctx, func(ctx context.Context) error {
		var before Policy
		before, after, err = s.policy.Update(ctx, func(p *Policy) error { return s.apply(ctx, change, p) })
		if err != nil {
			return err
		}
		if err := s.withdraw(ctx, without(before.Scopes, after.Scopes), without(before.Audiences, after.Audiences)); err != nil {
			return err
		}
		if after.MetadataDocuments && !before.MetadataDocuments {
			if err := tenancy.RequireUpgraded(ctx, "Registration by metadata document"); err != nil {
				return err
			}
		}
		if err := s.dropDocuments(ctx, after); err != nil {
			return err
		}
		return audit.Record(ctx, audit.Entry{Action: "registration.update", Target: audit.Target{Type: "registration"}, Changes: audit.Diff(&before, &after)})
	})
	return after, err
}

func (s *Service) apply(ctx context.Context, change PolicyChange, p *Policy) error {
	if change.Mode != nil {
		p.Mode = *change.Mode
	}
	if change.MaxClients != nil {
		p.MaxClients = *change.MaxClients
	}
	if change.Scopes != nil {
		p.Scopes = text.CleanList(*change.Scopes)
	}
	if err := p.setDocuments(change); err != nil {
		return err
	}
	if !slices.Contains([]Mode{Off, ByToken, Open}, p.Mode) {
		return invalid("Mode", "The mode must be off, token or open.")
	}
	if p.MaxClients < 1 || p.MaxClients > mostClients {
		return invalid("MaxClients", "Allow from 1 to %d clients.", mostClients)
	}
	for _, scope := range p.Scopes {
		if clients.DescribeScope(scope) == "" {
			return invalid("Scopes", "%q is not an OpenID Connect scope. A resource's scopes come with its audience.", text.Clip(scope, 80))
		}
	}
	if change.Audiences == nil {
		return nil
	}
	catalog, err := s.resources.Catalog(ctx)
	if err != nil {
		return err
	}
	p.Audiences = text.CleanList(*change.Audiences)
	for _, audience := range p.Audiences {
		if catalog.Find(audience) == nil {
			return invalid("Audiences", "There is no resource with the audience %q. Add it first.", text.Clip(audience, 80))
		}
	}
	return nil
}

func (s *Service) withdraw(ctx context.Context, scopes, audiences []string) error {
	if len(scopes)+len(audiences) == 0 {
		return nil
	}
	var ids []string
	if err := registered(ctx).Pluck("client_id", &ids).Error; err != nil {
		return err
	}
	for _, id := range ids {
		_, err := s.clients.Update(ctx, id, func(c *clients.Config) error {
			c.Scopes, c.DefaultScopes, c.Audiences = without(c.Scopes, scopes), without(c.DefaultScopes, scopes), without(c.Audiences, audiences)
			return nil
		})
		if err != nil {
			return err
		}
	}
	return nil
}

// without never returns nil.
func without(list, unwanted []string) []string {
	return slices.DeleteFunc(append([]string{}, list...), func(item string) bool { return slices.Contains(unwanted, item) })
}

func invalid(field, format string, args ...any) error {
	return problem.Invalid("Request.Invalid", format, args...).On(field)
}
