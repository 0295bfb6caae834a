package invites

import (
	"context"

	"realmgate/internal/text"
	"realmgate/tenancy"
)

// Forget deletes the links that were mailed to an address, which hold a person's
// names even when they belong to no account. It is part of erasing that person.
func Forget(ctx context.Context, email string) error {
	return tenancy.DB(ctx).Where("email_key = ? AND email_key <> ''", text.Fold(email)).Delete(&invite{}).Error
}
