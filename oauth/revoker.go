package oauth

import (
	"context"
	"slices"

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
	userIDs := make([]string, len(ended))
	for i, session := range ended {
		userIDs[i] = session.UserID
	}
	// The users are named since only they are indexed.
	err := tenancy.DB(ctx).Exec(`UPDATE grants SET revoked = TRUE, expires_at = ?
		WHERE user_id IN ? AND session_id IN ? AND NOT revoked AND (? OR NOT is_offline)`,
		tenancy.Now(ctx), slices.Compact(userIDs), ended.IDs(), offline).Error
	if err == nil {
		_, err = queueLogouts(ctx, "session_id IN ?", ended.IDs())
	}
	return err
}

// EndGrants implements admission.Apps.
func (Revoker) EndGrants(ctx context.Context, userID, providerID string) error {
	if err := grants.RevokeAll(ctx, grants.Match{UserID: userID, ProviderID: providerID}); err != nil || providerID != "" {
		return err
	}
	_, err := queueLogouts(ctx, "user_id = ?", userID)
	return err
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
	return queueLogouts(ctx, `(session_id, client_id) IN (SELECT session_id, client_id FROM logout_notices n
		WHERE due_at IS NULL AND NOT EXISTS (SELECT 1 FROM sessions WHERE id = n.session_id) LIMIT ?)`, limit)
}

// queueLogouts makes the notices that match due, and returns their number.
func queueLogouts[T any](ctx context.Context, condition string, value T) (int, error) {
	now := tenancy.Now(ctx)
	queued := tenancy.DB(ctx).Model(&logoutNotice{}).Where("due_at IS NULL").Where(condition, value).
		Updates(&logoutNotice{DueAt: &now, ExpiresAt: now.Add(giveUpAfter)})
	if queued.Error != nil || queued.RowsAffected == 0 {
		return 0, queued.Error
	}
	return int(queued.RowsAffected), tenancy.Schedule(ctx, logoutJob, now)
}
