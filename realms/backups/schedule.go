package backups

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"github.com/google/uuid"
	"gorm.io/gorm/clause"

	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/realms/fleet/events"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const (
	lease        = 30 * time.Second
	longestRetry = 15 * time.Minute
	shortestTick = 100 * time.Millisecond
	longestTick  = 15 * time.Second
	enrolBatch   = 200
	maxFailure   = 500
)

var errBusy = problem.Conflict("Backup.Running", "A backup of this realm is under way. Look again in a moment.")

// Run backs up the realms that are due, one at a time, until ctx ends. It shares
// no worker with other due work, so a slow store holds up nothing but backups.
func (s *Service) Run(ctx context.Context) {
	if !s.Enabled() {
		return
	}
	tick := min(max(s.config.Settings.Every/20, shortestTick), longestTick)
	for sleep(ctx, tick); ctx.Err() == nil; {
		busy, err := s.round(ctx, time.Now().Add(tick))
		if err != nil { // the store's own loop reports a registry that is down, once
			s.store.Log.Debug("could not look for due backups", "error", err)
		}
		if !busy || err != nil {
			sleep(ctx, tick)
		}
	}
}

// round does the upkeep, and then starts backups until a time. It reports whether more may be due.
func (s *Service) round(ctx context.Context, until time.Time) (busy bool, err error) {
	pace := newPacer()
	enrolled, err := s.enrol(ctx)
	if err := errors.Join(err, s.reseat(ctx), s.finishPurges(ctx)); err != nil {
		return false, err
	}
	for pace.rest(ctx); ; pace.rest(ctx) {
		found, err := s.saveNext(ctx, pace)
		if err != nil || !found {
			return enrolled == enrolBatch, err
		}
		if time.Now().After(until) {
			pace.rest(ctx)
			return true, nil
		}
	}
}

// nextSlot returns the realm's first moment after a time. Each realm has its own
// place in the period, which follows from its ID alone.
func nextSlot(realmID string, every time.Duration, after time.Time) time.Time {
	sum := sha256.Sum256([]byte(realmID))
	offset := time.Duration(binary.BigEndian.Uint64(sum[:])>>1) % every //nolint:gosec // 63 bits fit
	slot := after.Truncate(every).Add(offset)
	if !slot.After(after) {
		slot = slot.Add(every)
	}
	return slot
}

func (s *Service) retryAt(now time.Time) time.Time {
	return now.Add(min(s.config.Settings.Every, longestRetry))
}

// storeName tells one store from another in the registry.
func (s *Service) storeName() string {
	return s.files.Address("") + " " + s.config.Settings.S3.Endpoint
}

// enrol gives realms that have none a place in the schedule, with what the store
// holds of them. That is also how the schedule recovers from the loss of the registry.
func (s *Service) enrol(ctx context.Context) (int, error) {
	var fresh []struct{ ID, Slug string }
	err := s.store.Registry(ctx).Raw(`SELECT id, slug FROM realms
		WHERE NOT EXISTS (SELECT 1 FROM backup_states WHERE realm_id = realms.id AND store = ?) LIMIT ?`,
		s.storeName(), enrolBatch).Scan(&fresh).Error
	var storeErr error
	for i := 0; i < len(fresh) && err == nil; i++ {
		now, every := time.Now(), s.config.Settings.Every
		row := s.newState(fresh[i].ID, now)
		var stock shelf
		if storeErr == nil { // one wait for a silent store is enough
			stock, storeErr = readShelf(ctx, s.files, fresh[i].Slug, fresh[i].ID)
		}
		switch {
		case storeErr != nil:
			row.Failure, row.DueAt = describe(storeErr), s.retryAt(now)
		case len(stock.archives) > 0:
			row.TakenAt, row.CheckedAt = &stock.archives[0].takenAt, &stock.archives[0].takenAt
			if stock.purged || now.Sub(*row.TakenAt) > every {
				row.DueAt = now
			}
		}
		// A row keeps its turn, or nodes that spell the store differently would put it off for ever.
		err = s.store.Registry(ctx).Clauses(clause.OnConflict{
			Columns:   []clause.Column{{Name: "realm_id"}},
			DoUpdates: clause.AssignmentColumns([]string{"store", "taken_at", "checked_at", "failure"}),
			Where:     clause.Where{Exprs: []clause.Expression{clause.Expr{SQL: "backup_states.store <> excluded.store"}}},
		}).Create(&row).Error
	}
	return len(fresh), err
}

// reseat brings forward what a longer period, or a wrong clock, has put too far ahead.
func (s *Service) reseat(ctx context.Context) error {
	var ids []string
	now, every := time.Now(), s.config.Settings.Every
	err := s.store.Registry(ctx).Model(&state{}).Where("due_at > ?", now.Add(every+lease)).Pluck("realm_id", &ids).Error
	for i := 0; i < len(ids) && err == nil; i++ {
		err = s.store.Registry(ctx).Model(&state{RealmID: ids[i]}).Update("due_at", nextSlot(ids[i], every, now)).Error
	}
	return err
}

// saveNext backs up the realm that has waited longest, unless another node is quicker.
func (s *Service) saveNext(ctx context.Context, pace *pacer) (found bool, err error) {
	var slugs []string
	now := time.Now()
	err = s.store.Registry(ctx).Raw(`SELECT slug FROM backup_states JOIN realms ON realms.id = realm_id
		WHERE due_at <= ? AND lease_until <= ? ORDER BY due_at LIMIT 1`, now, now).Scan(&slugs).Error
	if err != nil || len(slugs) == 0 {
		return false, err
	}
	inSystem, err := s.config.Realms.Operate(ctx, tenancy.SystemSlug)
	if err != nil {
		return false, err
	}
	realm, err := s.store.Find(ctx, slugs[0])
	if err != nil {
		return false, err
	}
	holder, err := s.claim(ctx, realm, now)
	if errors.Is(err, errBusy) {
		return true, nil
	}
	if err != nil {
		return false, err
	}
	_, _ = s.saveClaimed(inSystem, realm, holder, pace) // the outcome is logged and recorded
	return true, ctx.Err()
}

// claim takes the lease on a realm that is due by a time, and returns the holder's name.
func (s *Service) claim(ctx context.Context, realm *tenancy.Realm, dueBy time.Time) (string, error) {
	holder, now := uuid.NewString(), time.Now()
	claim := s.store.Registry(ctx).Exec(`UPDATE backup_states SET holder = ?, lease_until = ?
		WHERE realm_id = ? AND due_at <= ? AND lease_until <= ?`, holder, now.Add(lease), realm.ID, dueBy, now)
	if claim.Error == nil && claim.RowsAffected == 0 {
		return "", errBusy
	}
	return holder, claim.Error
}

// saveClaimed saves a realm while it holds the lease, and records how that went.
func (s *Service) saveClaimed(ctx context.Context, realm *tenancy.Realm, holder string, pace *pacer) (result saved, err error) {
	held, release := context.WithCancel(ctx)
	defer release()
	go s.holdLease(held, release, realm.ID, holder)
	started := time.Now()
	defer func() {
		if cause := recover(); cause != nil { // one realm's data must not end the node
			err = fmt.Errorf("panic: %v", cause)
		}
		s.record(ctx, realm, holder, started, result, err)
	}()
	return s.save(held, realm, saving{files: s.files, keep: s.config.Settings.Keep, pace: pace})
}

// holdLease calls lost once another node has the realm, or the realm is purged.
func (s *Service) holdLease(ctx context.Context, lost func(), realmID, holder string) {
	for sleep(ctx, lease/3); ctx.Err() == nil; sleep(ctx, lease/3) {
		renewal := s.store.Registry(ctx).Exec("UPDATE backup_states SET lease_until = ? WHERE realm_id = ? AND holder = ?",
			time.Now().Add(lease), realmID, holder)
		if renewal.Error == nil && renewal.RowsAffected == 0 {
			lost()
		}
	}
}

func (s *Service) record(ctx context.Context, realm *tenancy.Realm, holder string, started time.Time, result saved, failure error) {
	now, log := time.Now(), s.store.Log.With("realm", realm.Slug)
	row, columns := state{LeaseUntil: now}, []string{"holder", "lease_until"}
	switch {
	case failure != nil && ctx.Err() != nil: // it stays due, for another node
	case failure != nil:
		log.Error("the backup failed and will be tried again", "error", failure)
		row.Failure, row.DueAt, columns = describe(failure), s.retryAt(now), append(columns, "failure", "due_at")
	default:
		if result.written {
			log.Info("backed up", "archive", s.files.Address(result.Name), "bytes", result.Size)
		}
		if result.untidy != nil {
			log.Error("old archives could not be removed", "error", result.untidy)
			row.Failure = "Old archives could not be removed. " + describe(result.untidy)
		}
		row.TakenAt, row.CheckedAt, row.DueAt = &result.takenAt, &started, nextSlot(realm.ID, s.config.Settings.Every, now)
		columns = append(columns, "failure", "due_at", "taken_at", "checked_at")
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), cleanUpTimeout)
	defer cancel()
	if failure != nil && row.Failure != "" {
		s.reportFailure(ctx, realm, row.Failure)
	}
	err := s.store.Registry(ctx).Model(&state{}).Where("realm_id = ? AND holder = ?", realm.ID, holder).Select(columns).Updates(&row).Error
	if err != nil {
		log.Warn("could not record a backup; it will be checked again", "error", err)
	}
}

// reportFailure raises a fleet event, at most once a day for each realm: attempts are repeated far more often.
func (s *Service) reportFailure(inSystem context.Context, realm *tenancy.Realm, cause string) {
	details := audit.Diff(nil, &struct{ Failure string }{cause})
	if err := events.RecordDaily(inSystem, events.BackupFailed, events.About(realm), details); err != nil {
		s.store.Log.Warn("could not report a failed backup", "realm", realm.Slug, "error", err)
	}
}

func describe(failure error) string { return cmp.Or(text.Clip(failure.Error(), maxFailure), "unknown") }
