package tenancy

import (
	"context"
	"database/sql"
	"fmt"

	"realmgate/internal/dbpool"
	"realmgate/internal/problem"
	"realmgate/migrations"
)

// finishedFrom is the registry version whose row in schema_compat says whether nodes
// of release 1.0 may still start.
const finishedFrom = 10

// RequireUpgraded is called in the transaction that turns on a feature whose rule a node of the
// previous release would ignore. It refuses while such a node may be running. Otherwise the commit
// finishes the upgrade, so that none can start again. The feature's name begins the refusal.
func RequireUpgraded(ctx context.Context, feature string) error {
	s := scopeOf(ctx)
	if s == nil {
		return ErrNoRealm
	}
	if finished, err := s.store.refuseOlderNodes(ctx, feature); finished || err != nil {
		return err
	}
	// As a hook, so that Attempt takes it back.
	return BeforeCommit(ctx, func(ctx context.Context) error {
		scopeOf(ctx).tx.newFeature = feature
		return nil
	})
}

// Upgrading reports whether the upgrade was unfinished when this node last looked. It costs no query.
func Upgrading(ctx context.Context) bool {
	s := scopeOf(ctx)
	return s == nil || !s.store.upgraded.Load()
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
		found, err := dbpool.FindStrangers(ctx, s.registry, changeChannel)
		if err != nil {
			return err
		}
		if found.Listening > 0 {
			return fmt.Errorf("nodes of the previous release are still connected to the registry (%d); stop them first", found.Listening)
		}
	}
	if err := s.markFinished(ctx); err != nil {
		return err
	}
	return s.dropFormerShapes(ctx, s.registry)
}

// finishFor is the last step before a new feature commits. It looks again, since an older node may have started.
func (s *Store) finishFor(ctx context.Context, feature string) error {
	if finished, err := s.refuseOlderNodes(ctx, feature); finished || err != nil {
		return err
	}
	s.Log.Info("the upgrade is finished, as a new feature is turned on; nodes of the previous release can no longer start", "feature", feature)
	return s.markFinished(ctx)
}

func (s *Store) refuseOlderNodes(ctx context.Context, feature string) (finished bool, err error) {
	finished, older, err := s.upgradeState(ctx)
	if err != nil || !older {
		return finished, err
	}
	s.Log.Warn("a feature waits for the upgrade; if all nodes are upgraded, run `realmgate migrate --finish`", "feature", feature)
	return false, problem.Conflict("Upgrade.Unfinished",
		"%s can't be turned on while the service is being upgraded. Try again later.", feature)
}

// upgradeFinished reports whether nodes of the previous release are refused at their start.
func (s *Store) upgradeFinished(ctx context.Context) (bool, error) {
	if s.upgraded.Load() {
		return true, nil
	}
	var oldest int64
	err := s.Registry(ctx).Raw("SELECT oldest_reader FROM schema_compat WHERE version = ?", finishedFrom).Scan(&oldest).Error
	if err != nil || oldest < finishedFrom {
		return false, err
	}
	s.upgraded.Store(true)
	return true, nil
}

func (s *Store) markFinished(ctx context.Context) error {
	return s.Registry(ctx).Exec("UPDATE schema_compat SET oldest_reader = @v WHERE version >= @v AND oldest_reader < @v",
		sql.Named("v", finishedFrom)).Error
}

func (s *Store) upgradeState(ctx context.Context) (finished, older bool, err error) {
	if finished, err = s.upgradeFinished(ctx); err != nil || finished || s.postgres == nil {
		return finished, false, err
	}
	if s.registry.Pooled() {
		return false, true, nil
	}
	found, err := dbpool.FindStrangers(ctx, s.Registry(ctx).ConnPool, changeChannel)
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

// ensureRealm brings a realm's database up to date from the version that it is known to have. What a
// migration left for older nodes is looked for only after one, or during an upgrade; Migrate finds the rest.
func (s *Store) ensureRealm(ctx context.Context, db dbpool.Database, known int64) (int64, error) {
	version, err := migrations.Realm.Ensure(ctx, db)
	if err != nil || (version == known && s.upgraded.Load()) {
		return version, err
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
