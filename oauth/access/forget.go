package access

import (
	"context"
	"encoding/json"

	"realmgate/internal/paging"
	"realmgate/tenancy"
)

// Forget deletes the opaque tokens that name a subject, since their claims can hold
// a name and an email. It is part of erasing a person.
func Forget(ctx context.Context, subject string) error {
	quoted, err := json.Marshal(subject)
	if err != nil {
		return err
	}
	return paging.Containing(tenancy.DB(ctx).Table("opaque_tokens"), `"sub":`+string(quoted), "claims").Delete(nil).Error
}
