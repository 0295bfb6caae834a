package tenancy

import (
	"context"
	"fmt"

	"realmgate/internal/dbpool"
	"realmgate/internal/problem"
	"realmgate/migrations"
)

// finishedFrom is the registry version whose row in schema_compat says whether nodes
// of release 1.0 may still start.
const finishedFrom = 10

// RequireUpgraded is called before a feature is turned on whose rule a node of the previous
// release would ignore. It refuses while such a node may be running. Otherwise it finishes
// the upgrade, so that none can start again. The feature's name begins the refusal.
func (s *Store) RequireUpgraded(ctx context.Context, feature string) error {
	finished, older, err := s.upgradeState(ctx)
	switch {
	case err != nil || finished:
		return err
	case older:
		s.Log.Warn("a feature waits for the upgrade; if all nodes are upgraded, run `realmgate migrate --finish`", "feature", feature)
		return problem.Conflict("Upgrade.Unfinished", "%s can't be turned on while the service is being upgraded. Try again later.", feature)
	case Rehearsing(ctx):
		return nil
	}
	s.Log.Info("the upgrade is finished, as a new feature is turned on; nodes of the previous release can no longer start", "feature", feature)
	return s.finishUpgrade(ctx)
}

// RequireUpgraded is Store.RequireUpgraded for the store of the context's realm.
func RequireUpgraded(ctx context.Context, feature string) error {
	s := scopeOf(ctx)
	if s == nil {
		return ErrNoRealm
	}
	return s.store.RequireUpgraded(ctx, feature)
}

// OlderNodes reports whether a node of the previous release may be running. When that can't
// be found out, as behind a pooler or without the registry, it may.
func OlderNodes(ctx context.Context) bool {
	s := scopeOf(ctx)
	return s == nil || s.store.olderNodes(ctx)
}

// FinishUpgrade takes the operator's word that all nodes are upgraded, unless it can see one that is not.
func (s *Store) FinishUpgrade(ctx context.Context) error {
	if s.postgres != nil {
		found, err := s.registry.Strangers(ctx, changeChannel)
		if err != nil {
			return err
		}
		if found.Listening > 0 {
			return fmt.Errorf("nodes of the previous release are still connected to the registry (%d); stop them first", found.Listening)
		}
	}
	if err := s.finishUpgrade(ctx); err != nil {
		return err
	}
	return s.dropFormerShapes(ctx, s.registry)
}

// UpgradeFinished reports whether nodes of the previous release are refused at their start.
func (s *Store) UpgradeFinished(ctx context.Context) (bool, error) {
	if s.upgraded.Load() {
		return true, nil
	}
	var oldest int64
	err := s.registry.QueryRowContext(ctx, "SELECT oldest_reader FROM schema_compat WHERE version = $1", finishedFrom).Scan(&oldest)
	if err != nil || oldest < finishedFrom {
		return false, err
	}
	s.upgraded.Store(true)
	return true, nil
}

func (s *Store) finishUpgrade(ctx context.Context) error {
	_, err := s.registry.ExecContext(ctx, "UPDATE schema_compat SET oldest_reader = $1 WHERE version >= $1 AND oldest_reader < $1", finishedFrom)
	return err
}

func (s *Store) upgradeState(ctx context.Context) (finished, older bool, err error) {
	if finished, err = s.UpgradeFinished(ctx); err != nil || finished || s.postgres == nil {
		return finished, false, err
	}
	if s.registry.Pooled() {
		return false, true, nil
	}
	found, err := s.registry.Strangers(ctx, changeChannel)
	return false, found != dbpool.Strangers{}, err
}

func (s *Store) olderNodes(ctx context.Context) bool {
	if s.postgres == nil || s.upgraded.Load() {
		return false
	}
	if s.directory.isFailing() {
		return true
	}
	_, older, err := s.upgradeState(ctx)
	return older || err != nil
}

// ensure brings a database up to date, and clears away what an earlier migration left for older nodes.
func (s *Store) ensure(ctx context.Context, schema migrations.Schema, db dbpool.Database) (int64, error) {
	version, err := schema.Ensure(ctx, db)
	if err != nil {
		return 0, err
	}
	return version, s.dropFormerShapes(ctx, db)
}

// dropFormerShapes can't wait for older nodes behind a pooler: there our own statements
// run in sessions that we did not set up, and would find the views before the tables.
func (s *Store) dropFormerShapes(ctx context.Context, db dbpool.Database) error {
	has, err := db.HasFormerShapes(ctx)
	if err != nil || !has || (!db.Pooled() && s.olderNodes(ctx)) {
		return err
	}
	return db.DropFormerShapes(ctx)
}
