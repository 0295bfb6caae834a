package admission

import (
	"context"

	"realmgate/rbac"
	"realmgate/tenancy"
)

// NewPassword is a password to store, and what it came of.
type NewPassword struct {
	UserID, Hash string
	Ceiling      rbac.Ceiling
	// Proof is the ceiling of the old password, the link or the code that it was chosen with.
	Proof rbac.Ceiling
	// Replaces, if set, is the hash that the account must still have.
	Replaces string
	// SessionID names the session in which the person has chosen it, if any.
	SessionID string
}

// StorePassword gives an account a password, with which it is the realm's to let in.
// It reports whether there was such an account. Follow it with Apply.
func StorePassword(ctx context.Context, p NewPassword) (bool, error) {
	stored := tenancy.DB(ctx).Exec(`UPDATE users SET password_hash = ?, password_ceiling = ?, updated_at = ?,
		former_ceiling = COALESCE(?, CASE WHEN ? THEN former_ceiling END),
		told_of_ceiling = told_of_ceiling AND ?, owner = CASE WHEN owner LIKE ? THEN '' ELSE owner END
		WHERE id = ? AND (? OR (active AND password_hash = ?))`,
		p.Hash, p.Ceiling, tenancy.Now(ctx), unlessFull(ctx, p.Proof), p.Replaces != "",
		p.Ceiling == nil, providerOwner+"%", p.UserID, p.Replaces == "", p.Replaces)
	if stored.Error != nil || stored.RowsAffected != 1 {
		return false, stored.Error
	}
	if p.SessionID == "" || p.Ceiling != nil {
		return true, nil
	}
	// Its holder could sign in again with the new password.
	return true, tenancy.DB(ctx).Exec("UPDATE sessions SET ceiling = NULL WHERE id = ?", p.SessionID).Error
}

// StoreEmailCeiling records who could have chosen an account's email, and so could read
// the links that go there. An account's first address gets none: it is part of who the
// account is for.
func StoreEmailCeiling(ctx context.Context, userID string, ceiling rbac.Ceiling) error {
	return tenancy.DB(ctx).Exec("UPDATE users SET email_ceiling = ?, told_of_ceiling = told_of_ceiling AND ? WHERE id = ?",
		ceiling, ceiling == nil, userID).Error
}
