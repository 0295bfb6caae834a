package tenancy

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"gorm.io/gorm"

	"realmgate/internal/dbpool"
	"realmgate/internal/paging"
	"realmgate/internal/problem"
	"realmgate/internal/text"
)

// Registry returns a handle on the registry database.
func (s *Store) Registry(ctx context.Context) *gorm.DB {
	if InTx(ctx) && scopeOf(ctx).tx.registry != nil {
		return s.orm.On(ctx, scopeOf(ctx).tx.registry)
	}
	return s.orm.On(ctx, s.registry)
}

// revise runs fn in a registry transaction that holds the next revision, which
// also makes changes to realms run one at a time. Inside a realm's transaction
// it commits together with that one.
func (s *Store) revise(ctx context.Context, fn func(db *gorm.DB, revision int64) error) error {
	if InTx(ctx) {
		t := scopeOf(ctx).tx
		if t.registry == nil {
			var err error
			// Once the realm's part has committed, a caller that leaves must not undo this one.
			if t.registry, err = s.registry.Begin(context.WithoutCancel(ctx)); err != nil {
				return err
			}
			t.after = append(t.after, s.catchUp)
		}
		return s.withRevision(s.Registry(ctx), fn)
	}
	tx, err := s.registry.Begin(ctx)
	if err != nil {
		return err
	}
	defer func() { _ = tx.Rollback() }()
	if err := s.withRevision(s.orm.On(ctx, tx), fn); err != nil {
		return err
	}
	if err := tx.Commit(); err != nil {
		return err
	}
	s.catchUp(ctx)
	return nil
}

// withRevision lets revisions follow the clock, so that a registry which has gone back in
// time does not hand out those again that nodes and stamps already know.
func (s *Store) withRevision(db *gorm.DB, fn func(db *gorm.DB, revision int64) error) error {
	var revision int64
	now := time.Now().UnixMicro()
	err := db.Raw("UPDATE registry SET revision = CASE WHEN revision < ? THEN ? ELSE revision + 1 END RETURNING revision", now, now).
		Scan(&revision).Error
	if err != nil {
		return err
	}
	if err := fn(db, revision); err != nil || s.postgres == nil {
		return err
	}
	return db.Exec("NOTIFY " + changeChannel).Error
}

func (s *Store) catchUp(ctx context.Context) {
	if err := s.Refresh(ctx); err != nil {
		s.Log.Warn("could not read the registry after a change", "error", err)
	}
	nudge(s.wake)
}

// announce tells every node that a realm's cached data is out of date.
func (s *Store) announce(ctx context.Context, realm *Realm) {
	defer s.warm.Invalidate(realm.ID)
	if realm.Revision == 0 && s.directory.withID(realm.ID) == nil {
		return // still being prepared, so no other node knows it
	}
	if s.directory.isFailing() {
		s.unannounced.Store(realm.ID, true)
		return
	}
	if err := s.touch(ctx, realm.ID); err != nil {
		s.Log.Error("could not announce a change; other nodes may take five minutes to see it", "realm", realm.Slug, "error", err)
	}
}

// touch gives a realm the next revision, or leaves that to announceAgain.
func (s *Store) touch(ctx context.Context, realmID string) error {
	s.unannounced.Delete(realmID)
	err := s.revise(ctx, func(db *gorm.DB, revision int64) error {
		return db.Model(&Realm{}).Where("id = ?", realmID).Update("revision", revision).Error
	})
	if err != nil {
		s.unannounced.Store(realmID, true)
	}
	return err
}

// announceAgain passes on the changes that were made while the registry was down.
func (s *Store) announceAgain(ctx context.Context) error {
	for realmID := range s.unannounced.Range {
		if err := s.touch(ctx, realmID.(string)); err != nil {
			return err
		}
	}
	return nil
}

// Find reads one realm from the registry, active or not.
func (s *Store) Find(ctx context.Context, slug string) (*Realm, error) {
	return findRealm(s.Registry(ctx), slug)
}

// List reads a page of realms from the registry, searching slugs, names and
// primary domains.
func (s *Store) List(ctx context.Context, q paging.Query) (paging.List[*Realm], error) {
	page, err := paging.Find(paging.Containing(s.Registry(ctx), q.Q, "slug", "display_name", "primary_domain"), q,
		paging.Order[Realm]{Column: "slug", Key: func(r Realm) string { return r.Slug }})
	if err != nil {
		return paging.List[*Realm]{}, err
	}
	list := paging.Map(page, func(r Realm) *Realm { return &r })
	return list, attachDomains(s.Registry(ctx), list.Items)
}

// Update lets edit change a realm's name, description, domains, active state, metadata,
// blueprint and quotas, and returns the realm as it was and as it is.
func (s *Store) Update(ctx context.Context, slug string, edit func(*Realm) error) (before, after *Realm, err error) {
	err = s.revise(ctx, func(db *gorm.DB, revision int64) error {
		if before, err = findRealm(db, slug); err != nil {
			return err
		}
		edited := *before
		edited.Domains, edited.Revision, after = slices.Clone(before.Domains), revision, &edited
		edited.Metadata = maps.Clone(before.Metadata)
		if err := edit(after); err != nil {
			return err
		}
		after.Edition, after.StampDue = revision, true
		err := db.Model(&Realm{ID: before.ID}).Select("display_name", "description", "primary_domain", "active",
			"metadata", "blueprint", "quotas", "revision", "edition", "stamp_due").Updates(after).Error
		if err != nil || slices.Equal(before.Domains, after.Domains) {
			return err
		}
		return replaceDomains(db, after)
	})
	if err == nil {
		s.stampAfterCommit(ctx, after)
	}
	return before, after, err
}

// CheckFree reports a slug or domain that is taken. It spares the work of
// preparing a realm in vain; Activate has the last word.
func (s *Store) CheckFree(ctx context.Context, realm *Realm) error {
	var slugs int64
	var taken []domain
	err := errors.Join(
		s.Registry(ctx).Model(&Realm{}).Where("slug = ?", realm.Slug).Count(&slugs).Error,
		s.Registry(ctx).Where("name IN ?", realm.Domains).Find(&taken).Error)
	switch {
	case err != nil:
		return err
	case slugs > 0:
		return errSlugTaken(realm.Slug)
	case len(taken) > 0:
		return errDomainTaken(taken[0].Name)
	}
	return nil
}

func replaceDomains(db *gorm.DB, realm *Realm) error {
	if err := db.Where("realm_id = ?", realm.ID).Delete(&domain{}).Error; err != nil {
		return err
	}
	return claimDomains(db, realm)
}

func claimDomains(db *gorm.DB, realm *Realm) error {
	for i, name := range realm.Domains {
		err := db.Create(&domain{Name: name, RealmID: realm.ID, Position: i}).Error
		if errors.Is(err, dbpool.ErrDuplicate) {
			return errDomainTaken(name)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func findRealm(db *gorm.DB, slug string) (*Realm, error) {
	found, err := findRealms(db.Where("slug = ?", slug))
	if err != nil {
		return nil, err
	}
	if len(found) == 0 {
		return nil, problem.NotFound("Realm.NotFound", "There is no realm with the slug %q.", text.Clip(slug, 80))
	}
	return found[0], nil
}

func findRealms(query *gorm.DB) ([]*Realm, error) {
	var realms []*Realm
	if err := query.Find(&realms).Error; err != nil {
		return nil, err
	}
	return realms, attachDomains(query.Session(&gorm.Session{NewDB: true}), realms)
}

func attachDomains(db *gorm.DB, realms []*Realm) error {
	byID, ids := make(map[string]*Realm, len(realms)), make([]string, len(realms))
	for i, realm := range realms {
		byID[realm.ID], ids[i] = realm, realm.ID
	}
	if len(ids) <= paging.MaxLimit { // beyond that, as at boot, reading them all is cheaper
		db = db.Where("realm_id IN ?", ids)
	}
	var domains []domain
	if err := db.Order("position").Find(&domains).Error; err != nil {
		return err
	}
	for _, d := range domains {
		if realm := byID[d.RealmID]; realm != nil {
			realm.Domains = append(realm.Domains, d.Name)
		}
	}
	return nil
}

func errSlugTaken(slug string) error {
	return problem.Conflict("Realm.SlugTaken", "A realm with the slug %q already exists. Choose another.", slug).On("Slug")
}

func errDomainTaken(name string) error {
	return problem.Conflict("Realm.DomainTaken", "The domain %s already belongs to another realm. Remove it there first.", name).On("Domains")
}
