package federation

import (
	"context"

	"realmgate/internal/seal"
	"realmgate/tenancy"
)

// Rekey moves the client secrets of a realm's copy from under the original's key.
func Rekey(ctx context.Context, old seal.Key) error {
	return tenancy.Reseal(ctx, old, "providers", "sealed_secret", func(id string) string { return (&record{ID: id}).secretPurpose() })
}
