package realms

import (
	"context"
	"time"

	"realmgate/internal/problem"
	"realmgate/tenancy"
)

// BackupState is where a realm stands in the backup schedule.
type BackupState struct {
	IsTooOld  bool       `doc:"No backup has succeeded for two periods."`
	TakenAt   *time.Time `doc:"When the newest archive was made."`
	CheckedAt *time.Time `doc:"When that archive was last found to hold all of the realm."`
	NextAt    *time.Time
	Failure   string `json:",omitempty" doc:"What went wrong in the last attempt."`
}

// StoredBackup is one archive in the deployment's backup store.
type StoredBackup struct {
	Name      string
	TakenAt   time.Time
	SizeBytes int64
	Address   string `doc:"What realm restore --file takes."`
}

// Backups is the part that stored backups play in a realm's life.
type Backups interface {
	// States answers in the order asked, or with nil when there is no schedule.
	States(ctx context.Context, realms []*tenancy.Realm) ([]BackupState, error)
	// Stored lists a realm's archives, the newest first.
	Stored(ctx context.Context, slug string) ([]StoredBackup, error)
	// Purged runs in the transaction that purges a realm.
	Purged(ctx context.Context, realm *tenancy.Realm, deleteArchives bool) error
}

// UseBackups joins the backup schedule. Call it before serving.
func (s *Service) UseBackups(backups Backups) { s.backups = backups }

func (s *Service) describeBackups(ctx context.Context, list []*tenancy.Realm, described []Realm) error {
	if s.backups == nil {
		return nil
	}
	states, err := s.backups.States(ctx, list)
	for i := range states {
		described[i].LastBackup = &states[i]
	}
	return err
}

func (s *Service) purgeWithBackups(ctx context.Context, slug string, deleteArchives bool) error {
	realm, err := s.store.Find(ctx, slug)
	if err != nil {
		return err
	}
	if err := s.store.Purge(ctx, slug); err != nil || s.backups == nil {
		return err
	}
	return s.backups.Purged(ctx, realm, deleteArchives)
}

// storedBackups is what a realm's page shows of the store.
type storedBackups struct {
	Items []StoredBackup
	// Failure is why there is no list. The page must work without one.
	Failure string
}

func (s *Service) listBackups(ctx context.Context, realm Realm) (list storedBackups) {
	const patience = 3 * time.Second
	if realm.LastBackup == nil {
		return list
	}
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	items, err := s.backups.Stored(ctx, realm.Slug)
	if err != nil {
		return storedBackups{Failure: problem.From(err).Detail}
	}
	return storedBackups{Items: items}
}
