package tenancy

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"realmgate/internal/dbpool"
	"realmgate/internal/seal"
	"realmgate/migrations"
)

// findings is the registry and every stamp, as read by Adopt.
type findings struct {
	census
	rows       []*Realm
	kept       []ReplacedDatabase
	provisions []provision
	keyCheck   []byte
	deployment string
	// databases is in the census's order, and byLocation has canonical keys.
	databases  []*foundDatabase
	byLocation map[location]*foundDatabase
}

type foundDatabase struct {
	stamp
	unreadable error
	schema     int64
	key        seal.Key
	proven     bool
}

// find reads the registry before the databases, so that a row is never newer than its stamp by mere timing.
func (s *Store) find(ctx context.Context, progress func(read, total int)) (f *findings, err error) {
	f = &findings{byLocation: map[location]*foundDatabase{}}
	registry := s.Registry(dbpool.Patient(ctx))
	if f.rows, err = s.All(ctx); err != nil {
		return nil, err
	}
	err = errors.Join(registry.Find(&f.kept).Error, registry.Find(&f.provisions).Error,
		registry.Exec("INSERT INTO registry (id, revision, reload_revision) VALUES (1, 0, 0) ON CONFLICT (id) DO NOTHING").Error,
		registry.Raw("SELECT key_check, deployment FROM registry").Row().Scan(&f.keyCheck, &f.deployment))
	if err != nil {
		return nil, err
	}
	f.census = s.takeCensus(ctx)
	wanted := slices.Clone(f.found)
	for _, row := range f.rows { // their names may have an earlier prefix
		wanted = append(wanted, f.canonical(row.location()))
	}
	for _, old := range f.kept {
		wanted = append(wanted, f.canonical(old.location()))
	}
	for _, at := range wanted {
		if _, answers := f.first[at.server]; answers && f.byLocation[at] == nil {
			f.byLocation[at] = &foundDatabase{stamp: stamp{at: at}}
			f.databases = append(f.databases, f.byLocation[at])
		}
	}
	var group errgroup.Group
	var reporting sync.Mutex
	read := 0
	group.SetLimit(inParallel)
	for _, found := range f.databases {
		group.Go(func() error {
			if ctx.Err() != nil {
				return ctx.Err()
			}
			s.examineFound(ctx, found)
			reporting.Lock()
			defer reporting.Unlock()
			if read++; progress != nil {
				progress(read, len(f.databases))
			}
			return nil
		})
	}
	return f, errors.Join(group.Wait(), ctx.Err())
}

func (s *Store) examineFound(ctx context.Context, found *foundDatabase) {
	db := s.servers[found.at.server].Database(found.at.database)
	defer db.Release()
	found.schema, _ = migrations.Version(ctx, db) // the stamp says why that failed
	if found.stamp, found.unreadable = s.glance(ctx, found.at); found.unreadable == nil {
		found.key, found.proven = s.proven(found.stamp)
	}
}

// of returns nil if the location's server did not answer.
func (f *findings) of(at location) *foundDatabase { return f.byLocation[f.canonical(at)] }

// purges reads the records of purges from every database that the system realm has had.
func (s *Store) purges(ctx context.Context, ours []*foundDatabase) (records []purgedDatabase, err error) {
	for _, found := range ours {
		if found.Slug != SystemSlug {
			continue
		}
		var more []purgedDatabase
		if err := s.orm.On(ctx, s.servers[found.at.server].Database(found.at.database)).Find(&more).Error; err != nil {
			return nil, fmt.Errorf("read the purges from %s: %w", found.at, err)
		}
		records = append(records, more...)
	}
	return records, nil
}
