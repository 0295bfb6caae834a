package tenancy

import (
	"context"
	"fmt"

	"github.com/google/uuid"
	"gorm.io/gorm"

	"realmgate/internal/problem"
)

// MoveStep is a stage of a move, announced as it begins.
type MoveStep string

// The steps, in order. The realm takes no writes from MovePausing until MoveCleaning.
const (
	MovePreparing MoveStep = "preparing the new database"
	MovePausing   MoveStep = "pausing writes"
	MoveCopying   MoveStep = "copying"
	MoveSwitching MoveStep = "switching over"
	MoveCleaning  MoveStep = "dropping the old database"
)

// Move takes a live realm to another server.
//
// The fence is in the old database itself, so it also stops a node that has not
// heard of the move. One registry transaction makes the switch, and both stamps
// follow. If the process dies before it, a running node lifts the fence and drops
// the copy; if after, it finishes the stamps and drops the old database.
func (s *Store) Move(ctx context.Context, realm *Realm, server string, begins func(MoveStep)) error {
	if err := s.CheckServer(server); err != nil {
		return err
	}
	if server == realm.Server {
		return problem.Conflict("Realm.AlreadyThere", "The realm %s is already on the server %s.", realm.Slug, server)
	}
	begins(MovePreparing)
	draft, err := s.prepareMove(ctx, realm, server)
	if err != nil {
		return err
	}
	defer draft.Close(ctx)

	begins(MovePausing)
	if err := s.pause(ctx, realm, draft); err != nil {
		return fmt.Errorf("pause the writes of realm %s: %w", realm.Slug, err)
	}
	begins(MoveCopying)
	if err := s.Snapshot(ctx, realm, func(from Snapshot) error { return draft.Load(ctx, from) }); err != nil {
		return err
	}
	begins(MoveSwitching)
	old := discarded(realm.ID, realm.location())
	err = draft.commit(ctx, func(db *gorm.DB, row *Realm) error {
		if err := repoint(db, realm, row); err != nil {
			return err
		}
		return db.Create(&old).Error
	})
	if err != nil {
		return err
	}
	begins(MoveCleaning)
	Settle()
	Settle() // reads that began just before the last node heard may finish
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), provisionLease)
	defer cancel()
	s.abandon(ctx, old, s.Registry(ctx))
	return nil
}

// pause names the copy in the source's stamp, and then fences the source.
func (s *Store) pause(ctx context.Context, realm *Realm, draft *Draft) error {
	err := untilSettled(func() error {
		st, err := s.readStamp(ctx, realm.location())
		if err != nil {
			return err
		}
		if st.state != live || st.fence != "" {
			return problem.Conflict("Realm.Changed",
				"The realm %s is being moved or restored, or a stopped move is still being undone. Try again in a minute.", realm.Slug)
		}
		next := st
		next.successor, next.fence = draft.Realm.location().String(), draft.provision.ID
		return s.rewrite(ctx, st, next)
	})
	if err == nil {
		err = s.servers[realm.Server].Database(realm.DatabaseName).Fence(ctx, draft.provision.ID, "realm_stamp")
	}
	if err == nil {
		s.step("fenced", realm.location())
	}
	return err
}

func (s *Store) prepareMove(ctx context.Context, realm *Realm, server string) (*Draft, error) {
	// A pending upgrade comes first, so that it does not lengthen the pause.
	if _, err := s.openRealm(ctx, realm); err != nil {
		return nil, fmt.Errorf("open the database of realm %s: %w", realm.Slug, err)
	}
	draft := &Draft{Realm: new(*realm), provision: provision{FencedServer: realm.Server, FencedDatabase: realm.DatabaseName}}
	err := s.Snapshot(ctx, realm, func(from Snapshot) error {
		draft.Realm.Server, draft.Realm.SchemaVersion, draft.key = server, from.SchemaVersion, from.Key
		return nil
	})
	if err != nil {
		return nil, err
	}
	return s.prepare(ctx, draft, uuid.NewString())
}

// repoint gives a realm another database, unless something else just did.
func repoint(db *gorm.DB, was, row *Realm, more ...string) error {
	row.Predecessor = was.location().String()
	columns := append([]string{
		"server", "database_name", "wrapped_key", "schema_version", "fault", "revision", "generation", "edition", "predecessor", "stamp_due",
	}, more...)
	updated := db.Model(&Realm{ID: was.ID}).Where("database_name = ?", was.DatabaseName).Select(columns).Updates(row)
	if updated.Error == nil && updated.RowsAffected != 1 {
		return problem.Conflict("Realm.Changed", "The realm %s was moved, restored or purged in the meantime. Check it and try again.", was.Slug)
	}
	return updated.Error
}
