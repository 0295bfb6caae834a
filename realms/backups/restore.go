package backups

import (
	"cmp"
	"context"
	"path"
	"slices"
	"time"

	"gorm.io/gorm/clause"

	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/rbac"
	"realmgate/realms"
	"realmgate/realms/archive"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

// BackupRestore asks for a restore in place.
type BackupRestore struct {
	Confirm         string `doc:"The realm's slug, once more. A dry run needs none."`
	KeepRevocations bool   `doc:"Keep ended what has ended since the backup."`
	RevokeSessions  bool   `doc:"End every session and token of the restored realm."`
	DryRun          bool   `doc:"Say what would come back to life, and change nothing."`
}

// BackupCopy asks for a copy under another slug.
type BackupCopy struct {
	Slug    string   `required:"true"`
	Domains []string `doc:"Defaults to <slug>.<BASE_DOMAIN>."`
}

// Stored implements realms.Backups. It asks the store, not the registry.
func (s *Service) Stored(ctx context.Context, slug string) ([]realms.StoredBackup, error) {
	_, stock, err := s.find(ctx, slug, rbac.RealmRead)
	if err != nil {
		return nil, err
	}
	list := make([]realms.StoredBackup, len(stock.archives))
	for i, e := range stock.archives {
		list[i] = s.show(e)
	}
	return list, nil
}

func (s *Service) show(e entry) realms.StoredBackup {
	return realms.StoredBackup{Name: path.Base(e.Name), TakenAt: e.takenAt, SizeBytes: e.Size, Address: s.files.Address(e.Name)}
}

func (s *Service) realm(ctx context.Context, slug string, needs rbac.Permission) (*tenancy.Realm, error) {
	if err := rbac.Require(ctx, needs); err != nil {
		return nil, err
	}
	realm, err := s.store.Find(ctx, slug)
	if err == nil && !s.Enabled() {
		err = errOff
	}
	return realm, err
}

func (s *Service) find(ctx context.Context, slug string, needs rbac.Permission) (*tenancy.Realm, shelf, error) {
	realm, err := s.realm(ctx, slug, needs)
	if err != nil {
		return nil, shelf{}, err
	}
	stock, err := readShelf(ctx, s.files, realm.Slug, realm.ID)
	return realm, stock, err
}

// findArchive takes a name only from the realm's own list, so no name leads anywhere else.
func (s *Service) findArchive(ctx context.Context, slug, name string) (*tenancy.Realm, entry, error) {
	realm, stock, err := s.find(ctx, slug, rbac.RealmWrite)
	if err != nil {
		return nil, entry{}, err
	}
	i := slices.IndexFunc(stock.archives, func(e entry) bool { return path.Base(e.Name) == name })
	if i < 0 {
		return nil, entry{}, problem.NotFound("Backup.NotFound", "The realm %s has no such backup. It may have made room for a newer one.", slug)
	}
	return realm, stock.archives[i], nil
}

// backUpNow does at once what the schedule would, and returns the archive that holds the realm as it is.
func (s *Service) backUpNow(ctx context.Context, slug string) (realms.StoredBackup, bool, error) {
	realm, err := s.realm(ctx, slug, rbac.RealmWrite)
	if err != nil {
		return realms.StoredBackup{}, false, err
	}
	now := time.Now()
	row := s.newState(realm.ID, now)
	if err := s.store.Registry(ctx).Clauses(clause.OnConflict{DoNothing: true}).Create(&row).Error; err != nil {
		return realms.StoredBackup{}, false, err
	}
	holder, err := s.claim(ctx, realm, now.AddDate(100, 0, 0))
	if err != nil {
		return realms.StoredBackup{}, false, err
	}
	result, err := s.saveClaimed(ctx, realm, holder, nil)
	if err != nil {
		return realms.StoredBackup{}, false, err
	}
	s.config.Realms.Note(ctx, "realm.backup", realm, nil)
	return s.show(result.entry), result.written, nil
}

func (s *Service) restoreInPlace(ctx context.Context, slug, name string, in BackupRestore) (archive.Restored, error) {
	realm, e, err := s.findArchive(ctx, slug, name)
	if err != nil {
		return archive.Restored{}, err
	}
	if !in.DryRun {
		if text.Clean(in.Confirm) != realm.Slug {
			return archive.Restored{}, problem.Invalid("Realm.NotConfirmed",
				"This turns the whole realm back. Confirm it by giving the slug %q once more.", realm.Slug).On("Confirm")
		}
		if err := rbac.RequireRecentSignIn(ctx); err != nil {
			return archive.Restored{}, err
		}
	}
	restored, err := s.restore(ctx, realm, e, archive.Options{
		KeepRevocations: in.KeepRevocations, RevokeSessions: in.RevokeSessions, DryRun: in.DryRun, MustReplace: true,
	})
	// The restored log has the restore as the operator's. This adds which of them it was.
	if err == nil && realm.IsControlPlane() && !in.DryRun {
		s.config.Realms.Note(ctx, "realm.restore", realm, audit.Diff(nil, &struct{ BackedUpAt time.Time }{restored.TakenAt}))
	}
	return restored, err
}

// preview is a dry run for a page, which leaves no record.
func (s *Service) preview(ctx context.Context, realm *tenancy.Realm, e entry) (archive.Restored, error) {
	restored, err := s.restore(ctx, realm, e, archive.Options{KeepRevocations: true, DryRun: true})
	if problem.HasCode(err, "Archive.RevocationsUnknown") {
		return s.restore(ctx, realm, e, archive.Options{DryRun: true})
	}
	return restored, err
}

func (s *Service) restoreAsCopy(ctx context.Context, slug, name string, in BackupCopy) (archive.Restored, error) {
	realm, e, err := s.findArchive(ctx, slug, name)
	if err != nil {
		return archive.Restored{}, err
	}
	// Without another slug, this would be a restore in place that nobody has confirmed.
	if in.Slug = text.Clean(in.Slug); in.Slug == realm.Slug {
		return archive.Restored{}, problem.Conflict("Realm.SlugTaken", "A copy needs a slug of its own.").On("Slug")
	}
	if err := cmp.Or(realms.CheckSlug(in.Slug), rbac.RequireRecentSignIn(ctx)); err != nil {
		return archive.Restored{}, err
	}
	return s.restore(ctx, realm, e, archive.Options{Slug: in.Slug, Domains: in.Domains})
}

func (s *Service) restore(ctx context.Context, realm *tenancy.Realm, e entry, options archive.Options) (archive.Restored, error) {
	file, err := fetch(ctx, s.files, e.Name)
	if err != nil {
		return archive.Restored{}, err
	}
	defer file.Close()
	options.RealmID = realm.ID
	return s.config.Archives.Restore(ctx, file, options)
}
