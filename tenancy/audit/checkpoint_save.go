package audit

import (
	"context"

	"realmgate/internal/dbpool"
	"realmgate/tenancy"
)

// save moves the checkpoint forward, unless the realm has been given another
// database since it was entered. The head may then be that of a chain which a
// restore has replaced, and would make the restored one look cut short.
func (k *Keeper) save(ctx context.Context, seq int64, hash []byte) error {
	realm, lock := tenancy.Current(ctx), ""
	if tenancy.Dialect(ctx) == dbpool.Postgres {
		lock = "FOR SHARE"
	}
	return k.store.Registry(ctx).Exec(`INSERT INTO audit_checkpoints (realm_id, seq, hash, taken_at)
		SELECT id, ?, ?, ? FROM realms WHERE id = ? AND database_name = ? `+lock+`
		ON CONFLICT (realm_id) DO UPDATE SET seq = excluded.seq, hash = excluded.hash, taken_at = excluded.taken_at
		WHERE audit_checkpoints.seq < excluded.seq`, seq, hash, tenancy.Now(ctx), realm.ID, realm.DatabaseName).Error
}
