// Package domains lets a realm's admins add domains of their own, and prove them by a TXT record.
//
//	pending ─► proved ─► lapsed, once the record has been gone for a week ─► proved again
//
// A claim is a row in the realm's own database, so it blocks nobody and tells nothing about
// other realms. Only proof puts a host into the registry, which alone routes requests and
// answers for certificates.
package domains

import (
	"cmp"
	"context"
	"crypto/rand"
	"net"
	"slices"
	"strings"
	"time"

	"gorm.io/gorm/clause"

	"realmgate/internal/hostname"
	"realmgate/internal/paging"
	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/rbac"
	"realmgate/realms/admission"
	"realmgate/realms/outbox"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const (
	maxClaims    = 20
	recordPrefix = "_realmgate-challenge."
	valuePrefix  = "realmgate-verification="
	// maxNameLength leaves room for recordPrefix in a DNS name.
	maxNameLength = 253 - len(recordPrefix)
)

// Use is what a domain is for.
type Use string

// The uses.
const (
	// Host is a name that the realm answers on.
	Host Use = "host"
	// Email is the domain of the realm's people's addresses.
	Email Use = "email"
)

// State says whether a domain is in effect.
type State string

// The states.
const (
	Pending State = "pending"
	Proved  State = "proved"
	Lapsed  State = "lapsed"
)

var errNotOffered = problem.Forbidden("Domain.NotOffered", "Your provider has not turned on own domains for this realm. Ask them to.")

// Domain is a claim and its state.
type Domain struct {
	Name          string `gorm:"primaryKey"`
	Use           Use    `gorm:"column:purpose" enum:"host,email"`
	State         State  `enum:"pending,proved,lapsed"`
	Record        string `gorm:"-" doc:"The name of the TXT record that proves it. Keep the record for as long as the domain is in use."`
	Value         string `gorm:"-" doc:"What that record must hold."`
	IsPrimary     bool   `gorm:"-"`
	LastProblem   string `doc:"Why the last check failed, or empty."`
	CreatedAt     time.Time
	ProvedAt      *time.Time
	LastCheckedAt *time.Time
	LapsesAt      *time.Time `doc:"Set while the record of a proved domain is missing."`
	Token         string     `json:"-"`
	DueAt         *time.Time `json:"-"`
}

// TableName is for gorm.
func (Domain) TableName() string { return "own_domains" }

// NewDomain is a claim as it is made.
type NewDomain struct {
	Name string `required:"true"`
	Use  Use    `required:"true" enum:"host,email"`
}

// Service works on the domains of the context's realm.
type Service struct {
	store     *tenancy.Store
	rbac      *rbac.Service
	admission *admission.Service
	outbox    *outbox.Service
	resolver  *net.Resolver
	emails    *tenancy.Slot[[]string]
}

// New returns a Service.
func New(store *tenancy.Store, access *rbac.Service, rules *admission.Service, mail *outbox.Service) *Service {
	s := &Service{store: store, rbac: access, admission: rules, outbox: mail, resolver: resolverAt(store.Settings.DNSResolver)}
	s.emails = tenancy.NewSlot(func(ctx context.Context) (names []string, err error) {
		err = tenancy.DB(ctx).Model(&Domain{}).Where("purpose = ? AND state = ?", Email, Proved).Pluck("name", &names).Error
		return names, err
	})
	return s
}

// Attach has the store run the checks of proofs.
func (s *Service) Attach() { s.store.Handle(checkJob, s.checkDue) }

// EmailDomains returns the email domains that the realm has proved, from the cache.
func (s *Service) EmailDomains(ctx context.Context) ([]string, error) { return s.emails.Get(ctx) }

// offered reports whether the operator lets this realm add domains.
func (s *Service) offered(ctx context.Context) bool {
	realm := tenancy.Current(ctx)
	return !realm.IsControlPlane() && s.store.Settings.OwnDomains.Allows(realm.Metadata)
}

// current is the realm's entry with this request's own changes in it.
func (s *Service) current(ctx context.Context) *tenancy.Realm {
	if realm := s.store.Known(tenancy.Current(ctx).ID); realm != nil {
		return realm
	}
	return tenancy.Current(ctx)
}

// complete shows a host that the operator has taken from the realm as lapsed.
func (s *Service) complete(ctx context.Context, d Domain) Domain {
	realm := s.current(ctx)
	d.Record, d.Value, d.IsPrimary = recordPrefix+d.Name, valuePrefix+d.Token, d.Use == Host && realm.PrimaryDomain == d.Name
	if d.Use == Host && d.State == Proved && !slices.Contains(realm.Domains, d.Name) {
		d.State, d.LastProblem = Lapsed, "Your provider has taken this host from the realm."
	}
	return d
}

// List returns a page of the realm's claims.
func (s *Service) List(ctx context.Context, q paging.Query) (paging.List[Domain], error) {
	list, err := paging.Find(paging.Containing(tenancy.DB(ctx), q.Q, "name"), q,
		paging.Order[Domain]{Column: "name", Key: func(d Domain) string { return d.Name }})
	return paging.Map(list, func(d Domain) Domain { return s.complete(ctx, d) }), err
}

// Get returns one claim.
func (s *Service) Get(ctx context.Context, name string) (Domain, error) {
	d, err := find(ctx, name)
	if err != nil {
		return Domain{}, err
	}
	return s.complete(ctx, d), nil
}

func find(ctx context.Context, typed string) (d Domain, err error) {
	name, _ := hostname.Normalize(typed)
	found := tenancy.DB(ctx).Where("name = ?", name).Find(&d)
	if found.Error == nil && found.RowsAffected == 0 {
		return d, problem.NotFound("Domain.NotFound", "This realm has not added the domain %q.", text.Clip(typed, 100))
	}
	return d, found.Error
}

// Add makes a claim. It looks at no other realm.
func (s *Service) Add(ctx context.Context, in NewDomain) (Domain, error) {
	if err := cmp.Or(s.mayClaim(ctx), s.clean(ctx, &in)); err != nil {
		return Domain{}, err
	}
	if err := rbac.RequireRecentSignIn(ctx); err != nil {
		return Domain{}, err
	}
	now := tenancy.Now(ctx)
	d := Domain{Name: in.Name, Use: in.Use, State: Pending, Token: strings.ToLower(rand.Text()), CreatedAt: now}
	d.DueAt = nextCheck(d, now)
	err := tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := cmp.Or(tenancy.RequireUpgraded(ctx, "Own domains"), tenancy.Lock(ctx)); err != nil {
			return err
		}
		added := tenancy.DB(ctx).Clauses(clause.OnConflict{DoNothing: true}).Create(&d)
		if added.Error != nil {
			return added.Error
		}
		var count int64
		switch err := tenancy.DB(ctx).Model(&Domain{}).Count(&count).Error; {
		case err != nil:
			return err
		case added.RowsAffected == 0:
			return problem.Conflict("Domain.Exists", "This realm has added %s already.", d.Name).On("Name")
		case count > maxClaims:
			return problem.Conflict("Domain.TooMany", "A realm can have %d domains of its own. Remove one first.", maxClaims)
		}
		if err := tenancy.Schedule(ctx, checkJob, *d.DueAt); err != nil {
			return err
		}
		return audit.Record(ctx, audit.Entry{Action: "domain.create", Target: target(d.Name), Changes: audit.Diff(nil, &in)})
	})
	return s.complete(ctx, d), err
}

func (s *Service) mayClaim(ctx context.Context) error {
	if err := rbac.Require(ctx, rbac.SettingsWrite); err != nil || s.offered(ctx) {
		return err
	}
	return errNotOffered
}

func (s *Service) clean(ctx context.Context, in *NewDomain) error {
	invalid := func(format string, args ...any) error {
		return problem.Invalid("Domain.Invalid", format, args...).On("Name")
	}
	base := s.store.Settings.BaseDomain
	name, err := hostname.Normalize(in.Name)
	switch {
	case in.Use != Host && in.Use != Email:
		return problem.Invalid("Request.Invalid", "The use must be host or email.").On("Use")
	case err != nil:
		return invalid("%q is not a domain: %v.", text.Clip(in.Name, 100), err)
	case net.ParseIP(name) != nil || !strings.Contains(name, ".") || hostname.IsLocal(name):
		return invalid("%s is not a name in the public DNS. Give one like login.example.com.", name)
	case len(name) > maxNameLength:
		return invalid("The name can have %d characters, so that its record has room.", maxNameLength)
	case name == base || strings.HasSuffix(name, "."+base):
		return invalid("Names under %s are your provider's to give out.", base)
	case in.Use == Host && slices.Contains(s.current(ctx).Domains, name):
		return problem.Conflict("Domain.Exists", "This realm answers on %s already.", name).On("Name")
	}
	in.Name = name
	return nil
}

// Remove deletes a claim. A host stops answering.
func (s *Service) Remove(ctx context.Context, name string) error {
	if err := rbac.Require(ctx, rbac.SettingsWrite); err != nil {
		return err
	}
	return s.edit(ctx, name, func(ctx context.Context, d Domain) error {
		if d.Use == Host && d.State == Proved {
			if err := s.removeHost(ctx, d.Name); err != nil {
				return err
			}
		}
		tenancy.Changed(ctx)
		if err := tenancy.DB(ctx).Delete(&d).Error; err != nil {
			return err
		}
		lost := audit.Diff(&NewDomain{d.Name, d.Use}, nil)
		return audit.Record(ctx, audit.Entry{Action: "domain.delete", Target: target(d.Name), Changes: lost})
	})
}

// edit runs change under the realm's lock, with the claim as it is then.
func (s *Service) edit(ctx context.Context, name string, change func(context.Context, Domain) error) error {
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := tenancy.Lock(ctx); err != nil {
			return err
		}
		d, err := find(ctx, name)
		if err != nil {
			return err
		}
		return change(ctx, d)
	})
}

func target(name string) audit.Target { return audit.Target{Type: "domain", ID: name, Name: name} }
