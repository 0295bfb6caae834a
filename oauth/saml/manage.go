package saml

import (
	"context"
	"errors"
	"slices"

	"github.com/google/uuid"

	"realmgate/internal/dbpool"
	"realmgate/internal/paging"
	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/rbac"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

// maxApps bounds what the launcher and a manifest read at once.
const maxApps = 500

var errNoApp = problem.NotFound("SamlApp.NotFound", "There is no such SAML app.")

func (s *Service) list(ctx context.Context, q paging.Query) (paging.List[App], error) {
	policy, err := s.roles.Policy(ctx)
	if err != nil {
		return paging.List[App]{}, err
	}
	rows, err := paging.Find(paging.Containing(tenancy.DB(ctx), q.Q, "entity_id", "name"), q,
		paging.Order[appRow]{Column: "entity_id", Key: func(r appRow) string { return r.EntityID }})
	return paging.Map(rows, func(r appRow) App { return r.shown(policy) }), err
}

// All returns every app, in the order of their entity IDs.
func (s *Service) All(ctx context.Context) (all []App, err error) {
	for q := (paging.Query{Limit: paging.MaxLimit}); ; {
		page, err := s.list(ctx, q)
		if all, q.Cursor = append(all, page.Items...), page.NextCursor; err != nil || q.Cursor == "" {
			return all, err
		}
	}
}

// find takes an app's ID or, failing that, its entity ID.
func (s *Service) find(ctx context.Context, id string) (*appRow, *rbac.Policy, error) {
	r, err := findApp(ctx, "id = ?", id)
	if r == nil && err == nil {
		r, err = findApp(ctx, "entity_id = ?", id)
	}
	if err != nil {
		return nil, nil, err
	}
	if r == nil {
		return nil, nil, errNoApp
	}
	policy, err := s.roles.Policy(ctx)
	return r, policy, err
}

func (s *Service) get(ctx context.Context, id string) (App, error) {
	r, policy, err := s.find(ctx, id)
	if err != nil {
		return App{}, err
	}
	return r.shown(policy), nil
}

// Create adds an app. Its preset fills in what is empty.
func (s *Service) Create(ctx context.Context, config Config) (app App, err error) {
	config.applyPreset()
	err = tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := tenancy.RequireUpgraded(ctx, "A SAML app"); err != nil {
			return err
		}
		if err := tenancy.Lock(ctx); err != nil {
			return err
		}
		policy, err := s.roles.Policy(ctx)
		if err != nil {
			return err
		}
		r := &appRow{ID: uuid.NewString(), CreatedAt: tenancy.Now(ctx)}
		if err := r.take(ctx, policy, config); err != nil {
			return err
		}
		var count int64
		if err := tenancy.DB(ctx).Model(&appRow{}).Count(&count).Error; err != nil {
			return err
		}
		if count >= maxApps {
			return problem.Conflict("SamlApp.TooMany", "A realm can have %d SAML apps. Delete one first.", maxApps)
		}
		if err := tenancy.DB(ctx).Create(r).Error; errors.Is(err, dbpool.ErrDuplicate) {
			return problem.Conflict("SamlApp.EntityIdTaken", "An app with the entity ID %.200q already exists.", r.EntityID).On("EntityId")
		} else if err != nil {
			return err
		}
		app = r.shown(policy)
		return audit.Record(ctx, audit.Entry{Action: "saml_app.create", Target: r.target(), Changes: audit.Diff(nil, &app.Config)})
	})
	return app, err
}

// Update lets edit change the app with this ID or entity ID. Its entity ID stays.
func (s *Service) Update(ctx context.Context, id string, edit func(*Config) error) (app App, err error) {
	err = s.locked(ctx, id, func(ctx context.Context, r *appRow, policy *rbac.Policy) error {
		before, wanted := r.shown(policy), r.shown(policy).Config
		if err := edit(&wanted); err != nil {
			return err
		}
		wanted.EntityID = r.EntityID
		if err := r.take(ctx, policy, wanted); err != nil {
			return err
		}
		app = r.shown(policy)
		changes := audit.Diff(&before.Config, &app.Config)
		if len(changes) == 0 {
			app = before
		} else if err := tenancy.DB(ctx).Select("name", "active", "config", "updated_at").Updates(r).Error; err != nil {
			return err
		}
		return audit.Record(ctx, audit.Entry{Action: "saml_app.update", Target: r.target(), Changes: changes})
	})
	return app, err
}

// Delete removes the app with this ID or entity ID. Sessions that it has opened are its own to end.
func (s *Service) Delete(ctx context.Context, id string) error {
	return s.locked(ctx, id, func(ctx context.Context, r *appRow, policy *rbac.Policy) error {
		if err := tenancy.DB(ctx).Delete(r).Error; err != nil {
			return err
		}
		changes := audit.Diff(new(r.shown(policy).Config), nil)
		return audit.Record(ctx, audit.Entry{Action: "saml_app.delete", Target: r.target(), Changes: changes})
	})
}

func (s *Service) locked(ctx context.Context, id string, fn func(context.Context, *appRow, *rbac.Policy) error) error {
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := tenancy.Lock(ctx); err != nil {
			return err
		}
		r, policy, err := s.find(ctx, id)
		if err != nil {
			return err
		}
		return fn(ctx, r, policy)
	})
}

// take checks a configuration and puts it into the row. A group that is gone may stay where it was.
func (r *appRow) take(ctx context.Context, policy *rbac.Policy, config Config) error {
	errs := []error{config.check()}
	var had []string
	r.Config.withGroups(func(_, id string) string {
		had = append(had, id)
		return id
	})
	config = config.withGroups(func(field, name string) string {
		if group := policy.GroupNamed(name); group != nil && (policy.Group(name) != nil || !slices.Contains(had, name)) {
			return group.ID
		}
		if !slices.Contains(had, name) && len(errs) < 10 {
			errs = append(errs, invalid(field, "There is no group named %q.", text.Clip(name, 100)))
		}
		return name
	})
	r.EntityID, r.Name, r.Active, r.Config, r.UpdatedAt = config.EntityID, config.Name, config.IsActive, config, tenancy.Now(ctx)
	return problem.Join(errs...)
}
