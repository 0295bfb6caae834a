package audit

import (
	"bytes"
	"context"
	"crypto/hmac"
	"math"

	"realmgate/internal/seal"
	"realmgate/tenancy"
)

// rekeyInsert is small for SQLite, whose driver binds in quadratic time.
const rekeyInsert = 20

// Rekey moves the chain of a realm's copy from under the original's key. Only
// what holds under the old key is signed anew, so every fault stays one. Nothing
// else may be writing the chain.
func Rekey(ctx context.Context, old seal.Key) error {
	key, err := tenancy.Key(ctx)
	if err != nil {
		return err
	}
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		h, err := readHead(ctx)
		if err != nil {
			return err
		}
		k := rekeying{old: old, key: key, head: h}
		if hmac.Equal(h.FloorMAC, floorMAC(old, h.FloorSeq, h.FloorHash)) {
			k.seq, k.was, k.is, k.head.FloorMAC = h.FloorSeq, h.FloorHash, h.FloorHash, floorMAC(key, h.FloorSeq, h.FloorHash)
		}
		// Records can't be updated, but those below the floor can be taken out and put back.
		if err := tenancy.DB(ctx).Exec("UPDATE audit_head SET floor_seq = ?", int64(math.MaxInt64)).Error; err != nil {
			return err
		}
		if err := k.rewrite(ctx); err != nil {
			return err
		}
		return tenancy.DB(ctx).Exec("UPDATE audit_head SET hash = ?, floor_seq = ?, floor_mac = ?", k.head.Hash, k.head.FloorSeq, k.head.FloorMAC).Error
	})
}

type rekeying struct {
	old, key seal.Key
	head     head
	// seq is the last record that was passed, whose hash was one and is another.
	seq     int64
	was, is []byte
}

func (k *rekeying) rewrite(ctx context.Context) error {
	for {
		var records []record
		after := k.seq
		if err := tenancy.DB(ctx).Where("seq > ?", after).Order("seq").Limit(batchSize).Find(&records).Error; err != nil || len(records) == 0 {
			return err
		}
		for i := range records {
			k.relink(&records[i])
		}
		if err := tenancy.DB(ctx).Exec("DELETE FROM audit_events WHERE seq > ? AND seq <= ?", after, k.seq).Error; err != nil {
			return err
		}
		if err := tenancy.DB(ctx).CreateInBatches(records, rekeyInsert).Error; err != nil {
			return err
		}
	}
}

func (k *rekeying) relink(r *record) {
	was := r.Hash
	if hmac.Equal(was, r.link(k.old, k.was)) {
		r.Hash = r.link(k.key, k.is)
	}
	for column, details := range map[string]*string{actorColumn: &r.ActorDetails, targetColumn: &r.TargetDetails} {
		if erased(*details) && *details == erasureMark(k.old, column, was) {
			*details = erasureMark(k.key, column, r.Hash)
		}
	}
	if r.Seq == k.head.Seq && bytes.Equal(was, k.head.Hash) {
		k.head.Hash = r.Hash
	}
	k.seq, k.was, k.is = r.Seq, was, r.Hash
}
