package realms

import (
	"context"

	"realmgate/tenancy"
)

// checkUpgraded holds back a blueprint's locks and a realm's quotas, which a node of release 1.0 would ignore.
func checkUpgraded(ctx context.Context, before, after *tenancy.Realm) error {
	switch {
	case after.Blueprint != "" && after.Blueprint != before.Blueprint:
		return tenancy.RequireUpgraded(ctx, "A blueprint")
	case after.Quotas != "" && after.Quotas != before.Quotas:
		return tenancy.RequireUpgraded(ctx, "Quotas")
	}
	return nil
}
