package mfa

import (
	"context"

	"realmgate/internal/seal"
	"realmgate/tenancy"
)

// Rekey moves the TOTP seeds of a realm's copy from under the original's key.
func Rekey(ctx context.Context, old seal.Key) error {
	return tenancy.Reseal(ctx, old, "factors", "sealed_seed", func(string) string { return seedSeal })
}
