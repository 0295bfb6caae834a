package federation

import (
	"context"
	"time"

	"github.com/google/uuid"

	"realmgate/realms/federation/internal/connector"
	"realmgate/realms/federation/upstream"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const keptContacts = 20

// ContactKind says why a provider was contacted.
type ContactKind string

// The kinds of contact.
const (
	SignInContact ContactKind = "sign-in"
	CheckContact  ContactKind = "check"
)

// ProviderContact is one attempt to use a provider.
type ProviderContact struct {
	ID         string `json:"-"`
	ProviderID string `json:"-"`
	OccurredAt time.Time
	Kind       ContactKind     `enum:"sign-in,check"`
	Reason     upstream.Reason `doc:"Empty for a success."`
	Detail     string          `gorm:"-"`
}

// HealthStatus is the outcome of the last contact.
type HealthStatus string

// The values of HealthStatus.
const (
	Unknown HealthStatus = "unknown"
	Healthy HealthStatus = "healthy"
	Failing HealthStatus = "failing"
)

// ProviderHealth is how a provider has answered lately, on any node.
type ProviderHealth struct {
	Status HealthStatus      `enum:"unknown,healthy,failing"`
	Recent []ProviderContact `nullable:"false" doc:"Newest first."`
}

// Health returns a provider's recent health.
func (s *Service) Health(ctx context.Context, ref string) (ProviderHealth, error) {
	health := ProviderHealth{Status: Unknown, Recent: []ProviderContact{}}
	p, err := s.find(ctx, ref)
	if err == nil {
		err = tenancy.DB(ctx).Where("provider_id = ?", p.ID).Order(newestFirst).Limit(keptContacts).Find(&health.Recent).Error
	}
	if err != nil || len(health.Recent) == 0 {
		return health, err
	}
	for i, contact := range health.Recent {
		health.Recent[i].OccurredAt, health.Recent[i].Detail = contact.OccurredAt.UTC(), connector.Detail(contact.Reason)
	}
	if health.Status = Failing; health.Recent[0].Reason == "" {
		health.Status = Healthy
	}
	return health, nil
}

// Check contacts a provider now, and returns its health with the result.
func (s *Service) Check(ctx context.Context, ref string) (ProviderHealth, error) {
	p, err := s.find(ctx, ref)
	if err != nil {
		return ProviderHealth{}, err
	}
	issuer, outcome := s.probe(ctx, p)
	if outcome == nil && issuer != p.Issuer {
		outcome = upstream.IssuerMismatch.Err()
	}
	if opened, err := s.open(ctx, p); outcome == nil && err == nil {
		outcome = s.warningOf(ctx, p, opened)
	}
	entry := audit.Entry{Action: "provider.check", Target: p.target()}
	if outcome != nil {
		if entry.Outcome, entry.Reason = audit.Failure, string(connector.ReasonOf(outcome)); entry.Reason == "" {
			return ProviderHealth{}, outcome
		}
	}
	err = tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := noteContact(ctx, p, CheckContact, outcome); err != nil {
			return err
		}
		return audit.Record(ctx, entry)
	})
	if err != nil {
		return ProviderHealth{}, err
	}
	return s.Health(ctx, p.ID)
}

const newestFirst = "occurred_at DESC, id DESC"

// noteContact leaves out the failures that say nothing about the provider, since
// a visitor can cause them at will.
func noteContact(ctx context.Context, p *record, kind ContactKind, outcome error) error {
	contact := ProviderContact{ID: uuid.Must(uuid.NewV7()).String(), ProviderID: p.ID, Kind: kind, OccurredAt: tenancy.Now(ctx)}
	if outcome != nil {
		switch contact.Reason = connector.ReasonOf(outcome); contact.Reason {
		case "", upstream.Denied, upstream.CodeRejected, upstream.WrongResponder, upstream.RequestRejected,
			connector.UnknownName, connector.WrongPassword, connector.PasswordExpired, connector.MalformedSAML, connector.Replayed:
			return nil
		}
	}
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := tenancy.DB(ctx).Create(&contact).Error; err != nil {
			return err
		}
		kept := tenancy.DB(ctx).Model(&ProviderContact{}).Select("id").Where("provider_id = ?", p.ID).Order(newestFirst).Limit(keptContacts)
		return tenancy.DB(ctx).Where("provider_id = ? AND id NOT IN (?)", p.ID, kept).Delete(&ProviderContact{}).Error
	})
}

// observe adds the outcome of a sign-in's contact to the provider's health, and
// returns it. Health is only shown, so a failure to note it changes nothing.
func observe(ctx context.Context, p *record, outcome error) error {
	_ = noteContact(ctx, p, SignInContact, outcome)
	return outcome
}

// observeSuccess notes that somebody came through. The health shows a fault if their groups did not.
func (s *Service) observeSuccess(ctx context.Context, p *record, through connector.Connector, who connector.Identity) error {
	shortfall := s.warningOf(ctx, p, through)
	if who.Roles.Unknown || who.Groups.Unknown {
		shortfall = connector.Fail(connector.GroupsUnknown, nil)
	}
	_ = observe(ctx, p, shortfall)
	return markProven(ctx, p)
}

// warningOf returns a connector's warning as the outcome of a contact, or nil. It alerts the admins of a provider that is on.
func (s *Service) warningOf(ctx context.Context, p *record, opened connector.Connector) error {
	if warner, ok := opened.(connector.Warner); ok {
		if reason := warner.Warning(ctx); reason != "" {
			if p.Enabled {
				_ = s.alertWarning(ctx, p, reason) // the next contact tries again
			}
			return connector.Fail(reason, nil)
		}
	}
	return nil
}
