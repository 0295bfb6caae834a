package access

import (
	"context"
	"encoding/json"

	"realmgate/tenancy"
)

// Forget deletes the opaque tokens that name a subject, since their claims can hold
// a name and an email. It is part of erasing a person.
func Forget(ctx context.Context, subject string) error {
	quoted, err := json.Marshal(subject)
	if err != nil {
		return err
	}
	return tenancy.DB(ctx).Exec("DELETE FROM opaque_tokens WHERE REPLACE(claims, ?, '') <> claims", `"sub":`+string(quoted)).Error
}
