package admission

import (
	"context"
	"time"

	"realmgate/tenancy"
)

// SweepJob names the background job that runs Sweep.
const SweepJob = "revocation-sweep"

const (
	// fewRows is the most sessions, and the most grants, that a realm-wide revocation
	// removes itself.
	fewRows = 100
	// sweepBatch keeps each transaction short, and sweepTime each run of the job.
	sweepBatch = 1000
	sweepTime  = 20 * time.Second
)

// moveMark ends every session, pending sign-in and grant with one write. The database
// stamps each of those with the mark's epoch, so no clock has a say.
func (s *Service) moveMark(ctx context.Context) error {
	if err := tenancy.DB(ctx).Exec("UPDATE revocation_mark SET epoch = epoch + 1").Error; err != nil {
		return err
	}
	if tenancy.OlderNodes(ctx) { // they don't read the mark, so the rows must go now
		for done := false; !done; {
			var err error
			if done, err = s.sweepOnce(ctx); err != nil {
				return err
			}
		}
	}
	var small bool
	err := tenancy.DB(ctx).Raw(`SELECT (SELECT COUNT(*) FROM (SELECT 1 FROM sessions LIMIT ?) AS s) <= ?
		AND (SELECT COUNT(*) FROM (SELECT 1 FROM grants LIMIT ?) AS g) <= ?`, fewRows+1, fewRows, fewRows+1, fewRows).Scan(&small).Error
	if err == nil && small {
		_, err = s.sweepOnce(ctx)
	}
	if err != nil {
		return err
	}
	// Even then, since a sign-in that commits beside this transaction can leave a row.
	return tenancy.Schedule(ctx, SweepJob, tenancy.Now(ctx))
}

// Sweep removes what a realm-wide revocation has ended, and queues its back-channel
// logouts. It returns when to go on.
func (s *Service) Sweep(ctx context.Context) (next time.Time, err error) {
	var mark struct{ Epoch, SweptEpoch int64 }
	if err := tenancy.DB(ctx).Table("revocation_mark").Take(&mark).Error; err != nil || mark.SweptEpoch >= mark.Epoch {
		return next, err
	}
	for started, done := time.Now(), false; !done; {
		if time.Since(started) > sweepTime {
			return tenancy.Now(ctx), nil
		}
		if err := tenancy.Tx(ctx, func(ctx context.Context) (err error) { done, err = s.sweepOnce(ctx); return err }); err != nil {
			return next, err
		}
	}
	return next, tenancy.DB(ctx).Exec("UPDATE revocation_mark SET swept_epoch = ? WHERE swept_epoch < ?", mark.Epoch, mark.Epoch).Error
}

// sweepOnce removes a batch. The grants go first, which leaves few to look through for each session.
func (s *Service) sweepOnce(ctx context.Context) (done bool, err error) {
	apps := s.config.Apps
	if apps != nil {
		if n, err := apps.DeleteRevoked(ctx, sweepBatch); err != nil || n == sweepBatch {
			return false, err
		}
	}
	ended, err := lockSessions(tenancy.DB(ctx).Where(BeforeMark("sessions")).Limit(sessionBatch))
	if err == nil && len(ended) > 0 {
		// With offline grants: a node of version 1.0 can have made one since the mark.
		err = s.deleteSessions(ctx, ended, true)
	}
	if err != nil || len(ended) == sessionBatch {
		return false, err
	}
	if err := tenancy.DB(ctx).Exec("DELETE FROM pending_logins WHERE " + BeforeMark("pending_logins")).Error; err != nil || apps == nil {
		return err == nil, err
	}
	n, err := apps.NotifyOrphans(ctx, sweepBatch)
	return n < sweepBatch, err
}

// BeforeMark is the opposite of AfterMark.
func BeforeMark(table string) string { return "NOT (" + AfterMark(table) + ")" }
