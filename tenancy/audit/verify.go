package audit

import (
	"bytes"
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"errors"
	"fmt"

	"realmgate/internal/seal"
	"realmgate/tenancy"
)

const maxFaults = 100

// FaultKind is a way in which a chain can be broken.
type FaultKind string

// The kinds of fault.
const (
	// Altered is a record that was edited, forged or moved.
	Altered FaultKind = "altered"
	// Missing is one or more records that were removed from within the chain.
	Missing FaultKind = "missing"
	// Truncated is an end that was cut off, whether or not new events have followed.
	Truncated FaultKind = "truncated"
)

// Fault is one break in a chain.
type Fault struct {
	Sequence int64     `doc:"Where the chain breaks."`
	Kind     FaultKind `enum:"altered,missing,truncated"`
	Detail   string
}

// Report is the result of verifying a chain.
type Report struct {
	Intact         bool
	Checked        int64       `doc:"Events that were read."`
	Erased         int64       `doc:"Events from which a person's details were erased."`
	Pruned         int64       `doc:"Events that retention has removed."`
	LatestSequence int64       `doc:"The last event that was read."`
	Checkpoint     *Checkpoint `required:"false" doc:"What the end of the chain was compared with. Null before the first."`
	Faults         []Fault     `nullable:"false" doc:"The first 100."`
}

// Verify reads the whole chain and compares it with the registry's checkpoint.
// An intact chain gets a new checkpoint.
func (k *Keeper) Verify(ctx context.Context) (Report, error) {
	w, err := k.startWalk(ctx)
	if err == nil {
		err = w.run(ctx, func(record) bool { return true })
	}
	if err != nil {
		return Report{}, err
	}
	w.checkEnd()
	if w.Intact = len(w.Faults) == 0; w.Intact {
		err = k.Checkpoint(ctx)
	}
	return w.Report, err
}

// walk follows a chain from its floor, noting faults as it goes.
type walk struct {
	Report
	key  seal.Key
	head head
	// seq and hash are those of the last record read.
	seq  int64
	hash []byte
}

// startWalk reads the checkpoint before the head, so that events which are
// recorded meanwhile can't put the checkpoint ahead of it.
func (k *Keeper) startWalk(ctx context.Context) (*walk, error) {
	checkpoint, _, err := k.lastCheckpoint(ctx)
	if err != nil {
		return nil, err
	}
	w := &walk{Report: Report{Faults: []Fault{}}}
	if checkpoint.Sequence > 0 {
		w.Checkpoint = &checkpoint
	}
	if w.key, err = tenancy.Key(ctx); err != nil {
		return nil, err
	}
	if w.head, err = readHead(ctx); errors.Is(err, errNoHead) {
		w.fault(0, Altered, "The row that marks the ends of the chain is gone.")
	} else if err != nil {
		return nil, err
	}
	if w.head.FloorSeq != 0 && !w.liftTo(w.head) {
		w.fault(w.head.FloorSeq, Altered, "The events up to %d are marked as expired, but not by retention.", w.head.FloorSeq)
	}
	return w, nil
}

// liftTo goes on from a floor, if retention really drew it.
func (w *walk) liftTo(h head) bool {
	if h.FloorSeq <= w.seq || !hmac.Equal(h.FloorMAC, floorMAC(w.key, h.FloorSeq, h.FloorHash)) {
		return false
	}
	w.Pruned = h.FloorSeq
	w.reach(h.FloorSeq, h.FloorHash)
	return true
}

// run checks records until there are no more or wanted refuses one.
func (w *walk) run(ctx context.Context, wanted func(record) bool) error {
	// The first batch has no lower bound, which finds a record slipped in below the floor.
	for query := tenancy.DB(ctx); ; query = tenancy.DB(ctx).Where("seq > ?", w.seq) {
		var records []record
		if err := query.Order("seq").Limit(batchSize).Find(&records).Error; err != nil {
			return err
		}
		if len(records) == 0 || records[0].Seq > w.seq+1 { // retention may have overtaken us
			h, err := readHead(ctx)
			if err != nil && !errors.Is(err, errNoHead) {
				return err
			}
			if w.liftTo(h) {
				continue
			}
		}
		for _, r := range records {
			if !wanted(r) {
				return nil
			}
			w.check(r)
		}
		if len(records) < batchSize {
			return nil
		}
	}
}

func (w *walk) check(r record) {
	w.Checked++
	if erased(r.ActorDetails) || erased(r.TargetDetails) {
		w.Erased++
	}
	switch {
	case r.Seq <= w.seq:
		w.fault(r.Seq, Altered, "Event %d lies before the start of the chain.", r.Seq)
		return
	case r.Seq > w.seq+1:
		w.fault(w.seq+1, Missing, "%s removed.", span(w.seq+1, r.Seq-1))
	case !hmac.Equal(r.Hash, r.link(w.key, w.hash)):
		w.fault(r.Seq, Altered, "Event %d was edited, or does not belong after event %d.", r.Seq, w.seq)
	case !w.genuine(r, actorColumn, r.ActorDetails, r.ActorDigest), !w.genuine(r, targetColumn, r.TargetDetails, r.TargetDigest):
		w.fault(r.Seq, Altered, "The details of event %d were edited.", r.Seq)
	}
	w.reach(r.Seq, r.Hash)
}

func (w *walk) genuine(r record, column, details string, digest []byte) bool {
	if erased(details) {
		return hmac.Equal([]byte(details), []byte(erasureMark(w.key, column, r.Hash)))
	}
	sum := sha256.Sum256([]byte(details))
	return bytes.Equal(sum[:], digest)
}

func (w *walk) reach(seq int64, hash []byte) {
	w.seq, w.hash, w.LatestSequence = seq, hash, seq
	if c := w.Checkpoint; c != nil && c.Sequence == seq && !bytes.Equal(c.Hash, hash) {
		w.fault(seq, Truncated, "Event %d is not the one that the checkpoint saw. The end of the log was replaced.", seq)
	}
	if w.head.Seq == seq && !bytes.Equal(w.head.Hash, hash) {
		w.fault(seq, Altered, "Event %d is not the one that was written last.", seq)
	}
}

func (w *walk) checkEnd() {
	known := w.head.Seq
	if w.Checkpoint != nil {
		known = max(known, w.Checkpoint.Sequence)
	}
	if w.seq < known {
		w.fault(w.seq+1, Truncated, "%s cut off the end of the log.", span(w.seq+1, known))
	}
}

func (w *walk) fault(seq int64, kind FaultKind, format string, args ...any) {
	if n := len(w.Faults); n < maxFaults && (n == 0 || w.Faults[n-1].Sequence != seq) {
		w.Faults = append(w.Faults, Fault{Sequence: seq, Kind: kind, Detail: fmt.Sprintf(format, args...)})
	}
}

func span(first, last int64) string {
	if first == last {
		return fmt.Sprintf("Event %d was", first)
	}
	return fmt.Sprintf("Events %d to %d were", first, last)
}
