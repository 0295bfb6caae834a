package apps

import (
	"context"
	"slices"
	"strings"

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
	r.Status, r.Spec, r.Proposed, r.Reason, r.ReviewedAt = Approved, spec, nil, "", new(tenancy.Now(ctx))
	err = tenancy.Tx(ctx, func(ctx context.Context) error {
		roleIDs, err := s.Roles.Provision(ctx, spec.managed(r.ID))
		if err != nil {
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

// assignment is a row of user_roles that a default permission made.
type assignment struct{ UserID, RoleID, Source string }

// applyDefaults grants the default permissions that are new, takes back those
// that are gone, and notes the users that it can't find. One that was applied
// before is not applied again, so a role that an admin took away stays away.
func (r *row) applyDefaults(ctx context.Context, old *row, roleIDs map[string]string) ([]audit.Change, error) {
	source := rbac.AppOwner + r.ID
	var standing []assignment
	if err := tenancy.DB(ctx).Table("user_roles").Where("role_id IN (SELECT id FROM roles WHERE owner = ?) AND source = ?", source, source).Find(&standing).Error; err != nil {
		return nil, err
	}
	var changed struct{ GrantedTo, TakenFrom []string }
	wanted := map[assignment]bool{}
	r.MissingIdentities = []string{}
	for _, d := range r.Spec.DefaultPermissions {
		userID, err := findUser(ctx, d.IdentityName)
		if err != nil {
			return nil, err
		}
		if userID == "" {
			r.MissingIdentities = append(r.MissingIdentities, d.IdentityName)
			continue
		}
		for _, role := range d.Roles {
			a := assignment{userID, roleIDs[role], source}
			if !wanted[a] && !slices.Contains(standing, a) && !old.applied(d.IdentityName, role) {
				if err := r.checkSelfGrant(rbac.From(ctx), userID, role); err != nil {
					return nil, err
				}
				if err := tenancy.DB(ctx).Table("user_roles").Create(&a).Error; err != nil {
					return nil, err
				}
				changed.GrantedTo = append(changed.GrantedTo, userID+" "+role)
			}
			wanted[a] = true
		}
	}
	for _, a := range standing {
		if !wanted[a] {
			if err := tenancy.DB(ctx).Exec("DELETE FROM user_roles WHERE user_id = ? AND role_id = ? AND source = ?", a.UserID, a.RoleID, source).Error; err != nil {
				return nil, err
			}
			changed.TakenFrom = append(changed.TakenFrom, a.UserID)
		}
	}
	return audit.Diff(nil, &changed), nil
}

// checkSelfGrant keeps the right to review from giving a role in somebody else's app.
func (r *row) checkSelfGrant(reviewer *rbac.Principal, userID, role string) error {
	if userID != reviewer.UserID || r.ownedBy(reviewer) || reviewer.Can(rbac.UserWrite) || slices.Contains(reviewer.RoleNames(), role) {
		return nil
	}
	return problem.Forbidden("Auth.Escalation", "Approving this would give you the role %s. Ask another reviewer to approve it.", role)
}

// applied reports whether an earlier approval gave this identity this role.
func (r *row) applied(identity, role string) bool {
	return r.live() && !slices.Contains(r.MissingIdentities, identity) &&
		slices.ContainsFunc(r.Spec.DefaultPermissions, func(d DefaultPermission) bool {
			return d.IdentityName == identity && slices.Contains(d.Roles, role)
		})
}

// findUser returns "" for nobody. An address means its holder, even if somebody
// else has it as their user name.
func findUser(ctx context.Context, identity string) (string, error) {
	columns := []string{"user_name_key"}
	if strings.Contains(identity, "@") {
		columns = []string{"email_key", "user_name_key"}
	}
	for _, column := range columns {
		var ids []string
		if err := tenancy.DB(ctx).Table("users").Where(column+" = ?", text.Fold(identity)).Pluck("id", &ids).Error; err != nil || len(ids) > 0 {
			return strings.Join(ids, ""), err
		}
	}
	return "", nil
}
