package tenancy

import (
	"context"

	"gorm.io/gorm"
)

// InRegistry runs fn in a transaction of the registry, one at a time in the whole deployment.
// Inside a realm's transaction it commits right after that one, so it never happens without
// its audit record.
func (s *Store) InRegistry(ctx context.Context, fn func(registry *gorm.DB) error) error {
	return s.revise(ctx, func(db *gorm.DB, _ int64) error { return fn(db) })
}
