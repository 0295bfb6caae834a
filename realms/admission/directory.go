package admission

import (
	"context"
	"strings"

	"gorm.io/gorm/clause"

	"realmgate/rbac"
	"realmgate/tenancy"
)

// provisioned reports whether a SCIM directory owns the account, and it has no password.
// Such an account gets in through a provider, or sets a password before its first sign-in.
func (a *account) provisioned() bool {
	return strings.HasPrefix(string(a.Owner), rbac.DirectoryOwner) && a.PasswordHash == ""
}

// Provision records that a SCIM directory owns an account.
func Provision(ctx context.Context, userID, directoryID string) error {
	return tenancy.DB(ctx).Exec("UPDATE users SET owner = ? WHERE id = ?", rbac.DirectoryOwner+directoryID, userID).Error
}

// Release ends a directory's ownership of the users whose IDs a query selects. It opens no
// way in: an account that was a provider's to let in stays so.
func Release(ctx context.Context, userIDs clause.Expr) error {
	return tenancy.DB(ctx).Exec(`UPDATE users SET owner = CASE
		WHEN password_hash = '' AND (last_login_at IS NOT NULL OR EXISTS (SELECT 1 FROM identities WHERE user_id = users.id))
		THEN ? || COALESCE((SELECT MIN(issuer) FROM identities WHERE user_id = users.id), '') ELSE '' END
		WHERE id IN (?) AND owner LIKE ?`, providerOwner, userIDs, rbac.DirectoryOwner+"%").Error
}

// StoreFirstEmail is StoreEmailCeiling for an account that has no password and has never signed
// in. Its new address stands where the first one stood, so it can still be linked by it.
func StoreFirstEmail(ctx context.Context, userID string, ceiling rbac.Ceiling) error {
	return tenancy.DB(ctx).Exec(`UPDATE users SET email_ceiling = ?, email_replaced = FALSE
		WHERE id = ? AND password_hash = '' AND last_login_at IS NULL`, ceiling, userID).Error
}

// OwnedBy returns those of some users who are linked to an issuer, and are its to let in.
func OwnedBy(ctx context.Context, issuer string, userIDs []string) (owned []string, err error) {
	err = tenancy.DB(ctx).Raw(`SELECT id FROM users WHERE id IN ? AND owner = ?
		AND (SELECT COUNT(*) FROM identities WHERE user_id = users.id AND issuer = ?) > 0`,
		userIDs, providerOwner+issuer, issuer).Scan(&owned).Error
	return owned, err
}
