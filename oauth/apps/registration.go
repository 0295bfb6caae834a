package apps

import (
	"context"
	"errors"
	"net/http"
	"strings"

	"github.com/google/uuid"

	"realmgate/internal/dbpool"
	"realmgate/internal/paging"
	"realmgate/internal/problem"
	"realmgate/oauth/grants"
	"realmgate/rbac"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

// maxUnapproved keeps one user from flooding the review queue or hoarding slugs.
const maxUnapproved = 100

// Filter narrows a list to less than the caller may see.
type Filter struct {
	Statuses []Status
	// Launchable and Own keep the apps in which the caller has a role, and those that they submitted.
	Launchable, Own bool
}

// List returns the apps in which the caller holds a role and their own
// submissions, or every app for those who may read them all.
func (s *Service) List(ctx context.Context, filter Filter, q paging.Query) (paging.List[App], error) {
	p := rbac.From(ctx)
	if p == nil {
		return paging.List[App]{}, rbac.ErrAnonymous
	}
	var held []string
	for _, role := range p.Roles {
		if id, ok := strings.CutPrefix(role.Owner, rbac.AppOwner); ok {
			held = append(held, id)
		}
	}
	db := paging.Containing(tenancy.DB(ctx), q.Q, "slug", "name", "description")
	if !seesAll(p) {
		db = db.Where("(id IN ? OR owner_id = ?)", held, p.UserID)
	}
	if filter.Launchable {
		db = db.Where("id IN ?", held)
	}
	if filter.Own {
		db = db.Where("owner_id = ?", p.UserID)
	}
	if len(filter.Statuses) > 0 {
		db = db.Where("status IN ?", filter.Statuses)
	}
	q, err := fitPage(db, q)
	if err != nil {
		return paging.List[App]{}, err
	}
	rows, err := paging.Find(db, q, paging.Order[row]{Column: "slug", Key: func(r row) string { return r.Slug }})
	return paging.Map(rows, func(r row) App { return r.shownTo(p) }), err
}

// Waiting counts the apps that await review.
func Waiting(ctx context.Context) (n int64, err error) {
	err = tenancy.DB(ctx).Model(&row{}).Where("status IN ?", []Status{Pending, PendingUpdate}).Count(&n).Error
	return n, err
}

// SubmittedBy returns the slugs of the apps that a user owns.
func SubmittedBy(ctx context.Context, userID string) ([]string, error) {
	slugs := []string{}
	err := tenancy.DB(ctx).Model(&row{}).Where("owner_id = ?", userID).Order("slug").Pluck("slug", &slugs).Error
	return slugs, err
}

// Get returns an app that List would.
func (s *Service) Get(ctx context.Context, id string) (App, error) {
	r, p, err := findFor(ctx, id)
	if err != nil {
		return App{}, err
	}
	if !seesAll(p) && !r.ownedBy(p) && len(rolesOf(r.ID, p.Access)) == 0 {
		return App{}, errNotFound
	}
	return r.shownTo(p), nil
}

// findFor returns an app and the caller, whose right to it is still to be checked.
func findFor(ctx context.Context, id string) (*row, *rbac.Principal, error) {
	p := rbac.From(ctx)
	if p == nil {
		return nil, nil, rbac.ErrAnonymous
	}
	r, err := findRow(ctx, id)
	return r, p, err
}

func findEditable(ctx context.Context, id string) (*row, *rbac.Principal, error) {
	r, p, err := findFor(ctx, id)
	switch {
	case err != nil || editsAll(p):
	case r.ownedBy(p):
		err = rbac.RequireWholeAccount(ctx)
	default:
		err = problem.Forbidden("Auth.Forbidden", "Only the app's owner or a reviewer can change it.")
	}
	return r, p, err
}

// Register submits an app for review. The caller becomes its owner.
func (s *Service) Register(ctx context.Context, spec Spec) (App, error) {
	p := rbac.From(ctx)
	if p == nil || (p.UserID == "" && !editsAll(p)) {
		return App{}, rbac.Require(ctx, rbac.AppWrite)
	}
	if err := s.check(ctx, &spec); err != nil {
		return App{}, err
	}
	now := tenancy.Now(ctx)
	r := &row{
		ID: uuid.NewString(), Slug: spec.Slug, Name: spec.Name, Description: spec.Description, Status: Pending, OwnerID: p.UserID,
		Spec: spec, DefaultUsers: map[string]string{}, Revision: 1, CreatedAt: now, UpdatedAt: now,
	}
	err := tenancy.Tx(ctx, func(ctx context.Context) error {
		err := tenancy.DB(ctx).Create(r).Error
		if errors.Is(err, dbpool.ErrDuplicate) {
			return problem.Conflict("App.SlugTaken", "An app with the slug %s already exists. Choose another.", spec.Slug).On("slug")
		}
		if err != nil {
			return err
		}
		if err := problem.Join(s.Roles.CheckUnclaimed(ctx, spec.managed(r.ID)), checkQuota(ctx, p), checkBytes(ctx, p)); err != nil {
			return err
		}
		return r.record(ctx, "app.create", audit.Diff(nil, r.audited()))
	})
	return r.shownTo(p), err
}

func (s *Service) check(ctx context.Context, spec *Spec) error {
	return problem.Join(spec.clean(), s.checkAddress(ctx, spec))
}

func checkQuota(ctx context.Context, p *rbac.Principal) error {
	var n int64
	err := tenancy.DB(ctx).Model(&row{}).Where("owner_id = ? AND status IN ?", p.UserID, []Status{Pending, Rejected}).Count(&n).Error
	if err == nil && n > maxUnapproved && !editsAll(p) {
		return problem.New(http.StatusTooManyRequests, "App.TooMany", "You have %d apps that are not approved. Delete one, or wait for a review.", maxUnapproved)
	}
	return err
}

// Update changes a submission and puts it back in the queue. An approved app
// stays as it is until the change is reviewed, and a patch that leads back to the
// approved state withdraws the change.
func (s *Service) Update(ctx context.Context, id string, patch Patch) (App, error) {
	r, p, err := findEditable(ctx, id)
	if err != nil {
		return App{}, err
	}
	before, spec := r.audited(), patch.appliedTo(r.latest())
	if spec.Slug != r.Slug {
		return App{}, invalid("slug", "The slug can't be changed, since roles and groups are named after it. Register a new app.")
	}
	if err := problem.Join(s.check(ctx, &spec), s.Roles.CheckUnclaimed(ctx, spec.managed(r.ID))); err != nil {
		return App{}, err
	}
	switch r.Reason = ""; {
	case !r.live():
		r.Status, r.Spec = Pending, spec
	case len(differences(r.Spec, spec)) == 0:
		r.Status, r.Proposed = Approved, nil
	default:
		if r.Proposed == nil {
			r.CopyColumn("spec", "proposed")
		}
		r.Status, r.Proposed = PendingUpdate, &spec
	}
	err = tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := r.saveWithinBytes(ctx, p); err != nil {
			return err
		}
		return r.record(ctx, "app.update", audit.Diff(before, r.audited()))
	})
	return r.shownTo(p), err
}

// Delete removes an app with its roles, groups and tokens.
func (s *Service) Delete(ctx context.Context, id string) error {
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := tenancy.Lock(ctx); err != nil { // so that no approval is under way
			return err
		}
		r, p, err := findEditable(ctx, id)
		if err != nil {
			return err
		}
		if r.live() {
			if _, err := s.Roles.Provision(ctx, rbac.Managed{Owner: rbac.AppOwner + r.ID}); err != nil {
				return err
			}
			if err := grants.RevokeAll(ctx, grants.Match{AppID: r.ID}); err != nil {
				return err
			}
		}
		if err := r.rememberSlug(ctx, p); err != nil {
			return err
		}
		if err := tenancy.DB(ctx).Delete(r).Error; err != nil {
			return err
		}
		return r.record(ctx, "app.delete", audit.Diff(r.audited(), nil))
	})
}
