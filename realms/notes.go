package realms

import (
	"context"
	"slices"
	"time"

	"gorm.io/gorm/clause"

	"realmgate/internal/paging"
	"realmgate/realms/invites"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

// realmNote is the registry's copy of the little that the list of realms shows of a
// realm's own database. It names no user, and nothing is decided by it.
type realmNote struct {
	RealmID string `gorm:"primaryKey"`
	// OwnName is the name that the realm's admins chose, or "".
	OwnName         string
	FirstAdmin      invites.Arrival
	InviteExpiresAt *time.Time
}

func (n realmNote) equal(other realmNote) bool {
	a, b := n.InviteExpiresAt, other.InviteExpiresAt
	return n.OwnName == other.OwnName && n.FirstAdmin == other.FirstAdmin && (a == b || (a != nil && b != nil && a.Equal(*b)))
}

// KeepNotes has each realm's note follow its database: at once after the events that
// change it, and with the sweep for whatever else does. Call it before the store is used.
func (s *Service) KeepNotes() {
	audit.OnRecord(s.store, func(ctx context.Context, e audit.Event) error {
		if e.Outcome == audit.Success && slices.Contains([]string{"settings.update", "user.bootstrap_admin", "realm.restore"}, e.Action) {
			tenancy.AfterCommit(ctx, s.refreshNote)
		}
		return nil
	})
	s.store.OnSweep(func(ctx context.Context) (time.Time, error) { return time.Time{}, s.writeNote(ctx) })
}

// FillNotes writes the notes that are missing for these realms, as they are after an upgrade.
func (s *Service) FillNotes(ctx context.Context, list []*tenancy.Realm) error {
	notes, err := s.notesOf(ctx, list)
	for _, realm := range list {
		if _, noted := notes[realm.ID]; !noted && err == nil {
			s.refreshNote(s.store.Enter(ctx, realm))
			err = ctx.Err()
		}
	}
	return err
}

// refreshNote fails no change, since the sweep makes up for it.
func (s *Service) refreshNote(inRealm context.Context) {
	if err := s.writeNote(inRealm); err != nil {
		s.store.Log.Warn("could not update a realm's note in the registry", "realm", tenancy.Current(inRealm).Slug, "error", err)
	}
}

// writeNote reads again after it has written, so that the slower of two writers
// does not leave the older note.
func (s *Service) writeNote(inRealm context.Context) error {
	const rounds = 3
	realm := tenancy.Current(inRealm)
	if !s.store.OwnsHost(realm.PrimaryDomain) { // still being prepared
		return nil
	}
	for range rounds {
		stored, err := s.notesOf(inRealm, []*tenancy.Realm{realm})
		if err != nil {
			return err
		}
		note, err := s.readNote(inRealm)
		if err != nil || note.equal(stored[realm.ID]) {
			return err
		}
		if err := s.store.Registry(inRealm).Clauses(clause.OnConflict{UpdateAll: true}).Create(&note).Error; err != nil {
			return err
		}
	}
	return nil
}

func (s *Service) readNote(inRealm context.Context) (realmNote, error) {
	general, err := s.invites.Settings.General.Get(inRealm)
	if err != nil {
		return realmNote{}, err
	}
	first, err := s.invites.FirstAdmin(inRealm)
	return realmNote{
		RealmID: tenancy.Current(inRealm).ID, OwnName: general.DisplayName, FirstAdmin: first.State, InviteExpiresAt: first.ExpiresAt,
	}, err
}

// notesOf returns the notes that there are of some realms, by ID. Each has its invite's state as it is now.
func (s *Service) notesOf(ctx context.Context, list []*tenancy.Realm) (map[string]realmNote, error) {
	byID, ids := map[string]*tenancy.Realm{}, make([]string, len(list))
	for i, realm := range list {
		byID[realm.ID], ids[i] = realm, realm.ID
	}
	db := s.store.Registry(ctx)
	if len(ids) <= paging.MaxLimit { // beyond that, reading them all is cheaper
		db = db.Where("realm_id IN ?", ids)
	}
	var rows []realmNote
	err := db.Find(&rows).Error
	notes := make(map[string]realmNote, len(rows))
	for _, note := range rows {
		realm := byID[note.RealmID]
		if realm == nil {
			continue
		}
		if note.FirstAdmin == invites.Invited && note.InviteExpiresAt != nil && !s.store.Clock(realm).Before(*note.InviteExpiresAt) {
			note.FirstAdmin = invites.Expired
		}
		notes[note.RealmID] = note
	}
	return notes, err
}
