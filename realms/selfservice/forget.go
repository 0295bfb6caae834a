package selfservice

import (
	"context"

	"realmgate/internal/text"
	"realmgate/tenancy"
)

// Forget deletes the links that were mailed to an address, of which those for
// registering belong to no account. It is part of erasing a person.
func Forget(ctx context.Context, email string) error {
	return tenancy.DB(ctx).Where("email_key = ?", text.Fold(email)).Delete(&link{}).Error
}
