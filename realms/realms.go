// Package realms is the life of a realm as the control plane sees it: creation,
// changes to its names and domains, moving, deactivation and purging. Its
// subpackages are what a realm holds.
//
// Its methods run in the system realm's context, and are audited there.
package realms

import (
	"context"
	"time"

	"realmgate/internal/paging"
	"realmgate/internal/problem"
	"realmgate/rbac"
	"realmgate/realms/invites"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

// Realm is a realm as the API shows it.
type Realm struct {
	ID             string `json:"Id"`
	Slug           string
	DisplayName    string
	Description    string
	Domains        []string `nullable:"false"`
	PrimaryDomain  string
	IsControlPlane bool
	IsActive       bool
	CreatedAt      time.Time
	Server         string    `doc:"The database server."`
	Database       *Database `json:",omitempty" doc:"Given when a realm is read or listed."`
}

// Seeder puts something into a new realm, the one in its context. It runs outside
// any transaction, while nothing else can reach the realm; if it fails, the
// whole database is dropped.
type Seeder func(ctx context.Context) error

// Service manages the realms of a deployment.
type Service struct {
	store   *tenancy.Store
	invites *invites.Service
	seeders []func() Seeder
	pausing []func(context.Context) error
}

// NewService returns a Service.
func NewService(store *tenancy.Store, links *invites.Service) *Service {
	return &Service{store: store, invites: links}
}

// OnCreate adds a Seeder. They run in the order in which they were added.
func (s *Service) OnCreate(seed Seeder) { s.OnCreateAhead(func() Seeder { return seed }) }

// OnCreateAhead is OnCreate for a Seeder with slow work that needs no database.
// start is called before the database is made, and may begin that work.
func (s *Service) OnCreateAhead(start func() Seeder) { s.seeders = append(s.seeders, start) }

// Get returns a realm, active or not.
func (s *Service) Get(ctx context.Context, slug string) (Realm, error) {
	realm, err := s.store.Find(ctx, slug)
	if err != nil {
		return Realm{}, err
	}
	return describe(realm), nil
}

// List reads a page from the registry, and asks the database servers for sizes.
// Call it outside transactions.
func (s *Service) List(ctx context.Context, q paging.Query) (paging.List[Realm], error) {
	list, err := s.store.List(ctx, q)
	if err != nil {
		return paging.List[Realm]{}, err
	}
	items, err := s.describeDatabases(ctx, list.Items)
	return paging.List[Realm]{Items: items, TotalCount: list.TotalCount, NextCursor: list.NextCursor}, err
}

// Operate returns a context for the operator's work in a realm, active or not.
func (s *Service) Operate(ctx context.Context, slug string) (context.Context, error) {
	realm, err := s.store.Find(ctx, slug)
	if err != nil {
		return ctx, err
	}
	return rbac.AsOperator(s.store.Enter(ctx, realm)), nil
}

// ResendInvite gives a realm's first admin a new link in place of the last.
func (s *Service) ResendInvite(ctx context.Context, slug string) (invites.Invite, error) {
	inRealm, err := s.Operate(ctx, slug)
	if err != nil {
		return invites.Invite{}, err
	}
	realm := tenancy.Current(inRealm)
	if !realm.Active {
		return invites.Invite{}, problem.Conflict("Realm.Inactive", "The realm %s is deactivated, so its links don't work. Reactivate it first.", slug)
	}
	// The tenant's own record is written with the invite. No transaction spans two realms.
	invite, err := s.invites.ResendInitial(inRealm)
	if err != nil {
		return invites.Invite{}, err
	}
	return invite, audit.Record(ctx, audit.Entry{Action: "realm.resend_invite", Target: target(realm)})
}

func describe(realm *tenancy.Realm) Realm {
	return Realm{
		ID: realm.ID, Slug: realm.Slug, DisplayName: realm.DisplayName, Description: realm.Description,
		Domains: realm.Domains, PrimaryDomain: realm.PrimaryDomain,
		IsControlPlane: realm.IsControlPlane(), IsActive: realm.Active, CreatedAt: realm.CreatedAt.UTC(), Server: realm.Server,
	}
}

func target(realm *tenancy.Realm) audit.Target {
	return audit.Target{Type: "realm", ID: realm.ID, Name: realm.Slug}
}
