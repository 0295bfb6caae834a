package tenancy

import (
	"context"
	"sync"
	"time"

	"github.com/google/uuid"
	"gorm.io/gorm"
)

const provisionLease = 15 * time.Second

// provision records a database that no realm points to: one about to be made, or
// one that is done with. Whichever process dies, the database can be found and dropped.
type provision struct {
	ID           string
	RealmID      string
	Server       string
	DatabaseName string
	// FencedServer and FencedDatabase name the source of a move. Its fence bears the
	// provision's ID.
	FencedServer   string
	FencedDatabase string
	Abandoned      bool
	LeaseUntil     time.Time
}

// discarded is the provision of a database that is to be dropped.
func discarded(realmID, server, database string) provision {
	return provision{
		ID: uuid.NewString(), RealmID: realmID, Server: server, DatabaseName: database,
		Abandoned: true, LeaseUntil: time.Now().Add(provisionLease),
	}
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

// dropLeftovers removes the databases whose makers have died. They are handled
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

// abandon marks the row before it drops the database. A draft takes effect only
// by deleting an unmarked row, so exactly one of the two happens.
func (s *Store) abandon(ctx context.Context, p provision, condition *gorm.DB) {
	marked := condition.Model(&provision{ID: p.ID}).
		Updates(provision{Abandoned: true, LeaseUntil: time.Now().Add(provisionLease)})
	err := marked.Error
	if err == nil && marked.RowsAffected == 1 {
		err = s.dropAbandoned(ctx, p)
	}
	if err != nil {
		s.Log.Warn("could not drop an unused database yet; a running node will", "database", p.DatabaseName, "error", err)
	}
}

func (s *Store) dropAbandoned(ctx context.Context, p provision) error {
	if err := s.unfence(ctx, p); err != nil {
		return err
	}
	db, err := s.database(p.Server, p.DatabaseName)
	if err != nil {
		return err
	}
	if err := db.Drop(ctx); err != nil {
		return err
	}
	if s.directory.withID(p.RealmID) == nil {
		s.warm.Invalidate(p.RealmID)
	}
	err = s.Registry(ctx).Where("realm_id = ? AND NOT EXISTS (SELECT 1 FROM realms WHERE realms.id = realm_id)", p.RealmID).Delete(&ticket{}).Error
	if err != nil {
		return err
	}
	return s.Registry(ctx).Delete(&p).Error
}

func (s *Store) unfence(ctx context.Context, p provision) error {
	if p.FencedDatabase == "" {
		return nil
	}
	if found, err := s.sizes(ctx, p.FencedServer, []string{p.FencedDatabase}); err != nil || len(found) == 0 {
		return err
	}
	return s.servers[p.FencedServer].Database(p.FencedDatabase).Unfence(ctx, p.ID)
}
