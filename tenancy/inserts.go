package tenancy

import (
	"context"

	"realmgate/configs"
)

// OnInsert has check called before gorm adds rows to a table of a realm, in the caller's
// transaction. An error refuses them all. Raw SQL, as a restore uses, is not checked.
// Call it before the store is used.
func (s *Store) OnInsert(check func(ctx context.Context, table string, rows int) error) {
	s.orm.BeforeCreate(func(ctx context.Context, table string, rows int) error {
		if Current(ctx) == nil {
			return nil
		}
		return check(ctx, table, rows)
	})
}

// DefaultQuotas returns the deployment's quotas for realms that have none of their own.
func DefaultQuotas(ctx context.Context) configs.Quotas {
	if s := scopeOf(ctx); s != nil {
		return s.store.Settings.DefaultQuotas
	}
	return configs.Quotas{}
}
