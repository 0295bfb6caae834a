package audit

import (
	"context"
	"encoding/binary"
	"time"

	"realmgate/internal/seal"
	"realmgate/tenancy"
)

const (
	day         = 24 * time.Hour
	pruneAction = "audit.prune"
	// maxPruned keeps one run within the time that background work has.
	maxPruned = 200_000
)

func floorMAC(key seal.Key, seq int64, hash []byte) []byte {
	return key.MAC("audit-floor", append(binary.AppendVarint(nil, seq), hash...))
}

// Prune removes the events of every UTC day that ended more than keep ago, and
// returns when the next are due, or the zero time. It stops at a fault and at the
// checkpoint, so it never destroys the evidence of tampering.
func (k *Keeper) Prune(ctx context.Context, keep time.Duration) (time.Time, error) {
	if err := k.tryCheckpoint(ctx); err != nil {
		return time.Time{}, err
	}
	w, err := k.startWalk(ctx)
	if err != nil || w.Checkpoint == nil {
		return time.Time{}, err
	}
	cutoff := tenancy.Now(ctx).Add(-keep).Truncate(day)
	var next time.Time
	var notable bool // an idle realm must not record prunings of prunings for ever
	err = w.run(ctx, func(r record) bool {
		if !r.OccurredAt.Before(cutoff) || r.Seq > w.Checkpoint.Sequence || w.Checked == maxPruned {
			next = r.OccurredAt.Truncate(day).Add(day + keep)
			return false
		}
		notable = notable || r.Action != pruneAction
		return true
	})
	if err != nil {
		return time.Time{}, err
	}
	if len(w.Faults) > 0 {
		k.store.Log.Error("the audit chain is broken, so its old events are kept; run realmgate audit verify", "realm", tenancy.Current(ctx).Slug)
		return time.Time{}, nil
	}
	if w.Checked == 0 {
		return next, nil
	}
	if next.IsZero() && notable {
		next = tenancy.Now(ctx).Truncate(day).Add(day + keep)
	}
	return next, tenancy.Tx(ctx, func(ctx context.Context) error { return w.raiseFloor(ctx, notable) })
}

// raiseFloor removes the records that the walk has passed.
func (w *walk) raiseFloor(ctx context.Context, notable bool) error {
	raised := tenancy.DB(ctx).Exec("UPDATE audit_head SET floor_seq = ?, floor_hash = ?, floor_mac = ? WHERE floor_seq < ?",
		w.seq, w.hash, floorMAC(w.key, w.seq, w.hash), w.seq)
	if raised.Error != nil || raised.RowsAffected == 0 {
		return raised.Error
	}
	if err := tenancy.DB(ctx).Exec("DELETE FROM audit_events WHERE seq <= ?", w.seq).Error; err != nil || !notable {
		return err
	}
	type log struct{ FirstSequence int64 }
	return Record(WithActor(ctx, Actor{Type: Service}), Entry{
		Action: pruneAction, Target: Target{Type: "audit"}, Changes: Diff(&log{w.Pruned + 1}, &log{w.seq + 1}),
	})
}
