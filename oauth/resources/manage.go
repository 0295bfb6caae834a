package resources

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/google/uuid"

	"realmgate/internal/dbpool"
	"realmgate/internal/paging"
	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/oauth/clients"
	"realmgate/oauth/keys"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const (
	// maxResources and maxScopes bound the catalog, which is held in memory.
	maxResources    = 1000
	maxScopes       = 200
	maxScopeLength  = 128
	minTokenSeconds = 30
	maxTokenSeconds = int(keys.MaxTokenLifetime / time.Second)
)

// NewResource is what it takes to create a resource.
type NewResource struct {
	Audience           string `required:"true"`
	Name               string `doc:"Defaults to the audience."`
	Description        string
	Scopes             []string
	AccessTokenSeconds int
}

// ResourceChange changes the fields that are not nil. An audience is permanent,
// because tokens and clients name it.
type ResourceChange struct {
	Name               *string
	Description        *string
	Scopes             *[]string
	AccessTokenSeconds *int
}

// List returns a page of resources, searching audiences, names and scopes.
func (s *Service) List(ctx context.Context, q paging.Query) (paging.List[Resource], error) {
	return paging.Find(paging.Containing(tenancy.DB(ctx), q.Q, "audience", "name", "scopes"), q,
		paging.Order[Resource]{Column: "audience", Key: func(r Resource) string { return r.Audience }})
}

// Get returns the resource with this ID or, failing that, this audience.
func (s *Service) Get(ctx context.Context, id string) (*Resource, error) {
	for _, condition := range []string{"id = ?", "audience = ?"} {
		var r Resource
		if found := tenancy.DB(ctx).Where(condition, id).Find(&r); found.Error != nil || found.RowsAffected == 1 {
			return &r, found.Error
		}
	}
	return nil, problem.NotFound("Resource.NotFound", "There is no resource %q.", text.Clip(id, 80))
}

// Create adds a resource.
func (s *Service) Create(ctx context.Context, in NewResource) (*Resource, error) {
	audienceErr := CheckAudience(ctx, &in.Audience)
	r := &Resource{
		ID: uuid.NewString(), Audience: in.Audience, Name: in.Name, Description: in.Description,
		Scopes: in.Scopes, AccessTokenSeconds: in.AccessTokenSeconds, CreatedAt: tenancy.Now(ctx),
	}
	if err := problem.Join(audienceErr, r.check()); err != nil {
		return nil, err
	}
	return r, tenancy.Tx(ctx, func(ctx context.Context) error {
		var count int64
		if err := tenancy.DB(ctx).Model(&Resource{}).Count(&count).Error; err != nil {
			return err
		}
		if count >= maxResources {
			return problem.Conflict("Resource.TooMany", "A realm can have %d resources. Delete one first.", maxResources)
		}
		err := tenancy.DB(ctx).Create(r).Error
		if errors.Is(err, dbpool.ErrDuplicate) {
			return problem.Conflict("Resource.AudienceTaken", "A resource with the audience %q already exists.", r.Audience).On("Audience")
		}
		if err != nil {
			return err
		}
		return r.record(ctx, "resource.create", audit.Diff(nil, r))
	})
}

// Update changes a resource. A scope that it leaves without any resource is taken
// from every client. Access tokens that were issued keep their scopes.
func (s *Service) Update(ctx context.Context, id string, change ResourceChange) (*Resource, error) {
	var after Resource
	return &after, s.edit(ctx, id, func(ctx context.Context, before *Resource) error {
		after = *before
		change.applyTo(&after)
		if err := after.check(); err != nil {
			return err
		}
		changes := audit.Diff(before, &after)
		if len(changes) == 0 {
			return audit.Record(ctx, audit.Entry{Action: "resource.update", Target: after.target()})
		}
		if err := tenancy.DB(ctx).Select("name", "description", "scopes", "access_token_seconds").Updates(&after).Error; err != nil {
			return err
		}
		if err := after.record(ctx, "resource.update", changes); err != nil {
			return err
		}
		return s.withdrawUnowned(ctx, before.Scopes)
	})
}

// withdrawUnowned takes from the clients those of the scopes that no resource has
// any more, since Catalog.Allows would let them into a token for any audience.
func (s *Service) withdrawUnowned(ctx context.Context, scopes []string) error {
	catalog, err := s.Catalog(ctx)
	if err != nil {
		return err
	}
	unowned := slices.DeleteFunc(slices.Clone(scopes), func(scope string) bool { return len(catalog.AudiencesOf(scope)) > 0 })
	if len(unowned) == 0 {
		return nil
	}
	return s.clients.WithdrawScopes(ctx, unowned)
}

// Delete removes a resource, and takes from every client the scopes that it alone had.
func (s *Service) Delete(ctx context.Context, id string) error {
	return s.edit(ctx, id, func(ctx context.Context, r *Resource) error {
		// The record comes first: of a locked resource, that it is in use is not the reason to give.
		if err := r.record(ctx, "resource.delete", audit.Diff(r, nil)); err != nil {
			return err
		}
		if err := s.checkUnused(ctx, r); err != nil {
			return err
		}
		if err := tenancy.DB(ctx).Delete(r).Error; err != nil {
			return err
		}
		return s.withdrawUnowned(ctx, r.Scopes)
	})
}

// checkUnused keeps a client from going on with an audience, free of its resource's limits.
func (s *Service) checkUnused(ctx context.Context, r *Resource) error {
	all, err := s.clients.All(ctx)
	for _, c := range all {
		if slices.Contains(c.Audiences, r.Audience) {
			return problem.Conflict("Resource.InUse", "The client %q has the audience %s. Take it from the client first.", c.ClientID, r.Audience)
		}
	}
	return err
}

func (s *Service) edit(ctx context.Context, id string, fn func(context.Context, *Resource) error) error {
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := tenancy.Lock(ctx); err != nil {
			return err
		}
		r, err := s.Get(ctx, id)
		if err != nil {
			return err
		}
		return fn(ctx, r)
	})
}

func (c ResourceChange) applyTo(r *Resource) {
	if c.Name != nil {
		r.Name = *c.Name
	}
	if c.Description != nil {
		r.Description = *c.Description
	}
	if c.Scopes != nil {
		r.Scopes = *c.Scopes
	}
	if c.AccessTokenSeconds != nil {
		r.AccessTokenSeconds = *c.AccessTokenSeconds
	}
}

func (r *Resource) check() error {
	var lifetimeErr error
	if n := r.AccessTokenSeconds; n != 0 && (n < minTokenSeconds || n > maxTokenSeconds) {
		lifetimeErr = problem.Invalid("Request.Invalid",
			"The token lifetime must be %d to %d seconds, or 0 to leave it to the client.", minTokenSeconds, maxTokenSeconds).On("AccessTokenSeconds")
	}
	if text.Clean(r.Name) == "" {
		r.Name = text.Clip(r.Audience, maxAudienceLength)
	}
	r.Scopes = text.CleanList(r.Scopes)
	return problem.Join(
		text.Line("Name", "The name", &r.Name, maxAudienceLength),
		text.Line("Description", "The description", &r.Description, 500),
		checkScopes(r.Scopes), lifetimeErr)
}

func checkScopes(scopes []string) error {
	if len(scopes) > maxScopes {
		return problem.Invalid("Request.Invalid", "A resource can have at most %d scopes.", maxScopes).On("Scopes")
	}
	for _, scope := range scopes {
		if !isToken(scope) || len(scope) > maxScopeLength {
			return problem.Invalid("Request.Invalid",
				"%q is not a scope. Use up to %d ASCII characters without spaces or quotes, like jobs:read.", text.Clip(scope, 80), maxScopeLength).On("Scopes")
		}
		if clients.DescribeScope(scope) != "" { // it means the same for every audience
			return problem.Invalid("Resource.ReservedScope", "The scope %s belongs to OpenID Connect. Choose another name.", scope).On("Scopes")
		}
	}
	return nil
}

func (r *Resource) target() audit.Target {
	return audit.Target{Type: "resource", ID: r.ID, Name: r.Audience}
}

func (r *Resource) record(ctx context.Context, action string, changes []audit.Change) error {
	tenancy.Changed(ctx)
	return audit.Record(ctx, audit.Entry{Action: action, Target: r.target(), Changes: changes})
}
