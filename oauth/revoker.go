package oauth

import (
	"context"

	"gorm.io/gorm"

	"realmgate/internal/dbpool"
	"realmgate/oauth/grants"
	"realmgate/realms/admission"
	"realmgate/tenancy"
)

// Revoker ends grants and queues back-channel logouts for package admission, which says when.
type Revoker struct{}

var _ admission.Apps = Revoker{}

// EndSessions implements admission.Apps.
func (Revoker) EndSessions(ctx context.Context, ended admission.EndedSessions, offline bool) error {
	err := tenancy.DB(ctx).Exec(`UPDATE grants SET revoked = TRUE, expires_at = ?
		WHERE session_id IN ? AND NOT revoked AND (? OR NOT is_offline)`, tenancy.Now(ctx), ended.IDs(), offline).Error
	if err == nil {
		_, err = queueLogouts(ctx, waitingNotices(ctx).Where("session_id IN ?", ended.IDs()))
	}
	return err
}

// EndGrants implements admission.Apps.
func (Revoker) EndGrants(ctx context.Context, userID, providerID string) error {
	return endAccess(ctx, grants.Match{UserID: userID, ProviderID: providerID})
}

// DeleteRevoked implements admission.Apps.
func (Revoker) DeleteRevoked(ctx context.Context, limit int) (int, error) {
	batch := "SELECT id FROM grants WHERE " + admission.BeforeMark("grants") + " LIMIT ?"
	if tenancy.Dialect(ctx) == dbpool.Postgres { // as an array, the batch is looked up by key whatever the statistics say
		batch = "= ANY (ARRAY (" + batch + "))"
	} else {
		batch = "IN (" + batch + ")"
	}
	deleted := tenancy.DB(ctx).Exec("DELETE FROM grants WHERE id "+batch, limit)
	return int(deleted.RowsAffected), deleted.Error
}

// NotifyOrphans implements admission.Apps.
func (Revoker) NotifyOrphans(ctx context.Context, limit int) (int, error) {
	return queueLogouts(ctx, waitingNotices(ctx).Where(`(session_id, client_id) IN (SELECT session_id, client_id FROM logout_notices n
		WHERE due_at IS NULL AND NOT EXISTS (SELECT 1 FROM sessions WHERE id = n.session_id) LIMIT ?)`, limit))
}

// waitingNotices selects the back-channel logouts that are not due yet.
func waitingNotices(ctx context.Context) *gorm.DB {
	return tenancy.DB(ctx).Model(&logoutNotice{}).Where("due_at IS NULL")
}

// queueLogouts makes some of those due, and returns their number.
func queueLogouts(ctx context.Context, some *gorm.DB) (int, error) {
	now := tenancy.Now(ctx)
	queued := some.Updates(&logoutNotice{DueAt: &now, ExpiresAt: now.Add(giveUpAfter)})
	if queued.Error != nil || queued.RowsAffected == 0 {
		return 0, queued.Error
	}
	return int(queued.RowsAffected), tenancy.Schedule(ctx, logoutJob, now)
}

// SessionEnded revokes what was authorized in a session, except for offline access, and
// queues its back-channel logouts.
//
// Deprecated: Use admission.Service.Apply, which ends the session too.
func (*Provider) SessionEnded(ctx context.Context, userID, sessionID string) error {
	return endAccess(ctx, grants.Match{UserID: userID, SessionID: sessionID, SpareOffline: true})
}

// UserRevoked ends every grant of a user and queues their back-channel logouts.
//
// Deprecated: Use admission.Service.Apply.
func (*Provider) UserRevoked(ctx context.Context, userID string) error {
	return endAccess(ctx, grants.Match{UserID: userID})
}

// EveryoneRevoked ends every grant of the realm, row by row, and queues all back-channel logouts.
//
// Deprecated: Use admission.Service.Apply.
func (*Provider) EveryoneRevoked(ctx context.Context) error {
	return endAccess(ctx, grants.Match{Everything: true})
}

func endAccess(ctx context.Context, match grants.Match) error {
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := grants.RevokeAll(ctx, match); err != nil || match.ProviderID != "" { // a provider's sessions queue their own
			return err
		}
		_, err := queueLogouts(ctx, waitingNotices(ctx).Where(&logoutNotice{UserID: match.UserID, SessionID: match.SessionID}))
		return err
	})
}
