package fleet

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/google/uuid"
	"gorm.io/gorm"

	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/rbac"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

// keepRollouts is how long a rollout is listed after its end.
const keepRollouts = 90 * 24 * time.Hour

// State is how far a rollout has come.
type State string

// The states. A rollout that has ended is Failed if any realm failed, or if a roll-back stopped it.
const (
	Running State = "running"
	Paused  State = "paused"
	Done    State = "done"
	Failed  State = "failed"
)

// result is what became of one realm in a rollout.
type result string

const (
	realmPending result = "pending"
	realmApplied result = "applied"
	realmFailed  result = "failed"
	realmSkipped result = "skipped"
)

const (
	canaryWave = iota
	mainWave
)

// rollout and rolloutRealm are rows of the registry, whose migration describes them.
type rollout struct {
	ID         string
	Blueprint  string
	Version    int64
	DryRun     bool
	State      State
	Wave       int
	Stopped    bool
	CreatedAt  time.Time
	EndedAt    *time.Time
	AnnounceAt *time.Time
}

type rolloutRealm struct {
	RolloutID  string `gorm:"primaryKey"`
	Slug       string `gorm:"primaryKey"`
	RealmID    string
	Wave       int
	State      result
	Attempts   int
	Holder     string
	LeaseUntil time.Time
	Detail     string
	Changes    string
}

func (r rollout) target() audit.Target {
	return audit.Target{Type: "rollout", ID: r.ID, Name: r.Blueprint}
}

// NewRollout says what is rolled out, and where.
type NewRollout struct {
	Blueprint string   `required:"true"`
	Version   int64    `doc:"Defaults to the latest."`
	DryRun    bool     `doc:"Only report what would change. It has no canary."`
	Realms    []string `doc:"Slugs. Defaults to every realm that follows the blueprint."`
	Canary    Canary   `json:",omitzero"`
}

// Start orders a rollout, which the running nodes then share.
func (b *Blueprints) Start(ctx context.Context, in NewRollout) (Rollout, error) {
	if err := mayWrite(ctx); err != nil {
		return Rollout{}, err
	}
	blueprint, err := b.named(ctx, in.Blueprint, in.Version)
	if err != nil {
		return Rollout{}, err
	}
	r := rollout{
		ID: uuid.Must(uuid.NewV7()).String(), Blueprint: blueprint.Name, Version: blueprint.Version, DryRun: in.DryRun,
		State: Running, Wave: mainWave, CreatedAt: time.Now().UTC().Truncate(time.Microsecond),
	}
	rows, err := b.chooseRealms(ctx, r, in.Realms)
	if err == nil {
		err = in.Canary.mark(rows)
	}
	if err != nil {
		return Rollout{}, err
	}
	if !r.DryRun && slices.ContainsFunc(rows, func(row rolloutRealm) bool { return row.Wave == canaryWave }) {
		r.Wave = canaryWave
	}
	ordered := struct {
		Version int64
		DryRun  bool
		Realms  int
	}{r.Version, r.DryRun, len(rows)}
	entry := audit.Entry{Action: "rollout.create", Target: r.target(), Changes: audit.Diff(nil, &ordered)}
	err = b.steer(ctx, entry, func(db *gorm.DB) error {
		if err := cmp.Or(db.Where("ended_at < ?", r.CreatedAt.Add(-keepRollouts)).Delete(&rollout{}).Error, db.Create(&r).Error); err != nil {
			return err
		}
		return db.CreateInBatches(rows, 500).Error
	})
	if err != nil {
		return Rollout{}, err
	}
	return b.rollout(ctx, r.ID)
}

// chooseRealms takes every follower for nil. An empty list is refused, so that a script's mistake does not reach them all.
func (b *Blueprints) chooseRealms(ctx context.Context, r rollout, slugs []string) ([]rolloutRealm, error) {
	var rows []rolloutRealm
	err := b.store.Registry(ctx).Table("realms").Select("id AS realm_id", "slug").
		Where("blueprint = ?", r.Blueprint).Order("slug").Scan(&rows).Error
	if err != nil {
		return nil, err
	}
	if slugs != nil {
		chosen, err := pick(rows, "Realms", slugs, "does not follow the blueprint "+r.Blueprint)
		if err != nil {
			return nil, err
		}
		if rows = slices.DeleteFunc(rows, func(row rolloutRealm) bool { return !chosen[row.Slug] }); len(rows) == 0 {
			return nil, problem.Invalid("Request.Invalid", "Name at least one realm, or leave Realms out for all of them.").On("Realms")
		}
	}
	for i := range rows {
		rows[i].RolloutID, rows[i].Wave, rows[i].State = r.ID, mainWave, realmPending
	}
	return rows, nil
}

// pick returns the slugs as a set, and refuses one that no row has.
func pick(rows []rolloutRealm, field string, slugs []string, why string) (map[string]bool, error) {
	chosen := make(map[string]bool, len(rows))
	for _, row := range rows {
		chosen[row.Slug] = false
	}
	for _, slug := range text.CleanList(slugs) {
		if _, there := chosen[slug]; !there {
			return nil, problem.Invalid("Rollout.RealmUnknown", "The realm %q %s.", text.Clip(slug, 80), why).On(field)
		}
		chosen[slug] = true
	}
	return chosen, nil
}

// steer changes rollouts in one transaction of the registry, and records that.
func (b *Blueprints) steer(ctx context.Context, entry audit.Entry, change func(registry *gorm.DB) error) error {
	defer b.nudge()
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := audit.Record(ctx, entry); err != nil {
			return err
		}
		if err := audit.Hold(ctx); err != nil {
			return err
		}
		return b.store.InRegistry(ctx, change)
	})
}

// move changes one rollout. If change finds no row in a fitting state, the refusal ends with why.
func (b *Blueprints) move(ctx context.Context, id, action, why string, change func(registry *gorm.DB) *gorm.DB) (Rollout, error) {
	r, err := b.findRollout(ctx, id)
	if err != nil {
		return Rollout{}, err
	}
	err = b.steer(ctx, audit.Entry{Action: action, Target: r.target()}, func(db *gorm.DB) error {
		changed := change(db)
		if changed.Error == nil && changed.RowsAffected == 0 {
			return problem.Conflict("Rollout.WrongState", "This rollout %s.", why)
		}
		return changed.Error
	})
	if err != nil {
		return Rollout{}, err
	}
	return b.rollout(ctx, id)
}

// Pause lets the realms that are being changed finish, and starts no more. Unlike the
// other steps it needs no recent sign-in, since it can only keep harm from spreading.
func (b *Blueprints) Pause(ctx context.Context, id string) (Rollout, error) {
	if err := rbac.Require(ctx, rbac.BlueprintWrite); err != nil {
		return Rollout{}, err
	}
	return b.move(ctx, id, "rollout.pause", "is not running", func(db *gorm.DB) *gorm.DB {
		return db.Exec("UPDATE rollouts SET state = 'paused' WHERE id = ? AND state IN ('running', 'paused')", id)
	})
}

// Resume goes on after a pause, and past the canaries if they are through.
func (b *Blueprints) Resume(ctx context.Context, id string) (Rollout, error) {
	if err := mayWrite(ctx); err != nil {
		return Rollout{}, err
	}
	return b.move(ctx, id, "rollout.resume", "is not paused", func(db *gorm.DB) *gorm.DB {
		return db.Exec(`UPDATE rollouts SET state = 'running', wave = CASE WHEN `+waveWaiting+` THEN wave ELSE ? END
			WHERE id = ? AND state = 'paused'`, mainWave, id)
	})
}

// Retry tries the realms that failed again, and lets the rollout run.
func (b *Blueprints) Retry(ctx context.Context, id string) (Rollout, error) {
	if err := mayWrite(ctx); err != nil {
		return Rollout{}, err
	}
	return b.move(ctx, id, "rollout.retry", "has no failed realm, or was rolled back", func(db *gorm.DB) *gorm.DB {
		again := db.Exec(`UPDATE rollout_realms SET state = 'pending', attempts = 0, detail = '', lease_until = ?
			WHERE rollout_id = ? AND state = 'failed'`, time.Time{}, id)
		if again.Error != nil || again.RowsAffected == 0 {
			return again
		}
		return db.Exec("UPDATE rollouts SET state = 'running', ended_at = NULL, announce_at = NULL WHERE id = ? AND NOT stopped", id)
	})
}

// RollBack stops a rollout, saves an earlier version as the latest, so that new realms get it
// too, and rolls that out. The version defaults to the one before the rollout's.
func (b *Blueprints) RollBack(ctx context.Context, id string, version int64) (started Rollout, err error) {
	r, err := b.findRollout(ctx, id)
	if err := cmp.Or(mayWrite(ctx), err); err != nil {
		return Rollout{}, err
	}
	switch version = cmp.Or(version, r.Version-1); {
	case r.DryRun:
		return Rollout{}, problem.Conflict("Rollout.WrongState", "This rollout was a dry run, so there is nothing to roll back.")
	case version < 1 || version >= r.Version:
		return Rollout{}, problem.Invalid("Rollout.NoEarlierVersion", "A roll-back needs a version before %d.", r.Version).On("Version")
	}
	err = tenancy.Tx(ctx, func(ctx context.Context) error {
		earlier, err := b.read(ctx, r.Blueprint, version)
		latest, latestErr := b.read(ctx, r.Blueprint, 0)
		if err = cmp.Or(err, latestErr); err == nil && latest.Manifest != earlier.Manifest {
			_, err = b.append(ctx, latest, earlier.Manifest)
		}
		if err != nil {
			return err
		}
		slugs, err := b.stop(ctx, r, version)
		if err == nil {
			started, err = b.Start(ctx, NewRollout{Blueprint: r.Blueprint, Realms: slugs})
		}
		return err
	})
	b.nudge()
	return started, err
}

// stop ends a rollout, and returns its realms together with those that were made from its version or a later one.
func (b *Blueprints) stop(ctx context.Context, r rollout, backTo int64) (slugs []string, err error) {
	entry := audit.Entry{Action: "rollout.roll_back", Target: r.target(), Changes: audit.Diff(nil, &struct{ Version int64 }{backTo})}
	now := time.Now()
	err = b.steer(ctx, entry, func(db *gorm.DB) error {
		return cmp.Or(
			db.Exec("UPDATE rollout_realms SET state = 'skipped', detail = ? WHERE rollout_id = ? AND state = 'pending'",
				"The rollout was rolled back first.", r.ID).Error,
			db.Exec("UPDATE rollouts SET state = 'failed', ended_at = ?, announce_at = ? WHERE id = ? AND ended_at IS NULL", now, now, r.ID).Error,
			db.Exec("UPDATE rollouts SET stopped = TRUE WHERE id = ?", r.ID).Error,
			db.Raw(`SELECT slug FROM realms WHERE blueprint = ? AND (id IN (SELECT realm_id FROM rollout_realms WHERE rollout_id = ?)
				OR id IN (SELECT realm_id FROM blueprint_notes WHERE blueprint = ? AND version >= ?))`,
				r.Blueprint, r.ID, r.Blueprint, r.Version).Scan(&slugs).Error)
	})
	if err == nil && len(slugs) == 0 {
		err = problem.Conflict("Rollout.WrongState", "No realm of this rollout follows the blueprint any more.")
	}
	return slugs, err
}
