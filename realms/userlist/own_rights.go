package userlist

import (
	"context"
	"strings"

	"realmgate/rbac"
)

// warnOfOwnLoss tells an uploader what their list has taken from themselves. Call it at
// the end of the import's transaction.
func (s *Service) warnOfOwnLoss(ctx context.Context, r *run) error {
	caller := rbac.From(ctx)
	if s.RBAC == nil || caller == nil || r.rows[caller.UserID] == 0 {
		return nil
	}
	user, err := s.Users.Get(ctx, caller.UserID)
	if err != nil {
		return err
	}
	left, err := s.RBAC.ForUser(ctx, user.ID)
	if err != nil {
		return err
	}
	const advice = " Only another admin can undo that."
	if lost := caller.Beyond(left); !user.Active {
		r.report.Warnings = append(r.report.Warnings, "This list disables your own account, "+user.UserName+", and signs you out."+advice)
	} else if len(lost) > 0 {
		r.report.Warnings = append(r.report.Warnings,
			"This list takes permissions from your own account, "+user.UserName+": "+strings.Join(lost, ", ")+"."+advice)
	}
	return nil
}
