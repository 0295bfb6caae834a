package oauth

import (
	"context"

	"realmgate/oauth/grants"
	"realmgate/tenancy"
)

// EveryoneRevoked ends every grant of the realm with all of its tokens, and tells
// the clients that listen for logouts.
func (p *Provider) EveryoneRevoked(ctx context.Context) error {
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		now := tenancy.Now(ctx)
		if err := tenancy.DB(ctx).Model(&grants.Grant{}).Where("NOT revoked").Updates(&grants.Grant{Revoked: true, ExpiresAt: now}).Error; err != nil {
			return err
		}
		queued := tenancy.DB(ctx).Model(&logoutNotice{}).Where("due_at IS NULL").Updates(&logoutNotice{DueAt: &now, ExpiresAt: now.Add(giveUpAfter)})
		if queued.Error != nil || queued.RowsAffected == 0 {
			return queued.Error
		}
		return tenancy.Schedule(ctx, logoutJob, now)
	})
}
