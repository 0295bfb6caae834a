package tenancy

import (
	"context"
	"errors"
	"time"

	"gorm.io/gorm/clause"

	"realmgate/internal/dbpool"
)

const (
	sweepJob = "sweep"
	// sweepInterval is the least time between two sweeps of a realm.
	sweepInterval = time.Hour
	// sweepBatch keeps each transaction short, so that writers get their turn and
	// a sweep that runs out of time has still made headway.
	sweepBatch = 5000
)

// OnSweep adds a job to the clean-up that follows activity in a realm, at most
// once an hour. A realm that nobody uses and that has nothing left to clean is
// never opened for it.
func (s *Store) OnSweep(job Job) { s.sweepers = append(s.sweepers, job) }

// Expire has the sweep delete a table's rows once their expires_at lies further
// back than keep.
func (s *Store) Expire(table string, keep time.Duration) {
	s.OnSweep(func(ctx context.Context) (time.Time, error) {
		if err := deleteExpired(ctx, clause.Table{Name: table}, Now(ctx).Add(-keep)); err != nil {
			return time.Time{}, err
		}
		// Activity brings the next sweep forward, so an idle realm needs just one more.
		var last []time.Time
		err := DB(ctx).Table(table).Where("expires_at IS NOT NULL").Order("expires_at DESC").Limit(1).Pluck("expires_at", &last).Error
		if err != nil || len(last) == 0 {
			return time.Time{}, err
		}
		return last[0].Add(keep), nil
	})
}

func deleteExpired(ctx context.Context, table clause.Table, before time.Time) (err error) {
	batch := "rowid IN (SELECT rowid FROM ? WHERE expires_at < ? LIMIT ?)"
	if Dialect(ctx) == dbpool.Postgres {
		batch = "ctid = ANY (ARRAY (SELECT ctid FROM ? WHERE expires_at < ? LIMIT ?))"
	}
	for deleted := int64(sweepBatch); deleted == sweepBatch && err == nil; {
		err = Tx(ctx, func(ctx context.Context) error {
			// The time is checked twice, since a row may be renewed in between.
			result := DB(ctx).Exec("DELETE FROM ? WHERE expires_at < ? AND "+batch, table, before, table, before, sweepBatch)
			deleted = result.RowsAffected
			return result.Error
		})
	}
	return err
}

func (s *Store) sweep(ctx context.Context) (time.Time, error) {
	var earliest time.Time
	var failures error
	for _, job := range s.sweepers {
		next, err := job(dbpool.Patient(ctx))
		failures = errors.Join(failures, err)
		if !next.IsZero() && (earliest.IsZero() || next.Before(earliest)) {
			earliest = next
		}
	}
	if soonest := Now(ctx).Add(sweepInterval); !earliest.IsZero() && earliest.Before(soonest) {
		return soonest, failures
	}
	return earliest, failures
}

// noteActivity makes sure of a sweep within the hour, with one write for each
// time that the realm is warmed.
func (s *Store) noteActivity(ctx context.Context, w *warmRealm) {
	if w.active.Load() || s.directory.isFailing() || w.active.Swap(true) {
		return
	}
	err := s.Registry(ctx).Exec(`INSERT INTO tickets (id, realm_id, job, due_at) VALUES (?, ?, ?, ?)
		ON CONFLICT (id) DO UPDATE SET due_at = excluded.due_at WHERE tickets.due_at > excluded.due_at`,
		sweepJob+":"+w.realm.ID, w.realm.ID, sweepJob, time.Now().Add(sweepInterval)).Error
	if err != nil {
		w.active.Store(false)
	}
}
