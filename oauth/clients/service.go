package clients

import (
	"context"
	"crypto/rand"
	"strings"
	"time"

	"gorm.io/gorm/clause"

	"realmgate/internal/cache"
	"realmgate/internal/outbound"
	"realmgate/internal/password"
	"realmgate/internal/problem"
	"realmgate/internal/ratelimit"
	"realmgate/internal/text"
	"realmgate/oauth/grants"
	"realmgate/rbac"
	"realmgate/realms/settings"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

// Rule can refuse a change to a client, inside its transaction. before is nil on
// creation and after is nil on deletion. For a change of secret they are equal.
type Rule func(ctx context.Context, before, after *Config) error

// Service manages the clients of every realm.
type Service struct {
	hasher   *password.Hasher
	outbound *outbound.Guard
	roles    *rbac.Service
	settings *settings.Service
	index    *tenancy.Slot[*Index]
	rules    []Rule

	lastIndexes cache.Of[database, *Index]
	noted       *ratelimit.Table
}

// New returns a Service.
func New(hasher *password.Hasher, guard *outbound.Guard, roles *rbac.Service, config *settings.Service) *Service {
	s := &Service{hasher: hasher, outbound: guard, roles: roles, settings: config}
	s.lastIndexes, s.noted = newLastIndexes(), ratelimit.NewTable(10_000)
	s.rules = []Rule{checkSubject, checkSharedSubject, checkAppAudience, s.checkAdminRoles, checkUpgraded}
	s.index = tenancy.NewSlot(s.loadIndex)
	return s
}

// AddRule adds a rule. Call it before serving.
func (s *Service) AddRule(rule Rule) { s.rules = append(s.rules, rule) }

// Provenance is what is fixed about a client that an admin did not type in.
type Provenance struct {
	// Dynamic marks a client that registered itself.
	Dynamic bool
	// Secret replaces the generated secret.
	Secret ImportedSecret
}

// Create registers a client, with a new secret if it authenticates by one.
func (s *Service) Create(ctx context.Context, config Config) (WithSecret, error) {
	return s.CreateFrom(ctx, config, Provenance{})
}

// CreateFrom is Create for an import or a dynamic registration.
func (s *Service) CreateFrom(ctx context.Context, config Config, from Provenance) (WithSecret, error) {
	if text.Clean(config.ClientID) == "" {
		config.ClientID = strings.ToLower(rand.Text())
	}
	config.RequireConsent = config.RequireConsent || from.Dynamic
	now := tenancy.Now(ctx)
	r := row{Config: config, Secrets: []*storedSecret{}, IsDynamic: from.Dynamic, CreatedAt: now, UpdatedAt: now}
	r.Ceiling = callersCeiling(ctx)
	if err := s.checkRow(ctx, &r); err != nil {
		return WithSecret{}, err
	}
	var plain string
	if r.Config.Authentication == AuthSecret {
		plain = r.replaceSecret(now, from.Secret, 0)
	}
	err := tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := s.applyRules(ctx, nil, &r.Config); err != nil {
			return err
		}
		if err := insert(ctx, &r); err != nil {
			return err
		}
		return record(ctx, "client.create", r, audit.Diff(nil, &r.Config))
	})
	if err != nil {
		return WithSecret{}, err
	}
	return WithSecret{Client: r.client(now), ClientSecret: plain}, nil
}

func insert(ctx context.Context, r *row) error {
	created := tenancy.DB(ctx).Clauses(clause.OnConflict{DoNothing: true}).Create(r)
	if created.Error == nil && created.RowsAffected == 0 {
		return problem.Conflict("Client.Exists", "A client with the ID %q already exists.", r.ClientID).On("ClientId")
	}
	return created.Error
}

// Update lets edit change a client's options. An edit that changes nothing stores
// nothing, and inside a larger transaction, such as an import, is not recorded.
func (s *Service) Update(ctx context.Context, clientID string, edit func(*Config) error) (Client, error) {
	return s.change(ctx, clientID, "client.update", func(ctx context.Context, r *row, before *Config) ([]audit.Change, error) {
		if err := edit(&r.Config); err != nil {
			return nil, err
		}
		if r.Config.ClientID != clientID {
			return nil, refuse(true, "ClientId", "A client ID can't be changed. Register a new client instead.")
		}
		if err := s.checkRow(ctx, r); err != nil {
			return nil, err
		}
		if r.Config.Authentication != AuthSecret {
			r.Secrets = []*storedSecret{}
		}
		if r.Config.JWKS != before.JWKS || r.Config.JWKSURI != before.JWKSURI {
			r.Ceiling = r.Ceiling.Lower(callersCeiling(ctx))
		}
		changes := audit.Diff(before, &r.Config)
		if r.Config.IsPublic() && !before.IsPublic() {
			// Its refresh tokens were issued on the promise that a credential goes with them.
			return changes, grants.RevokeAll(ctx, grants.Match{ClientID: clientID})
		}
		return changes, nil
	})
}

// Delete removes a client with its grants and consents.
func (s *Service) Delete(ctx context.Context, clientID string) error {
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		r, err := findLocked(ctx, clientID)
		if err != nil {
			return err
		}
		if err := s.applyRules(ctx, &r.Config, nil); err != nil {
			return err
		}
		if err := tenancy.DB(ctx).Where("client_id = ?", clientID).Delete(&row{}).Error; err != nil {
			return err
		}
		return record(ctx, "client.delete", r, audit.Diff(&r.Config, nil))
	})
}

type editor func(ctx context.Context, r *row, before *Config) ([]audit.Change, error)

func (s *Service) change(ctx context.Context, clientID, action string, edit editor) (Client, error) {
	var r row
	partOfMore := tenancy.InTx(ctx)
	err := tenancy.Tx(ctx, func(ctx context.Context) error {
		old, err := findLocked(ctx, clientID)
		if err != nil {
			return err
		}
		// A second read gives the edit lists of its own.
		if r, err = find(ctx, clientID); err != nil {
			return err
		}
		changes, err := edit(ctx, &r, &old.Config)
		switch {
		case err != nil || (len(changes) == 0 && partOfMore):
			return err
		case len(changes) == 0:
			return audit.Record(ctx, audit.Entry{Action: action, Target: r.target()})
		}
		if err := s.applyRules(ctx, &old.Config, &r.Config); err != nil {
			return err
		}
		if err := s.checkCeiling(ctx, &old.Config, &r); err != nil {
			return err
		}
		return save(ctx, action, &r, changes)
	})
	return r.client(tenancy.Now(ctx)), err
}

func save(ctx context.Context, action string, r *row, changes []audit.Change) error {
	// loadIndex knows a change by this time, so it must differ whatever the clock says.
	if r.UpdatedAt = r.UpdatedAt.Add(time.Microsecond).UTC(); tenancy.Now(ctx).After(r.UpdatedAt) {
		r.UpdatedAt = tenancy.Now(ctx)
	}
	if err := tenancy.DB(ctx).Select("name", "config", "secrets", "ceiling", "updated_at").Updates(r).Error; err != nil {
		return err
	}
	return record(ctx, action, *r, changes)
}

func findLocked(ctx context.Context, clientID string) (row, error) {
	if err := tenancy.Lock(ctx); err != nil {
		return row{}, err
	}
	return find(ctx, clientID)
}

// checkAppAudience keeps a client's tokens from passing for a launched app's. A
// client without grant types gets no tokens, and may introspect the app's.
func checkAppAudience(ctx context.Context, before, after *Config) error {
	if after == nil || len(after.GrantTypes) == 0 || sameTokens(before, after) {
		return nil
	}
	var apps []string
	err := tenancy.DB(ctx).Table("apps").Where("id IN ?", append([]string{after.ClientID}, after.Audiences...)).Pluck("id", &apps).Error
	if err != nil || len(apps) == 0 {
		return err
	}
	field := "Audiences"
	if apps[0] == after.ClientID {
		field = "ClientId"
	}
	return refuse(true, field, "%q is the ID of an app, and only the launcher issues tokens for it. A client that names it can have no grant types.", apps[0])
}

func (s *Service) checkRow(ctx context.Context, r *row) error {
	err := problem.Join(
		s.Check(ctx, &r.Config),
		refuse(r.IsDynamic && !r.Config.RequireConsent, "RequireConsent", "A client that registered itself always needs consent."),
		refuse(r.IsDynamic && len(r.Config.AdminRoles) > 0, "AdminRoles", "A client that registered itself can't hold admin roles."),
	)
	r.ClientID, r.Name = r.Config.ClientID, r.Config.Name
	return err
}

func (s *Service) applyRules(ctx context.Context, before, after *Config) error {
	for _, rule := range s.rules {
		if err := rule(ctx, before, after); err != nil {
			return err
		}
	}
	return nil
}

func (r row) target() audit.Target { return audit.Target{Type: "client", ID: r.ClientID, Name: r.Name} }

func record(ctx context.Context, action string, r row, changes []audit.Change) error {
	tenancy.Changed(ctx)
	return audit.Record(ctx, audit.Entry{Action: action, Target: r.target(), Changes: changes})
}
