package usage

import (
	"context"
	"errors"
	"slices"
	"time"

	"gorm.io/gorm/clause"

	"realmgate/tenancy"
)

const (
	saveJob = "usage"
	// saveAfter is how far a realm's own copy may lag behind the registry.
	saveAfter = time.Hour
)

type monthlyUser struct {
	Month, UserID string
	ExpiresAt     time.Time
}

// saved is a row of the realm's own copy.
type saved struct{ Figures }

func (saved) TableName() string { return "usage_months" }

// markActive reports whether any of the users is new in the month.
func markActive(ctx context.Context, month string, userIDs []string) (bool, error) {
	rows := make([]monthlyUser, len(userIDs))
	for i, id := range userIDs {
		rows[i] = monthlyUser{Month: month, UserID: id, ExpiresAt: addMonths(month, 2)}
	}
	added := tenancy.DB(ctx).Clauses(clause.OnConflict{DoNothing: true}).Create(&rows)
	return added.RowsAffected > 0, added.Error
}

// measure puts into the registry what only the realm's database can say. The month before is
// counted again, since a node may have died between a user's first sign-in and its flush.
func (s *Service) measure(ctx context.Context, month string) error {
	realm, now := tenancy.Current(ctx), tenancy.Now(ctx)
	var rows []listed
	err := tenancy.DB(ctx).Model(&monthlyUser{}).Select("month, COUNT(*) AS active_users").
		Where("month >= ?", addMonths(month, -1).Format(monthLayout)).Group("month").Order("month").Scan(&rows).Error
	if err != nil {
		return err
	}
	current := slices.IndexFunc(rows, func(row listed) bool { return row.Month == monthOf(ctx) })
	if current < 0 {
		current, rows = len(rows), append(rows, listed{Figures: Figures{Month: monthOf(ctx)}})
	}
	if err := tenancy.DB(ctx).Raw("SELECT user_count FROM directory_tally").Scan(&rows[current].Users).Error; err != nil {
		return err
	}
	conditions, err := s.store.Conditions(ctx, []*tenancy.Realm{realm})
	if err != nil {
		return err
	}
	if conditions[0].Health == tenancy.Unreachable {
		return errors.New(conditions[0].Cause)
	}
	rows[current].StorageBytes, rows[current].MeasuredAt = conditions[0].SizeBytes, &now
	for i := range rows {
		rows[i].RealmID = realm.ID
	}
	return s.merge(ctx, rows)
}

// merge lets no count go down, and no measurement replace a later one.
func (s *Service) merge(ctx context.Context, rows []listed) error {
	const later = "realm_usage.measured_at IS NULL OR excluded.measured_at >= realm_usage.measured_at"
	return s.upsert(ctx, rows, higher("active_users"), higher("sign_ins"), higher("tokens"), higher("mails"),
		takeIf(later, "users"), takeIf(later, "storage_bytes"), takeIf(later, "measured_at"))
}

// Reconcile measures the context's realm, and brings the registry and the realm's own
// copy up to whichever is ahead.
func (s *Service) Reconcile(ctx context.Context) error {
	realm := tenancy.Current(ctx)
	var copies []saved
	if err := tenancy.DB(ctx).Order("month").Find(&copies).Error; err != nil {
		return err
	}
	for batch := range slices.Chunk(copies, batchSize) {
		rows := make([]listed, len(batch))
		for i, row := range batch {
			rows[i] = listed{realm.ID, row.Figures}
		}
		if err := s.merge(ctx, rows); err != nil {
			return err
		}
	}
	if err := s.measure(ctx, monthOf(ctx)); err != nil {
		return err
	}
	var all []listed
	if err := s.store.Registry(ctx).Where("realm_id = ?", realm.ID).Find(&all).Error; err != nil {
		return err
	}
	replace := clause.OnConflict{Columns: []clause.Column{{Name: "month"}}, UpdateAll: true}
	for _, row := range all {
		if worthSaving(row.Figures, copies) {
			if err := tenancy.DB(ctx).Clauses(replace).Create(&saved{row.Figures}).Error; err != nil {
				return err
			}
		}
	}
	return nil
}

// worthSaving looks only at the counts, since a write for less would make an idle realm need a new backup.
func worthSaving(f Figures, copies []saved) bool {
	var old Figures
	if i := slices.IndexFunc(copies, func(row saved) bool { return row.Month == f.Month }); i >= 0 {
		old = copies[i].Figures
	}
	return f.ActiveUsers != old.ActiveUsers || f.SignIns != old.SignIns || f.Tokens != old.Tokens || f.Mails != old.Mails
}

// scheduleSave writes one ticket an hour for a realm that is in use.
func (s *Service) scheduleSave(ctx context.Context) error {
	id, now := tenancy.Current(ctx).ID, time.Now()
	s.mu.Lock()
	scheduled := now.Before(s.saving[id])
	s.mu.Unlock()
	if scheduled {
		return nil
	}
	if err := tenancy.Schedule(ctx, saveJob, tenancy.Now(ctx).Add(saveAfter)); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.saving[id] = now.Add(saveAfter)
	return nil
}
