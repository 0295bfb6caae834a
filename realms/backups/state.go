package backups

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/prometheus/client_golang/prometheus"

	"realmgate/realms"
	"realmgate/tenancy"
)

const scrapeTimeout = 2 * time.Second

// state is a realm's row in the schedule.
type state struct {
	RealmID            string `gorm:"primaryKey"`
	Store              string
	CreatedAt, DueAt   time.Time
	Holder             string
	LeaseUntil         time.Time
	TakenAt, CheckedAt *time.Time
	Failure            string
}

func (state) TableName() string { return "backup_states" }

func (s *Service) newState(realmID string, now time.Time) state {
	due := nextSlot(realmID, s.config.Settings.Every, now)
	return state{RealmID: realmID, Store: s.storeName(), CreatedAt: now, DueAt: due, LeaseUntil: now}
}

// standing is a realm with its state, which it may not have yet.
type standing struct {
	ID, Slug                              string
	CreatedAt                             time.Time
	EnrolledAt, DueAt, TakenAt, CheckedAt *time.Time
	Failure                               string
}

// since is when the realm was last known to be safe, or began to wait for its first backup.
func (r standing) since() time.Time { return *cmp.Or(r.CheckedAt, r.EnrolledAt, &r.CreatedAt) }

// tooOldBefore allows for one whole period to be missed.
func (s *Service) tooOldBefore() time.Time { return time.Now().Add(-2 * s.config.Settings.Every) }

func (s *Service) standings(ctx context.Context, where string, value any) (found []standing, err error) {
	err = s.store.Registry(ctx).Raw(`SELECT r.id, r.slug, r.created_at, b.created_at AS enrolled_at, b.due_at, b.taken_at, b.checked_at,
		COALESCE(b.failure, '') AS failure FROM realms r LEFT JOIN backup_states b ON b.realm_id = r.id WHERE `+where, value).Scan(&found).Error
	return found, err
}

// States implements realms.Backups. It reads the registry only.
func (s *Service) States(ctx context.Context, list []*tenancy.Realm) ([]realms.BackupState, error) {
	if !s.Enabled() {
		return nil, nil
	}
	ids := make([]string, len(list))
	for i, realm := range list {
		ids[i] = realm.ID
	}
	found, err := s.standings(ctx, "r.id IN ?", ids)
	if err != nil {
		return nil, err
	}
	states := make([]realms.BackupState, len(list))
	for _, r := range found {
		states[slices.Index(ids, r.ID)] = realms.BackupState{
			IsTooOld: r.since().Before(s.tooOldBefore()), TakenAt: inUTC(r.TakenAt), CheckedAt: inUTC(r.CheckedAt), NextAt: inUTC(r.DueAt),
			Failure: r.Failure,
		}
	}
	return states, nil
}

func inUTC(t *time.Time) *time.Time {
	if t == nil {
		return nil
	}
	return new(t.UTC())
}

// Trouble is a realm whose last backup is too old, or whose last attempt failed.
type Trouble struct {
	Slug   string
	Reason string

	age            time.Duration
	tooOld, failed bool
}

// Troubled lists the realms whose backups need attention, the oldest first. It
// reads the registry only, and finds nothing without a schedule.
func (s *Service) Troubled(ctx context.Context) ([]Trouble, error) {
	if !s.Enabled() {
		return nil, nil
	}
	limit := s.tooOldBefore()
	found, err := s.standings(ctx, "b.failure <> '' OR COALESCE(b.checked_at, b.created_at, r.created_at) < ?", limit)
	slices.SortFunc(found, func(a, b standing) int { return a.since().Compare(b.since()) })
	troubles := make([]Trouble, len(found))
	for i, r := range found {
		t := Trouble{Slug: r.Slug, age: time.Since(r.since()), tooOld: r.since().Before(limit), failed: r.Failure != ""}
		switch t.Reason = "It has no backup yet."; {
		case r.CheckedAt != nil:
			t.Reason = fmt.Sprintf("Its last good backup is from %s.", r.CheckedAt.UTC().Format(time.RFC3339))
		case t.tooOld:
			t.Reason = "It has never been backed up."
		}
		t.Reason += " " + cmp.Or(r.Failure, "No attempt has failed: check that a node runs with REALMGATE_BACKUP_URL, and that it keeps up.")
		troubles[i] = t
	}
	return troubles, err
}

// Collect gives the schedule's metrics. It gives none while the registry is away,
// since zero would say that all is well.
func (s *Service) Collect(out chan<- prometheus.Metric) {
	ctx, cancel := context.WithTimeout(context.Background(), scrapeTimeout)
	defer cancel()
	troubles, err := s.Troubled(ctx)
	if err != nil || !s.Enabled() {
		return
	}
	var tooOld, failing, oldest float64
	for _, t := range troubles {
		if t.failed {
			failing++
		}
		if t.tooOld {
			tooOld, oldest = tooOld+1, max(oldest, t.age.Seconds())
		}
	}
	gauge := func(name, help string, value float64) {
		out <- prometheus.MustNewConstMetric(prometheus.NewDesc(name, help, nil, nil), prometheus.GaugeValue, value)
	}
	gauge("realmgate_backups_too_old", "Realms without a good backup for two periods.", tooOld)
	gauge("realmgate_oldest_backup_age_seconds", "The age of the oldest backup that is too old, or 0.", oldest)
	gauge("realmgate_backups_failing", "Realms whose last backup attempt failed.", failing)
}
