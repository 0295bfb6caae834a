package apps

import (
	"context"
	"net/http"

	"gorm.io/gorm"

	"realmgate/internal/paging"
	"realmgate/internal/problem"
	"realmgate/rbac"
	"realmgate/tenancy"
)

const (
	// maxUnreviewedBytes is what one user can have stored that no reviewer has accepted.
	maxUnreviewedBytes = 2 << 20
	// maxPageBytes ends a page of large apps early.
	maxPageBytes = 2 << 20
)

func unreviewedBytes(ctx context.Context, p *rbac.Principal) (n int64, err error) {
	if editsAll(p) {
		return 0, nil
	}
	err = tenancy.DB(ctx).Model(&row{}).Where("owner_id = ?", p.UserID).
		Select("COALESCE(SUM(CASE WHEN status IN ? THEN LENGTH(spec) ELSE COALESCE(LENGTH(proposed), 0) END), 0)", []Status{Pending, Rejected}).
		Scan(&n).Error
	return n, err
}

func errTooManyBytes() error {
	return problem.New(http.StatusTooManyRequests, "App.TooMany",
		"Your apps and changes that await review would be larger than 2 MiB in all. Delete one, or wait for a review.")
}

// checkBytes is for a transaction that has just stored an app.
func checkBytes(ctx context.Context, p *rbac.Principal) error {
	n, err := unreviewedBytes(ctx, p)
	if err == nil && n > maxUnreviewedBytes {
		return errTooManyBytes()
	}
	return err
}

// saveWithinBytes lets a user who is over the bound make any change that does not add to it.
func (r *row) saveWithinBytes(ctx context.Context, p *rbac.Principal) error {
	before, err := unreviewedBytes(ctx, p)
	if err == nil {
		err = r.save(ctx)
	}
	if err != nil {
		return err
	}
	after, err := unreviewedBytes(ctx, p)
	if err == nil && after > max(before, maxUnreviewedBytes) {
		return errTooManyBytes()
	}
	return err
}

// fitPage returns q with no more apps than fit in maxPageBytes, and at least one.
func fitPage(db *gorm.DB, q paging.Query) (paging.Query, error) {
	after, err := q.After()
	if err != nil {
		return q, err
	}
	var sizes []int
	err = db.Session(&gorm.Session{}).Model(&row{}).Where("slug > ?", after).Order("slug").Limit(q.Size()).
		Select("LENGTH(spec) + COALESCE(LENGTH(proposed), 0)").Scan(&sizes).Error
	total := 0
	for i, size := range sizes {
		if total += size; total > maxPageBytes {
			q.Limit = max(i, 1)
			break
		}
	}
	return q, err
}
