package admission

import (
	"context"

	"realmgate/rbac"
	"realmgate/tenancy"
)

// NewPassword is a password to store, and what it came of.
type NewPassword struct {
	UserID, Hash string
	// Ceiling is that of the admin who set it, or of the old password, the link or the code that
	// it was chosen with: nothing tells the person from an admin who knows that proof.
	Ceiling rbac.Ceiling
	// Replaces, if set, is the hash that the account must still have.
	Replaces string
	// SessionID names the session in which the person has chosen it, if any.
	SessionID string
}

// StorePassword gives an account a password, with which it is the realm's to let in.
// It reports whether there was such an account. Follow it with Apply.
func StorePassword(ctx context.Context, p NewPassword) (bool, error) {
	p.Ceiling = unlessFull(ctx, p.Ceiling)
	stored := tenancy.DB(ctx).Exec(`UPDATE users SET password_hash = ?, password_ceiling = ?, updated_at = ?,
		told_of_ceiling = told_of_ceiling AND ?, owner = CASE WHEN owner LIKE ? THEN '' ELSE owner END
		WHERE id = ? AND (? OR (active AND password_hash = ?))`,
		p.Hash, p.Ceiling, tenancy.Now(ctx), p.Ceiling == nil, providerOwner+"%", p.UserID, p.Replaces == "", p.Replaces)
	if stored.Error != nil || stored.RowsAffected != 1 {
		return false, stored.Error
	}
	if p.SessionID == "" || p.Ceiling != nil {
		return true, nil
	}
	// Its holder could sign in again with the new password.
	return true, tenancy.DB(ctx).Exec("UPDATE sessions SET ceiling = NULL WHERE id = ?", p.SessionID).Error
}

// StoreEmailCeiling records who could have chosen an account's new email, and so could
// read the links that go there.
func StoreEmailCeiling(ctx context.Context, userID string, ceiling rbac.Ceiling) error {
	return tenancy.DB(ctx).Exec(`UPDATE users SET email_ceiling = ?, email_replaced = TRUE,
		told_of_ceiling = told_of_ceiling AND ? WHERE id = ?`, ceiling, ceiling == nil, userID).Error
}

// ConfirmEmail records that somebody with this ceiling knows an account's email to be its person's. The
// address, and a link that only it vouched for, get that ceiling in place of that of whoever chose it.
func ConfirmEmail(ctx context.Context, userID string, ceiling rbac.Ceiling) error {
	db := tenancy.DB(ctx)
	err := db.Exec("UPDATE users SET email_ceiling = ? WHERE id = ? AND email_ceiling IS NOT NULL", ceiling, userID).Error
	if err != nil {
		return err
	}
	return db.Exec(`UPDATE identities SET ceiling = ? WHERE by_email AND ceiling IS NOT NULL
		AND user_id = (SELECT id FROM users WHERE id = ? AND NOT email_replaced)`, ceiling, userID).Error
}
