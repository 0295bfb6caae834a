package tenancy

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/google/uuid"
	"gorm.io/gorm"

	"realmgate/internal/dbpool"
)

const provisionLease = 15 * time.Second

// provision records a database that no realm points to: one about to be made, or
// one that is done with. Whichever process dies, the clean-up finds the database.
// The row only asks for a look: the database's stamp decides whether it is dropped.
type provision struct {
	ID           string
	RealmID      string
	Server       string
	DatabaseName string
	// FencedServer and FencedDatabase name the source of a move. Its fence bears the
	// provision's ID.
	FencedServer   string
	FencedDatabase string
	// PurgedEdition is set if an operator ordered the drop, to the edition that they saw.
	PurgedEdition      *int64
	Abandoned, Audited bool
	LeaseUntil         time.Time

	// unused is the maker's own word that the database never reached the registry.
	unused bool
}

func (p provision) location() location { return location{p.Server, p.DatabaseName} }
func (p provision) source() location   { return location{p.FencedServer, p.FencedDatabase} }

// discarded is the provision of a database that is to be dropped.
func discarded(realmID string, at location) provision {
	return provision{
		ID: uuid.NewString(), RealmID: realmID, Server: at.server, DatabaseName: at.database,
		Abandoned: true, LeaseUntil: time.Now().Add(provisionLease),
	}
}

// Drop is published in the system realm before a database is dropped. An error from a
// subscriber puts the drop off.
type Drop struct {
	Server, DatabaseName string
	// Reason is "draft", "moved" or "purged".
	Reason string
}

func (s *Store) holdLease(ctx context.Context, id string) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(provisionLease / 5):
			// If this keeps failing the lease runs out, and the draft's last step reports that.
			s.orm.On(ctx, s.registry).Model(&provision{ID: id}).Update("lease_until", time.Now().Add(provisionLease))
		}
	}
}

// dropLeftovers looks at the databases whose makers have died. They are handled
// side by side, so that a server that hangs keeps no other realm fenced.
func (s *Store) dropLeftovers(ctx context.Context) error {
	var lost []provision
	now := time.Now()
	if err := s.Registry(ctx).Where("lease_until < ?", now).Order("fenced_database DESC, lease_until").Limit(workers).Find(&lost).Error; err != nil {
		return err
	}
	var dropping sync.WaitGroup
	for _, p := range lost {
		dropping.Go(func() {
			ctx, cancel := context.WithTimeout(ctx, jobTimeout)
			defer cancel()
			s.abandon(ctx, p, s.Registry(ctx).Where("lease_until < ?", now))
		})
	}
	dropping.Wait()
	return nil
}

// abandon marks the row before it looks at the database. A draft takes effect only
// by deleting an unmarked row, so exactly one of the two happens.
func (s *Store) abandon(ctx context.Context, p provision, condition *gorm.DB) {
	marked := condition.Model(&provision{ID: p.ID}).
		Updates(provision{Abandoned: true, LeaseUntil: time.Now().Add(provisionLease)})
	err := marked.Error
	if err == nil && marked.RowsAffected == 1 {
		// A purge may have added to the row since it was read.
		if err = s.Registry(ctx).Where("id = ?", p.ID).Find(&p).Error; err == nil {
			err = untilSettled(func() error { return s.cleanUp(ctx, &p) })
		}
	}
	if err != nil {
		s.Log.Warn("could not clean up an unused database yet; a running node will", "database", p.DatabaseName, "error", err)
	}
}

func (s *Store) cleanUp(ctx context.Context, p *provision) error {
	if err := s.endMove(ctx, *p); err != nil {
		return err
	}
	st, err := s.lookAtLeftover(ctx, *p)
	if err != nil {
		return err
	}
	reason, err := s.whyDrop(ctx, *p, st)
	switch {
	case err != nil:
	case reason != "":
		err = s.drop(ctx, p, st, reason)
	case st.state != absent:
		s.Log.Warn("kept a database that the registry had given up, since its own stamp does not agree",
			"database", st.at.String(), "state", string(st.state))
		defer nudge(s.resurvey)
	}
	if err != nil {
		return err
	}
	if s.directory.withID(p.RealmID) == nil {
		s.warm.Invalidate(p.RealmID)
	}
	err = s.Registry(ctx).Where("realm_id = ? AND NOT EXISTS (SELECT 1 FROM realms WHERE realms.id = realm_id)", p.RealmID).Delete(&ticket{}).Error
	if err != nil {
		return err
	}
	return s.Registry(ctx).Delete(p).Error
}

func (s *Store) lookAtLeftover(ctx context.Context, p provision) (stamp, error) {
	db, err := s.at(p.location())
	if err == nil && (s.isTemplate(p.DatabaseName) || p.RealmID == "") {
		err = db.ReopenTemplate(ctx)
	}
	if err != nil {
		return stamp{}, err
	}
	db.Release() // another process may have dropped it once already
	st, err := s.lookAt(ctx, p.location())
	if p.PurgedEdition != nil && (dbpool.Damaged(err) || st.state == unknown) { // often why it was replaced
		return stamp{at: p.location(), realmID: p.RealmID, state: unknown}, nil
	}
	return st, err
}

// whyDrop returns "" for a database that must be kept.
func (s *Store) whyDrop(ctx context.Context, p provision, st stamp) (string, error) {
	var listed int64
	if err := s.Registry(ctx).Model(&Realm{}).Where("database_name = ?", p.DatabaseName).Count(&listed).Error; err != nil {
		return "", err
	}
	switch {
	case listed > 0, st.state == absent, st.state != blank && st.realmID != p.RealmID:
		return "", nil
	case p.PurgedEdition != nil && st.Edition <= *p.PurgedEdition:
		return "purged", nil
	case st.state == drafted && st.Predecessor != "":
		if last, err := s.mayBeLastCopy(ctx, st); last || err != nil {
			return "", err
		}
		return "draft", nil
	case st.state == blank, st.state == drafted, st.state == condemned && st.successor == "":
		return "draft", nil
	case st.state == condemned:
		return "moved", nil
	case st.successor == "" || st.state == replaced:
		return "", nil
	}
	// The mover may have died before its copy went live.
	if realm, err := s.findByID(ctx, p.RealmID); err == nil && realm.StampDue {
		if _, err := s.restamp(ctx, realm.ID); err != nil && !errors.Is(err, errStale) {
			return "", err
		}
	}
	successor, err := s.lookAt(ctx, parseLocation(st.successor))
	if err != nil || !successor.wentLive() || successor.realmID != st.realmID || !st.at.is(successor.Predecessor) {
		return "", err
	}
	return "moved", nil
}

// mayBeLastCopy is for the complete copy of a move. If its server has gone back in time
// together with the registry, it reads as a draft although its source is gone.
func (s *Store) mayBeLastCopy(ctx context.Context, copied stamp) (bool, error) {
	source := parseLocation(copied.Predecessor)
	realm, err := s.findByID(ctx, copied.realmID)
	if err == nil && realm.DatabaseName != source.database {
		return false, nil
	}
	if err != nil && !errors.Is(err, errUnlisted) {
		return false, err
	}
	st, err := s.lookAt(ctx, source)
	return st.state != live, err
}

// drop condemns the database first. That destroys its copy of the key, and fails if
// a draft has gone live since it was read.
func (s *Store) drop(ctx context.Context, p *provision, st stamp, reason string) error {
	db, err := s.at(st.at)
	if err == nil && st.text != "" && st.state != condemned {
		next := st
		next.state, next.wrappedKey = condemned, nil
		err = s.rewrite(ctx, st, next)
	}
	if err == nil && !p.Audited {
		err = s.auditDrop(ctx, p, reason)
	}
	if err == nil {
		err = db.Drop(ctx)
	}
	if err == nil {
		s.Log.Info("dropped a database", "database", st.at.String(), "reason", reason)
		s.step("dropped", st.at)
	}
	return err
}

func (s *Store) auditDrop(ctx context.Context, p *provision, reason string) error {
	system, err := findRealms(s.Registry(ctx).Where("slug = ?", SystemSlug))
	if err != nil || len(system) == 0 { // the first boot has failed, and the log is all there is
		return err
	}
	if err := Publish(s.Enter(ctx, system[0]), Drop{Server: p.Server, DatabaseName: p.DatabaseName, Reason: reason}); err != nil {
		return fmt.Errorf("audit the drop: %w", err)
	}
	p.Audited = true
	return s.Registry(ctx).Model(&provision{ID: p.ID}).Update("audited", true).Error
}
