package tenancy

import (
	"context"
	"fmt"
	"time"

	"gorm.io/gorm/clause"
)

// endMove lets the source of a move take writes again, unless its copy has taken over.
func (s *Store) endMove(ctx context.Context, p provision) error {
	if p.FencedDatabase == "" {
		return nil
	}
	st, err := s.lookAt(ctx, p.source())
	ours := st.fence == p.ID
	if err != nil || st.state == absent || st.state == condemned || (ours && st.state == moved) {
		return err
	}
	if ours && st.state == live && st.successor != "" {
		tookOver, err := s.tookOver(ctx, p, parseLocation(st.successor))
		if err != nil {
			return err
		}
		next := st
		if tookOver {
			next.state = moved
			return s.rewrite(ctx, st, next)
		}
		next.successor = "" // from here on the copy can't go live
		if err := s.rewrite(ctx, st, next); err != nil {
			return err
		}
		st = next
	}
	if err := s.servers[p.FencedServer].Database(p.FencedDatabase).Unfence(ctx, p.ID); err != nil || !ours {
		return err
	}
	open := st
	open.fence = ""
	return s.rewrite(ctx, st, open)
}

// tookOver asks the copy, since the source may have gone back in time with the registry.
// Only the mover itself knows better, and an operator who has given the copy's server up.
func (s *Store) tookOver(ctx context.Context, p provision, copied location) (bool, error) {
	if p.unused || s.servers[copied.server] == nil {
		return false, nil
	}
	st, err := s.lookAt(ctx, copied)
	if err != nil {
		return false, fmt.Errorf("%s takes no writes until its copy can be read, or the server %s is taken out of the settings: %w",
			p.source(), copied.server, err)
	}
	return st.wentLive(), nil
}

// noticeFence has the clean-up end a move that the registry has forgotten.
func (s *Store) noticeFence(ctx context.Context, st stamp) error {
	var forgotten int64
	err := s.Registry(ctx).Model(&Realm{}).
		Where("id = ? AND database_name = ? AND NOT EXISTS (SELECT 1 FROM provisions WHERE id = ?)", st.realmID, st.at.database, st.fence).
		Count(&forgotten).Error
	if err != nil || forgotten == 0 {
		return err
	}
	// It names no real database, since a node of release 1.0 drops whichever it names.
	p := discarded(st.realmID, location{st.at.server, "none-" + st.fence})
	p.ID, p.FencedServer, p.FencedDatabase, p.LeaseUntil = st.fence, st.at.server, st.at.database, time.Now()
	return s.Registry(ctx).Clauses(clause.OnConflict{DoNothing: true}).Create(&p).Error
}
