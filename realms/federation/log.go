package federation

import (
	"context"

	"realmgate/realms/internal/connlog"
	"realmgate/realms/users"
)

// Forget removes a person who is being erased from the log of every connection.
func Forget(ctx context.Context, person users.Erased) error {
	return connlog.Forget(ctx, person.Logins)
}
