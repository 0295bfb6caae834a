package audit

import (
	"bytes"
	"context"
	"errors"
	"sync"
	"time"

	"realmgate/internal/dbpool"
	"realmgate/tenancy"
)

const (
	checkpointInterval = 5 * time.Second
	checkpointTimeout  = 10 * time.Second
)

var errDiverged = errors.New("the audit chain no longer holds its last checkpoint; run realmgate audit verify")

// Checkpoint is the end of a realm's chain as the registry last saw it.
type Checkpoint struct {
	Sequence int64  `gorm:"column:seq"`
	Hash     []byte `json:"-"`
	TakenAt  time.Time
}

// Keeper takes checkpoints, and verifies and prunes chains against them.
type Keeper struct {
	store *tenancy.Store

	mu    sync.Mutex
	grown map[string]*tenancy.Realm // by ID: realms with events since their checkpoint
}

// NewKeeper returns a Keeper that takes no checkpoints of its own accord until Watch.
func NewKeeper(store *tenancy.Store) *Keeper {
	return &Keeper{store: store, grown: map[string]*tenancy.Realm{}}
}

// Watch notes each realm that records an event, for Run. The sweep covers what a
// crash or a command leaves behind. Call it before the store is used.
func (k *Keeper) Watch() {
	tenancy.Subscribe(k.store, func(ctx context.Context, _ record) error {
		tenancy.AfterCommit(ctx, func(ctx context.Context) { k.note(tenancy.Current(ctx)) })
		return nil
	})
	k.store.OnSweep(func(ctx context.Context) (time.Time, error) { return time.Time{}, k.tryCheckpoint(ctx) })
}

func (k *Keeper) note(realm *tenancy.Realm) {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.grown[realm.ID] = realm
}

// Run takes checkpoints every few seconds, and once more when ctx ends.
func (k *Keeper) Run(ctx context.Context) {
	for ctx.Err() == nil {
		select {
		case <-ctx.Done():
		case <-time.After(checkpointInterval):
		}
		k.Flush(context.WithoutCancel(ctx))
	}
}

// Flush takes a checkpoint of each realm that has recorded an event since the last.
func (k *Keeper) Flush(ctx context.Context) {
	k.mu.Lock()
	grown := k.grown
	k.grown = map[string]*tenancy.Realm{}
	k.mu.Unlock()
	ctx, cancel := context.WithTimeout(ctx, checkpointTimeout)
	defer cancel()
	for _, realm := range grown {
		if ctx.Err() != nil { // a slow database has used the time up
			k.note(realm)
		} else {
			k.checkpointOrWarn(k.store.Enter(ctx, realm))
		}
	}
}

// FlushRealm is Flush for the context's realm. Work that goes from realm to realm calls it before it
// moves on, since in a few seconds the database would have to be connected to again.
func (k *Keeper) FlushRealm(ctx context.Context) {
	k.mu.Lock()
	delete(k.grown, tenancy.Current(ctx).ID)
	k.mu.Unlock()
	k.checkpointOrWarn(ctx)
}

func (k *Keeper) checkpointOrWarn(ctx context.Context) {
	if err := k.tryCheckpoint(ctx); err != nil {
		k.store.Log.Warn("could not take an audit checkpoint; the sweep will", "realm", tenancy.Current(ctx).Slug, "error", err)
	}
}

// tryCheckpoint returns only errors that another attempt could overcome.
func (k *Keeper) tryCheckpoint(ctx context.Context) error {
	err := k.Checkpoint(ctx)
	if errors.Is(err, errDiverged) {
		k.store.Log.Error(err.Error(), "realm", tenancy.Current(ctx).Slug)
		return nil
	}
	return err
}

// Checkpoint writes the end of the chain to the registry. It refuses while the
// previous checkpoint is not part of the chain: new events would otherwise grow
// over a cut and hide it.
func (k *Keeper) Checkpoint(ctx context.Context) error {
	previous, registered, err := k.lastCheckpoint(ctx)
	if err != nil || !registered {
		return err
	}
	h, err := readHead(ctx)
	if err != nil {
		return err
	}
	if previous.Sequence > 0 {
		var kept record
		if err := tenancy.DB(ctx).Select("hash").Where("seq = ?", previous.Sequence).Find(&kept).Error; err != nil {
			return err
		}
		if previous.Sequence == h.FloorSeq {
			kept.Hash = h.FloorHash
		}
		if !bytes.Equal(kept.Hash, previous.Hash) {
			return errDiverged
		}
	}
	if h.Seq <= previous.Sequence {
		return nil
	}
	return k.save(ctx, h.Seq, h.Hash)
}

// Reset gives up the checkpoint and takes a new one, and says so in the chain.
// It is for an operator who has put an older copy of the database back.
func (k *Keeper) Reset(ctx context.Context) error {
	previous, _, err := k.lastCheckpoint(ctx)
	if err != nil {
		return err
	}
	if err := Record(ctx, Entry{Action: "audit.reset_checkpoint", Target: Target{Type: "audit"}, Changes: Diff(&previous, nil)}); err != nil {
		return err
	}
	if err := k.store.Registry(ctx).Exec("DELETE FROM audit_checkpoints WHERE realm_id = ?", tenancy.Current(ctx).ID).Error; err != nil {
		return err
	}
	return k.Checkpoint(ctx)
}

// lastCheckpoint returns the zero Checkpoint if there is none. A realm that is
// still being made, or has been deleted, is not registered.
func (k *Keeper) lastCheckpoint(ctx context.Context) (last Checkpoint, registered bool, err error) {
	realm := tenancy.Current(ctx)
	if realm == nil {
		return last, false, tenancy.ErrNoRealm
	}
	found := k.store.Registry(ctx).Raw(`SELECT c.seq, c.hash, c.taken_at FROM realms
		LEFT JOIN audit_checkpoints c ON c.realm_id = realms.id WHERE realms.id = ?`, realm.ID).Scan(&last)
	last.TakenAt = last.TakenAt.UTC()
	return last, found.RowsAffected > 0, found.Error
}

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
