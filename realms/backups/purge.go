package backups

import (
	"context"
	"strings"
	"time"

	"gorm.io/gorm/clause"

	"realmgate/tenancy"
)

const (
	purgeBatch = 20
	purgedNote = "This realm was purged, so realm restore --all leaves it out. realm restore --file still brings it back.\n"
)

// purge is what an operator has decided about a purged realm's archives.
type purge struct {
	RealmID        string `gorm:"primaryKey"`
	Slug           string
	DeleteArchives bool
	DueAt          time.Time
}

func (purge) TableName() string { return "backup_purges" }

// Purged implements realms.Backups. The store is changed after the commit, and by a
// node once more when a backup that was under way must have stopped.
func (s *Service) Purged(ctx context.Context, realm *tenancy.Realm, deleteArchives bool) error {
	if deleteArchives && !s.Enabled() {
		return errOff
	}
	// A command may run without the settings of nodes that do have a schedule.
	var scheduled []string
	if err := s.store.Registry(ctx).Model(&state{}).Limit(1).Pluck("realm_id", &scheduled).Error; err != nil {
		return err
	}
	if !s.Enabled() && len(scheduled) == 0 {
		return nil
	}
	p := purge{RealmID: realm.ID, Slug: realm.Slug, DeleteArchives: deleteArchives, DueAt: time.Now().Add(lease)}
	if s.Enabled() {
		tenancy.AfterCommit(ctx, func(ctx context.Context) { s.carryOut(ctx, p) })
	}
	return s.store.Registry(ctx).Clauses(clause.OnConflict{UpdateAll: true}).Create(&p).Error
}

func (s *Service) finishPurges(ctx context.Context) error {
	var due []purge
	if err := s.store.Registry(ctx).Where("due_at <= ?", time.Now()).Order("due_at").Limit(purgeBatch).Find(&due).Error; err != nil {
		return err
	}
	for _, p := range due {
		var restored int64
		if err := s.store.Registry(ctx).Table("realms").Where("id = ?", p.RealmID).Count(&restored).Error; err != nil {
			return err
		}
		if restored == 0 && !s.carryOut(ctx, p) {
			return s.store.Registry(ctx).Model(&p).Update("due_at", s.retryAt(time.Now())).Error
		}
		if err := s.store.Registry(ctx).Delete(&p).Error; err != nil {
			return err
		}
	}
	return nil
}

func (s *Service) carryOut(ctx context.Context, p purge) (done bool) {
	stock, err := readShelf(ctx, s.files, p.Slug, p.RealmID)
	// The mark comes first and goes last, so that no archive that resists deletion revives the realm.
	var markErr error
	if err == nil && len(stock.archives) > 0 && !stock.purged {
		markErr = s.files.Put(ctx, stock.purgedMark(), strings.NewReader(purgedNote), int64(len(purgedNote)))
	}
	switch {
	case err != nil:
	case p.DeleteArchives: // a store too full for the mark can still delete
		if err = stock.delete(ctx, stock.archives); err == nil {
			err = s.files.Delete(ctx, stock.purgedMark())
		}
	default:
		err = markErr
	}
	if err != nil {
		s.store.Log.Error("the realm is purged, but its stored backups could not be marked or deleted; a node will try again",
			"realm", p.Slug, "error", err)
	}
	return err == nil
}
