package federation

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/google/uuid"
	"gorm.io/gorm/clause"

	"realmgate/internal/problem"
	"realmgate/realms/admission"
	"realmgate/realms/federation/internal/connector"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

// SyncJob names RunSyncs.
const SyncJob = "directory-sync"

const (
	minSyncMinutes = 15
	maxSyncMinutes = 7 * 24 * 60
	// readTime is what a whole read may take. It can't be split over jobs, since a page's cookie is good on one connection only.
	readTime = 2 * time.Hour
	// A read renews its claim every claimEvery, and another node starts over once the claim is readLease old.
	claimEvery = 10 * time.Second
	readLease  = 2 * time.Minute
	// batchTime is kept in hand for applying one batch.
	batchTime = 10 * time.Second
)

var (
	errNoSync      = problem.Invalid("Provider.WrongKind", "Only an LDAP directory that is on can be synced.")
	errManyLeavers = problem.Conflict("Sync.ManyLeavers", "The sync would disable many people at once, so it has changed nothing.")
	errSuperseded  = errors.New("another sync has taken this one's place")
)

type syncState string

const (
	syncNever    syncState = "never"
	syncDue      syncState = "due"
	syncReading  syncState = "reading"
	syncApplying syncState = "applying"
	syncDone     syncState = "done"
	syncHeld     syncState = "held"
	syncFailed   syncState = "failed"
)

// syncCounts is what a sync has found and done.
type syncCounts struct {
	People   int `doc:"The entries that were read."`
	Leaving  int `doc:"Active accounts whose entry is gone or disabled."`
	Created  int
	Updated  int
	Disabled int
	Skipped  int `doc:"People for whom something was refused. The log has the first few."`
}

// syncRun is a provider's latest sync. It first reads the whole directory into batches, and
// then applies those, each in a transaction, over as many jobs as that takes.
type syncRun struct {
	ProviderID string `gorm:"primaryKey"`
	RunID      string
	State      syncState
	// Version is the provider's UpdatedAt that the directory was read with.
	Version, StartedAt, ClaimedAt time.Time
	// MayDisable is the number of leavers that an admin has confirmed.
	MayDisable int
	Counts     syncCounts `gorm:"embedded"`
	Code       string
}

func (syncRun) TableName() string { return "provider_syncs" }

func loadRun(ctx context.Context, p *record) (*syncRun, error) {
	var found []*syncRun
	if err := tenancy.DB(ctx).Where("provider_id = ?", p.ID).Find(&found).Error; err != nil || len(found) == 0 {
		return &syncRun{ProviderID: p.ID, State: syncNever}, err
	}
	return found[0], nil
}

func (run *syncRun) save(ctx context.Context) error {
	return tenancy.DB(ctx).Clauses(clause.OnConflict{UpdateAll: true}).Create(run).Error
}

// startRun replaces whatever sync the provider has. It needs the realm's lock.
func startRun(ctx context.Context, p *record, state syncState, mayDisable int) (*syncRun, error) {
	run := &syncRun{ProviderID: p.ID, RunID: uuid.NewString(), State: state, Version: p.UpdatedAt, StartedAt: tenancy.Now(ctx),
		ClaimedAt: tenancy.Now(ctx), MayDisable: mayDisable}
	return run, cmp.Or(dropBatches(ctx, p), run.save(ctx))
}

// locked runs a step under the realm's lock, with the run as it is stored, unless it has been replaced or has moved on.
func (run *syncRun) locked(ctx context.Context, p *record, step func(context.Context) error) error {
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := lockUnchanged(ctx, p); err != nil {
			return err
		}
		stored, err := loadRun(ctx, p)
		if err != nil || stored.RunID != run.RunID || stored.State != run.State {
			return cmp.Or(err, errSuperseded)
		}
		*run = *stored
		return step(ctx)
	})
}

func (p *record) syncInterval() time.Duration {
	if !p.Enabled || p.Connection.LDAP == nil {
		return 0
	}
	return time.Duration(p.Connection.LDAP.SyncMinutes) * time.Minute
}

func (run *syncRun) underWay() bool {
	return run.State == syncDue || run.State == syncReading || run.State == syncApplying
}

// cause is for a run that is held or has failed.
func (run *syncRun) cause() string {
	return cmp.Or(connector.Detail(connector.Reason(run.Code)), errManyLeavers.Detail)
}

// nextRead returns when the directory is to be read again, or the zero time.
func (run *syncRun) nextRead(ctx context.Context, p *record) time.Time {
	switch {
	case !p.Enabled:
		return time.Time{}
	case run.State == syncReading && run.Version.Equal(p.UpdatedAt):
		return run.ClaimedAt.Add(readLease)
	case run.underWay() || (p.syncInterval() > 0 && !run.Version.Equal(p.UpdatedAt)):
		return tenancy.Now(ctx)
	case p.syncInterval() > 0:
		return run.StartedAt.Add(p.syncInterval())
	}
	return time.Time{}
}

// RunSyncs is the tenancy.Job that syncs the realm's LDAP directories.
func (s *Service) RunSyncs(ctx context.Context) (next time.Time, failures error) {
	all, err := s.load(ctx)
	for _, p := range all {
		if !p.Enabled || p.Kind != KindLDAP {
			continue
		}
		due, err := s.advance(ctx, p)
		if errors.Is(err, errSuperseded) || errors.Is(err, errChanged) {
			due, err = tenancy.Now(ctx), nil
		}
		if failures = errors.Join(failures, err); !due.IsZero() && (next.IsZero() || due.Before(next)) {
			next = due
		}
	}
	return next, cmp.Or(err, failures)
}

func hasTime(ctx context.Context, needed time.Duration) bool {
	deadline, limited := ctx.Deadline()
	return !limited || time.Until(deadline) > needed
}

// advance does as much of a provider's sync as is due and fits into the job, and returns when there is more.
func (s *Service) advance(ctx context.Context, p *record) (time.Time, error) {
	if ctx = p.acting(ctx); !hasTime(ctx, batchTime) {
		return tenancy.Now(ctx), nil
	}
	run, err := loadRun(ctx, p)
	if err != nil {
		return time.Time{}, err
	}
	if run.State != syncApplying || !run.Version.Equal(p.UpdatedAt) {
		if due := run.nextRead(ctx, p); due.IsZero() || due.After(tenancy.Now(ctx)) {
			return due, nil
		}
		if run, err = s.readDirectory(ctx, p, run); err != nil {
			return time.Time{}, err
		}
	}
	for run.State == syncApplying && hasTime(ctx, batchTime) {
		if err := s.applyNextBatch(ctx, p, run); err != nil {
			return time.Time{}, err
		}
	}
	return run.nextRead(ctx, p), nil
}

// scheduleSync follows a change to a provider.
func scheduleSync(ctx context.Context, p *record) error {
	if !p.Enabled || p.Kind != KindLDAP {
		return nil
	}
	return tenancy.Schedule(ctx, SyncJob, tenancy.Now(ctx))
}

// Keeper is the users.Keeper of the accounts that a scheduled sync keeps.
func (s *Service) Keeper(ctx context.Context, userID string) (string, error) {
	syncing, err := s.where(ctx, func(p *record) bool { return p.syncInterval() > 0 })
	for _, p := range syncing {
		owned, err := admission.OwnedBy(ctx, p.Issuer, []string{userID})
		if err != nil || len(owned) > 0 {
			return p.Name, err
		}
	}
	return "", err
}

// directorySync is a provider's latest sync as admins see it.
type directorySync struct {
	State     syncState  `enum:"never,due,reading,applying,done,held,failed" doc:"held waits for an admin to confirm Leaving."`
	StartedAt *time.Time `doc:"Null before the first."`
	NextAt    *time.Time `doc:"Null if none is planned."`
	Counts    syncCounts
	Code      string `doc:"Why it is held or has failed."`
	Cause     string
	Fix       string
	Leavers   []string `nullable:"false" doc:"While it is held, the user names of the first 50."`
}

type syncRequest struct {
	MayDisable int `minimum:"0" maximum:"1000000" doc:"Confirms a sync that is held: this one may disable as many people."`
}

func (s *Service) syncStatus(ctx context.Context, ref string) (directorySync, error) {
	p, err := s.find(ctx, ref)
	if err != nil {
		return directorySync{}, err
	}
	run, err := loadRun(ctx, p)
	status := directorySync{State: run.State, Counts: run.Counts, Code: run.Code, Leavers: []string{}}
	if run.State != syncNever {
		status.StartedAt = new(run.StartedAt.UTC())
	}
	if next := run.nextRead(ctx, p); !next.IsZero() && !run.underWay() {
		status.NextAt = new(cmp.Or(run.StartedAt, p.UpdatedAt).Add(p.syncInterval()).UTC())
	}
	if run.Code != "" {
		status.Cause, status.Fix = run.cause(), fixFor(run.Code)
	}
	if err == nil && run.State == syncHeld {
		status.Leavers, err = firstLeavers(ctx, run)
	}
	return status, err
}

// requestSync has the directory read anew, so a confirmation never acts on an old list.
func (s *Service) requestSync(ctx context.Context, ref string, in syncRequest) (directorySync, error) {
	p, err := s.find(ctx, ref)
	if err := cmp.Or(mayManage(ctx), err); err != nil {
		return directorySync{}, err
	}
	if !p.Enabled || p.Kind != KindLDAP {
		return directorySync{}, errNoSync
	}
	err = tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := cmp.Or(lockUnchanged(ctx, p), s.checkAuthority(ctx, p, p)); err != nil {
			return err
		}
		if _, err := startRun(ctx, p, syncDue, in.MayDisable); err != nil {
			return err
		}
		if err := scheduleSync(ctx, p); err != nil {
			return err
		}
		return audit.Record(ctx, audit.Entry{Action: "provider.request_sync", Target: p.target(), Changes: audit.Diff(&syncRequest{}, &in)})
	})
	if err != nil {
		return directorySync{}, err
	}
	return s.syncStatus(ctx, p.ID)
}
