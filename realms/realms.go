// Package realms is the life of a realm as the control plane sees it: creation,
// changes to its names and domains, moving, deactivation and purging. Its
// subpackages are what a realm holds.
//
// Its methods run in the system realm's context, and are audited there.
package realms

import (
	"context"
	"time"

	"realmgate/rbac"
	"realmgate/realms/invites"
	"realmgate/realms/quotas"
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
	Metadata       map[string]string `json:",omitempty" doc:"The operator's notes, such as a plan or a customer ID."`
	Quotas         quotas.Patch      `json:",omitzero" doc:"Its own and its blueprint's. The defaults hold for the rest."`
	Blueprint      string            `json:",omitempty" doc:"The blueprint that it follows."`
	Secrets        []Secret          `json:",omitempty" doc:"Generated client secrets, given only in the answer to the change that made them."`
	Server         string            `doc:"The database server."`
	Database       *Database         `json:",omitempty" doc:"Given when a realm is read or listed."`
	LastBackup     *BackupState      `json:",omitempty" doc:"Given with Database, if the deployment has a backup schedule."`

	OwnName    string          `json:",omitempty" doc:"The name that its admins chose, if any. Given in lists."`
	FirstAdmin invites.Arrival `json:",omitempty" enum:"none,invited,expired,joined" doc:"Given in lists, once it is known."`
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
	backups Backups

	blueprints Blueprints
	isApp      func(inRealm context.Context, address string) (bool, error)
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

// Operate returns a context for the operator's work in a realm, active or not.
func (s *Service) Operate(ctx context.Context, slug string) (context.Context, error) {
	realm, err := s.store.Find(ctx, slug)
	if err != nil {
		return ctx, err
	}
	return rbac.AsOperator(s.store.Enter(ctx, realm)), nil
}

func describe(realm *tenancy.Realm) Realm {
	return Realm{
		ID: realm.ID, Slug: realm.Slug, DisplayName: realm.DisplayName, Description: realm.Description,
		Domains: realm.Domains, PrimaryDomain: realm.PrimaryDomain,
		IsControlPlane: realm.IsControlPlane(), IsActive: realm.Active, CreatedAt: realm.CreatedAt.UTC(), Server: realm.Server,
		Metadata: realm.Metadata, Blueprint: realm.Blueprint, Quotas: quotas.Assigned(realm),
	}
}

func target(realm *tenancy.Realm) audit.Target {
	return audit.Target{Type: "realm", ID: realm.ID, Name: realm.Slug}
}
