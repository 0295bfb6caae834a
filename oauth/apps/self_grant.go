package apps

import (
	"context"
	"slices"

	"realmgate/internal/problem"
	"realmgate/rbac"
	"realmgate/tenancy"
)

// checkSelfGrant keeps the right to review from giving a role in somebody else's
// app. Services trust a role by its name, which starts with the slug, so an app
// under a slug that somebody else has had counts as theirs too.
func (r *row) checkSelfGrant(ctx context.Context, userID, role string) error {
	reviewer := rbac.From(ctx)
	if userID != reviewer.UserID || reviewer.Can(rbac.UserWrite) || slices.Contains(reviewer.RoleNames(), role) {
		return nil
	}
	if r.ownedBy(reviewer) {
		var others int64
		err := tenancy.DB(ctx).Table("former_app_slugs").Where("slug = ? AND COALESCE(owner_id, '') <> ?", r.Slug, userID).Count(&others).Error
		if err != nil || others == 0 {
			return err
		}
	}
	return problem.Forbidden("Auth.Escalation", "Approving this would give you the role %s. Ask another reviewer to approve it.", role)
}

// rememberSlug notes whose slug it was when an app is deleted. A submission that its
// owner withdraws leaves nothing. A slug that several people have had is nobody's.
func (r *row) rememberSlug(ctx context.Context, deleter *rbac.Principal) error {
	if !r.live() && r.ownedBy(deleter) {
		return nil
	}
	return tenancy.DB(ctx).Exec(`INSERT INTO former_app_slugs (slug, owner_id) VALUES (?, NULLIF(?, ''))
		ON CONFLICT (slug) DO UPDATE SET owner_id = CASE WHEN former_app_slugs.owner_id = excluded.owner_id THEN excluded.owner_id END`,
		r.Slug, r.OwnerID).Error
}
