package fleet

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/google/uuid"

	"realmgate/internal/dbpool"
	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/realms/fleet/events"
	"realmgate/realms/imports"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const (
	rolloutPoll = time.Second
	// rolloutLease is how long a realm waits for a node that has died.
	rolloutLease = 15 * time.Second
	realmTimeout = 2 * time.Minute
	// slowRealm is how long one realm may keep a lane. Up to maxInFlight slow ones go on beside the lanes.
	slowRealm   = 2 * time.Second
	maxInFlight = 2 * maxLanes
	// maxAttempts bounds the tries of a realm whose database fails, or in which nodes die.
	maxAttempts = 3
	retryAfter  = 2 * time.Second
	// turnLength is how many realms one rollout gets before the next has its turn.
	turnLength      = 25
	maxChangesShown = 50

	detailChanged = "It differed."

	// waveWaiting is the condition on a row of rollouts that it has a realm to work on.
	waveWaiting = `EXISTS (SELECT 1 FROM rollout_realms
		WHERE rollout_id = rollouts.id AND rollout_realms.state = 'pending' AND rollout_realms.wave <= rollouts.wave)`
)

func (b *Blueprints) nudge() {
	select {
	case b.wake <- struct{}{}:
	default:
	}
}

// rolloutWorker is one node's share of the rollouts.
type rolloutWorker struct {
	*Blueprints
	// lanes holds the realms that are being changed, and inFlight the slow ones too.
	lanes, inFlight chan struct{}
	running         sync.WaitGroup
	// parsed holds the blueprints of the running rollouts, by rollout.
	parsed map[string]*parsedBlueprint
}

// Run works on rollouts until ctx ends.
func (b *Blueprints) Run(ctx context.Context) {
	w := &rolloutWorker{
		Blueprints: b, lanes: make(chan struct{}, laneCount()),
		inFlight: make(chan struct{}, maxInFlight), parsed: map[string]*parsedBlueprint{},
	}
	defer w.running.Wait()
	for {
		if err := w.round(ctx); err != nil && ctx.Err() == nil {
			b.store.Log.Warn("could not work on a rollout yet", "error", err)
		}
		select {
		case <-ctx.Done():
			return
		case <-b.wake:
		case <-time.After(rolloutPoll):
		}
	}
}

func (w *rolloutWorker) round(ctx context.Context) (failures error) {
	var open []rollout
	if w.store.Registry(ctx).Where("state = 'running' OR announce_at IS NOT NULL").Order("id").Find(&open).Error != nil {
		return nil //nolint:nilerr // the store reports a registry that is down, once
	}
	parsed := map[string]*parsedBlueprint{}
	for _, r := range open {
		if r.State == Running {
			failures = errors.Join(failures, w.turn(ctx, r))
			parsed[r.ID] = w.parsed[r.ID]
		} else {
			failures = errors.Join(failures, w.announce(ctx, r))
		}
	}
	w.parsed = parsed
	return failures
}

func (w *rolloutWorker) turn(ctx context.Context, r rollout) error {
	blueprint, err := w.blueprintOf(ctx, r)
	if err != nil && problem.From(err).CallerFault() { // as after a restore of the system realm
		return errors.Join(w.store.Registry(ctx).Model(&rolloutRealm{}).Where("rollout_id = ? AND state = 'pending'", r.ID).
			Updates(rolloutRealm{State: realmFailed, Detail: explain(err)}).Error, w.advance(ctx, r))
	}
	for n := 0; n < turnLength && err == nil; n++ {
		if !enter(ctx, w.inFlight) || !enter(ctx, w.lanes) {
			return nil
		}
		leaveLane := sync.OnceFunc(func() { <-w.lanes })
		row, err := w.claim(ctx, r)
		if row == nil {
			leaveLane()
			<-w.inFlight
			return errors.Join(err, w.advance(ctx, r))
		}
		w.running.Go(func() {
			slow := time.AfterFunc(slowRealm, leaveLane)
			w.pace.do(ctx, func() { w.work(ctx, r, blueprint, row) })
			slow.Stop()
			leaveLane()
			<-w.inFlight
			w.nudge()
		})
	}
	return err
}

func enter(ctx context.Context, slots chan<- struct{}) bool {
	select {
	case slots <- struct{}{}:
		return true
	case <-ctx.Done():
		return false
	}
}

func (w *rolloutWorker) blueprintOf(ctx context.Context, r rollout) (*parsedBlueprint, error) {
	if known := w.parsed[r.ID]; known != nil {
		return known, nil
	}
	parsed, err := w.load(ctx, r.Blueprint, r.Version)
	if err == nil {
		w.parsed[r.ID] = parsed
	}
	return parsed, err
}

// claim leases the next realm, or returns nil. Applying twice does no harm, so a lease only saves work.
func (w *rolloutWorker) claim(ctx context.Context, r rollout) (*rolloutRealm, error) {
	now, db, lock := time.Now(), w.store.Registry(ctx), ""
	if db.Name() == string(dbpool.Postgres) {
		lock = "FOR UPDATE SKIP LOCKED"
	}
	var rows []*rolloutRealm
	err := db.Raw(`UPDATE rollout_realms SET holder = ?, lease_until = ?, attempts = attempts + 1 WHERE rollout_id = ? AND slug =
		(SELECT slug FROM rollout_realms WHERE rollout_id = ? AND state = 'pending' AND lease_until <= ?
			AND wave <= (SELECT wave FROM rollouts WHERE id = ? AND state = 'running') ORDER BY wave, slug LIMIT 1 `+lock+`)
		RETURNING rollout_id, slug, realm_id, attempts, holder`,
		uuid.NewString(), now.Add(rolloutLease), r.ID, r.ID, now, r.ID).Scan(&rows).Error
	if err != nil || len(rows) == 0 {
		return nil, err
	}
	return rows[0], nil
}

// work brings the version to one realm and notes the result. What it can't note is done again when the lease ends.
func (w *rolloutWorker) work(ctx context.Context, r rollout, blueprint *parsedBlueprint, row *rolloutRealm) {
	note := func(ctx context.Context, columns ...string) {
		ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), rolloutLease/3)
		defer cancel()
		if err := w.store.Registry(ctx).Model(row).Where("holder = ?", row.Holder).Select(columns).Updates(row).Error; err != nil {
			w.store.Log.Warn("could not note a realm's place in a rollout", "realm", row.Slug, "error", err)
		}
	}
	var report *imports.Report
	finished := make(chan error, 1)
	go func(row rolloutRealm) {
		var err error
		report, err = w.reach(ctx, r, blueprint, row)
		finished <- err
	}(*row)
	for {
		select {
		case <-time.After(rolloutLease / 3):
			row.LeaseUntil = time.Now().Add(rolloutLease)
			note(ctx, "lease_until")
		case err := <-finished:
			if err != nil && ctx.Err() != nil { // the node is stopping, which is no fault of the realm's
				row.Attempts, row.LeaseUntil = row.Attempts-1, time.Time{}
				note(ctx, "attempts", "lease_until")
			} else if row.settle(report, err) {
				note(ctx, "state", "detail", "changes")
			} else {
				note(ctx, "lease_until")
			}
			return
		}
	}
}

var (
	errDetached = problem.Conflict("Realm.NoBlueprint", "The realm no longer follows this blueprint.")
	errDeadly   = problem.Conflict("Rollout.Interrupted", "The nodes that worked on this realm stopped before they were done, several times.")
)

func (w *rolloutWorker) reach(
	ctx context.Context, r rollout, blueprint *parsedBlueprint, row rolloutRealm,
) (_ *imports.Report, err error) {
	if row.Attempts > 2*maxAttempts {
		return nil, errDeadly
	}
	ctx, cancel := context.WithTimeout(ctx, realmTimeout)
	defer cancel()
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("panic: %v", cause)
		}
	}()
	switch realm, err := w.store.Find(ctx, row.Slug); {
	case err != nil:
		return nil, err
	case realm.ID != row.RealmID || realm.Blueprint != r.Blueprint:
		return nil, errDetached
	case r.DryRun:
		return blueprint.apply(ctx, realm, Rehearse, r.CreatedAt)
	default:
		return blueprint.update(ctx, realm, r.CreatedAt)
	}
}

// settle fills in a realm's result, or returns false if it is to be tried again.
func (row *rolloutRealm) settle(report *imports.Report, err error) bool {
	switch {
	case err == nil:
		if row.State, row.Changes = realmApplied, summarize(report); report.Count() > 0 {
			row.Detail = detailChanged
		}
	case errors.Is(err, errDetached) || errors.Is(err, ErrOvertaken):
		row.State, row.Detail = realmSkipped, explain(err)
	case problem.From(err).CallerFault() || row.Attempts >= maxAttempts:
		row.State, row.Detail = realmFailed, explain(err)
	default:
		row.LeaseUntil = time.Now().Add(retryAfter)
		return false
	}
	return true
}

func explain(err error) string {
	var reasons []string
	for _, field := range problem.From(err).Fields {
		reasons = append(reasons, field.Name+": "+field.Detail)
	}
	if len(reasons) == 0 {
		reasons = []string{err.Error()}
	}
	return text.Clip(strings.Join(reasons, " "), 2000)
}

// summarize names what changed without its values, so that realms which are alike give the same lines.
func summarize(report *imports.Report) string {
	var lines []string
	for _, secret := range report.Secrets {
		lines = append(lines, fmt.Sprintf("client %s: It has a new secret, which you get by replacing it.", secret.ClientID))
	}
	for _, change := range report.Changes {
		var fields []string
		for _, field := range change.Fields {
			fields = append(fields, field.Field)
		}
		line := fmt.Sprintf("%s %s %s: %s", change.Action, change.Kind, change.Name, strings.Join(fields, ", "))
		lines = append(lines, strings.TrimSuffix(line, ": "))
	}
	for _, note := range report.Notes {
		for _, name := range note.Names {
			lines = append(lines, fmt.Sprintf("%s %s: %s", note.Kind, name, note.Detail))
		}
	}
	if len(lines) > maxChangesShown {
		lines = append(lines[:maxChangesShown], "and more")
	}
	return strings.Join(lines, "\n")
}

// advance ends a rollout that has no realm left, and pauses one whose canaries are through.
func (w *rolloutWorker) advance(ctx context.Context, r rollout) error {
	const has = "EXISTS (SELECT 1 FROM rollout_realms WHERE rollout_id = rollouts.id AND rollout_realms.state = '%s')"
	now, db := time.Now(), w.store.Registry(ctx)
	ended := db.Exec(`UPDATE rollouts SET state = CASE WHEN `+fmt.Sprintf(has, realmFailed)+` THEN 'failed' ELSE 'done' END,
		ended_at = ?, announce_at = ? WHERE id = ? AND state = 'running' AND NOT `+fmt.Sprintf(has, realmPending), now, now, r.ID)
	if ended.RowsAffected > 0 {
		w.nudge()
	}
	return errors.Join(ended.Error, db.Exec(`UPDATE rollouts SET state = 'paused' WHERE id = ? AND state = 'running' AND wave = ?
		AND NOT `+waveWaiting+" AND "+fmt.Sprintf(has, realmPending), r.ID, canaryWave).Error)
}

// announce records the fleet event of a rollout's end, twice if a node dies at the wrong moment.
func (w *rolloutWorker) announce(ctx context.Context, r rollout) error {
	now, db := time.Now(), w.store.Registry(ctx)
	claimed := db.Exec("UPDATE rollouts SET announce_at = ? WHERE id = ? AND announce_at <= ?", now.Add(rolloutLease), r.ID, now)
	if claimed.RowsAffected == 0 {
		return claimed.Error
	}
	described, err := w.describeRollouts(ctx, []rollout{r})
	if err != nil {
		return err
	}
	system, err := w.store.Find(ctx, tenancy.SystemSlug)
	if err != nil {
		return err
	}
	if err := events.Record(w.store.Enter(ctx, system), events.RolloutEnded, r.target(), audit.Diff(nil, &described[0])); err != nil {
		return err
	}
	return db.Exec("UPDATE rollouts SET announce_at = NULL WHERE id = ? AND announce_at > ?", r.ID, time.Now()).Error
}

// Await works on a rollout beside any running nodes, until it pauses or ends. It is for commands.
func (b *Blueprints) Await(ctx context.Context, id string) (Rollout, error) {
	var working sync.WaitGroup
	defer working.Wait()
	background, cancel := context.WithCancel(context.Background())
	defer cancel()
	working.Go(func() { b.Run(background) })
	for {
		if r, err := b.findRollout(ctx, id); err != nil || (r.State != Running && r.AnnounceAt == nil) {
			return b.Rollout(ctx, id)
		}
		select {
		case <-ctx.Done():
			return Rollout{}, ctx.Err()
		case <-time.After(rolloutPoll / 10):
		}
	}
}
