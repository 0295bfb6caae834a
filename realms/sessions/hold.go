package sessions

import (
	"context"

	"gorm.io/gorm/clause"

	"realmgate/rbac"
	"realmgate/tenancy"
)

// Hold keeps a session from ending before the open transaction does, or returns
// rbac.ErrAnonymous if it has ended. Call it before storing what must end with the
// session: a sign-out under way then either finishes first, or waits and finds that too.
func Hold(ctx context.Context, id string) error {
	var held []string
	err := tenancy.DB(ctx).Model(&Session{}).Clauses(clause.Locking{Strength: "KEY SHARE"}).Where("id = ?", id).Pluck("id", &held).Error
	if err == nil && len(held) == 0 {
		return rbac.ErrAnonymous
	}
	return err
}
