package apps

import (
	"context"

	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/oauth/grants"
	"realmgate/rbac"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

// Approval is a reviewer's yes.
type Approval struct {
	Revision int64 `json:"revision" doc:"The revision that was reviewed. If given, a later change makes the call fail with 409."`
}

// Rejection is a reviewer's no.
type Rejection struct {
	Approval
	Reason string `json:"reason" doc:"Required. The app's owner sees it."`
}

// Approve makes an app, or its pending change, live. Its roles, groups and
// default permissions are provisioned in the same transaction.
func (s *Service) Approve(ctx context.Context, id string, approval Approval) (App, error) {
	r, err := findInReview(ctx, id, approval.Revision)
	if err != nil {
		return App{}, err
	}
	// The name may lead elsewhere by now, or have become a realm's.
	spec, old := r.latest(), *r
	if err := s.checkAddress(ctx, &spec); err != nil {
		return App{}, err
	}
	if r.Proposed != nil {
		r.CopyColumn("proposed", "spec")
	}
	r.Status, r.Spec, r.Proposed, r.Reason, r.ReviewedAt = Approved, spec, nil, "", new(tenancy.Now(ctx))
	err = tenancy.Tx(ctx, func(ctx context.Context) error {
		roleIDs, err := s.Roles.Provision(ctx, spec.managed(r.ID))
		if err != nil {
			return err
		}
		if err := s.findDefaultUsers(ctx, r, &old); err != nil {
			return err
		}
		changes, err := r.applyDefaults(ctx, &old, roleIDs)
		if err != nil {
			return err
		}
		if err := r.save(ctx); err != nil {
			return err
		}
		// The tokens are in the hands of a site that is no longer the app.
		if originOf(old.Spec.URL) != originOf(spec.URL) {
			if err := grants.RevokeAll(ctx, grants.Match{AppID: r.ID}); err != nil {
				return err
			}
		}
		var before *audited
		if old.Proposed = nil; old.live() {
			before = old.audited()
		}
		return r.record(ctx, "app.approve", append(audit.Diff(before, r.audited()), changes...))
	})
	return r.shownTo(rbac.From(ctx)), err
}

// Reject turns a submission down. For a change, the app stays as it was approved.
func (s *Service) Reject(ctx context.Context, id string, rejection Rejection) (App, error) {
	r, err := findInReview(ctx, id, rejection.Revision)
	if err != nil {
		return App{}, err
	}
	if err := text.RequiredLine("reason", "A reason", &rejection.Reason, maxDescriptionLength); err != nil {
		return App{}, err
	}
	before := r.audited()
	if r.Status = Rejected; r.Proposed != nil {
		r.Status, r.Proposed = Approved, nil
	}
	r.Reason, r.ReviewedAt = rejection.Reason, new(tenancy.Now(ctx))
	err = tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := r.save(ctx); err != nil {
			return err
		}
		return r.record(ctx, "app.reject", audit.Diff(before, r.audited()))
	})
	return r.shownTo(rbac.From(ctx)), err
}

func findInReview(ctx context.Context, id string, revision int64) (*row, error) {
	if err := rbac.Require(ctx, rbac.AppReview); err != nil {
		return nil, err
	}
	switch r, err := findRow(ctx, id); {
	case err != nil:
		return nil, err
	case r.Status != Pending && r.Status != PendingUpdate:
		return nil, problem.Conflict("App.NotPending", "The app is %s, and has nothing that awaits review.", r.Status)
	case revision != 0 && revision != r.Revision:
		return nil, errStale
	default:
		return r, nil
	}
}
