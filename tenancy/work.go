package tenancy

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"runtime/debug"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"realmgate/internal/problem"
	"realmgate/internal/turns"
)

const (
	workInterval = time.Second
	workers      = turns.Workers
	// maxUnstarted bounds the jobs of one queue that this node has lined up.
	maxUnstarted = 64
	jobTimeout   = time.Minute
	// ticketLease is how long a claimed ticket stays hidden from other nodes.
	ticketLease = jobTimeout + 15*time.Second
	// commitGrace hides a new ticket until its transaction must have ended.
	commitGrace = 30 * time.Second
	retryDelay  = 15 * time.Second

	// activeRealms leaves the work of other realms waiting.
	activeRealms = "JOIN realms ON realms.id = realm_id AND realms.active"
)

// Job does whatever of its work is due in the context's realm, and returns when
// it next has some, or the zero time. It may run early, twice, or on two nodes at
// once, so it must claim its own rows. After an error it is run again.
type Job func(ctx context.Context) (next time.Time, err error)

// ticket says that a realm has work, so that nobody has to open it to look.
type ticket struct {
	ID      string
	RealmID string
	Job     string
	DueAt   time.Time
}

// Handle names a job. Call it before Run.
func (s *Store) Handle(name string, job Job) { s.jobs[name] = job }

// Run follows the registry and does due work until ctx ends.
func (s *Store) Run(ctx context.Context) {
	var running sync.WaitGroup
	defer running.Wait()
	notices := make(chan struct{}, 1)
	s.expectRound()
	running.Go(func() { s.listen(ctx, notices) })
	running.Go(func() { s.follow(ctx, notices) })
	running.Go(func() { s.every(ctx, provisionLease/3, nil, s.dropLeftovers) })
	running.Go(func() { s.every(ctx, workInterval, nil, s.announceAgain) })
	running.Go(func() { s.every(ctx, workInterval, nil, s.listQueued) })
	running.Go(func() { s.every(ctx, surveyInterval, s.resurvey, s.keepUp) })
	running.Go(func() { s.watchBudget(ctx) })
	jobs := &dispatcher{store: s, running: &running, queue: s.turns.Jobs, names: slices.Collect(maps.Keys(s.jobs))}
	jobs.names = slices.DeleteFunc(jobs.names, func(name string) bool { return name == sweepJob })
	// Sweeps can take a minute each, so they have workers of their own.
	sweeps := &dispatcher{store: s, running: &running, queue: s.turns.Sweeps, names: []string{sweepJob}}
	s.every(ctx, workInterval, s.wake, func(ctx context.Context) error { return errors.Join(jobs.startDue(ctx), sweeps.startDue(ctx)) })
}

// RunJobs runs every job in the context's realm now, due or not.
func (s *Store) RunJobs(ctx context.Context) error {
	for name, job := range s.jobs {
		if _, err := job(ctx); err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
	}
	return nil
}

// Backlog counts the tickets that are due and that no node has claimed.
func (s *Store) Backlog(ctx context.Context) (due int64, err error) {
	err = s.Registry(ctx).Model(&ticket{}).Joins(activeRealms).Where("due_at <= ?", time.Now()).Count(&due).Error
	return due, err
}

func (s *Store) every(ctx context.Context, interval time.Duration, wake <-chan struct{}, fn func(context.Context) error) {
	for {
		// follow reports a registry that is down, once.
		if err := fn(ctx); err != nil {
			s.Log.Debug("could not look for due work", "error", err)
		}
		select {
		case <-ctx.Done():
			return
		case <-wake:
		case <-time.After(interval):
		}
	}
}

// dispatcher starts the due work of some jobs as realms get their turns. A job
// gives its worker up when it calls an outside server, so one that hangs holds
// up only that job of that realm.
type dispatcher struct {
	store   *Store
	running *sync.WaitGroup
	queue   *turns.Queue
	names   []string
	// busy is the set of realm and job pairs that this node has lined up or runs. taken counts them, and unstarted the former.
	busy             sync.Map
	taken, unstarted atomic.Int64
}

func (d *dispatcher) startDue(ctx context.Context) error {
	if d.unstarted.Load() > maxUnstarted/2 {
		return nil
	}
	// A busy pair can have new tickets, which must not crowd the others out of the answer.
	var due []ticket
	err := d.store.Registry(ctx).Select("realm_id", "job").Joins(activeRealms).
		Where("due_at <= ? AND job IN ?", time.Now(), d.names).
		Group("realm_id, job").Order("MIN(due_at)").Limit(maxUnstarted + int(d.taken.Load())).Find(&due).Error
	for _, pair := range due {
		realm := d.store.directory.withID(pair.RealmID)
		if realm == nil || d.unstarted.Load() >= maxUnstarted {
			continue
		}
		if _, busy := d.busy.LoadOrStore(pair, true); !busy {
			d.taken.Add(1)
			d.unstarted.Add(1)
			d.running.Go(func() { d.run(ctx, realm, pair) })
		}
	}
	return err
}

func (d *dispatcher) run(ctx context.Context, realm *Realm, pair ticket) {
	turn, err := d.queue.Enter(ctx, realm.ID)
	if d.unstarted.Add(-1) == maxUnstarted/2 {
		nudge(d.store.wake)
	}
	if err == nil {
		err = d.store.redeem(turns.Working(ctx, turn), cmp.Or(d.store.directory.withID(realm.ID), realm), pair.Job)
	}
	turn.Leave()
	d.busy.Delete(pair)
	d.taken.Add(-1)
	if err == nil {
		nudge(d.store.wake)
	} else if ctx.Err() == nil {
		d.store.Log.Warn("could not record due work", "realm", realm.Slug, "job", pair.Job, "error", err)
	}
}

// redeem claims all due tickets for one job, runs it once, and leaves at most
// one of them for its next time.
func (s *Store) redeem(ctx context.Context, realm *Realm, job string) error {
	var ids []string
	now := time.Now()
	err := s.Registry(ctx).Raw(`UPDATE tickets SET due_at = ? WHERE due_at <= ? AND id IN
		(SELECT id FROM tickets WHERE realm_id = ? AND job = ? AND due_at <= ? LIMIT 1000) RETURNING id`,
		now.Add(ticketLease), now, realm.ID, job, now).Scan(&ids).Error
	if err != nil || len(ids) == 0 {
		return err
	}
	inRealm := s.Enter(ctx, realm)
	background := *scopeOf(inRealm)
	background.background = true
	next, err := s.runJob(background.in(inRealm), job)
	if err != nil {
		s.Log.Warn("background work failed and will be tried again", "realm", realm.Slug, "job", job, "error", err)
		next = Now(inRealm).Add(max(retryDelay, min(problem.From(err).RetryAfter, sweepInterval)))
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), afterCommitTimeout)
	defer cancel()
	if !next.IsZero() {
		if err := s.Registry(ctx).Model(&ticket{ID: ids[0]}).Update("due_at", time.Now().Add(next.Sub(Now(inRealm)))).Error; err != nil {
			return err
		}
		ids = ids[1:]
	}
	return s.Registry(ctx).Where("id IN ?", ids).Delete(&ticket{}).Error
}

func (s *Store) runJob(ctx context.Context, job string) (next time.Time, err error) {
	ctx, cancel := context.WithTimeout(context.WithValue(ctx, untimedKey{}, ctx), jobTimeout)
	defer cancel()
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("panic: %v\n%s", cause, debug.Stack())
		}
	}()
	return s.jobs[job](ctx)
}

// untimedKey leads to a job's context without its time limit.
type untimedKey struct{}

// Overtime is for a step of a job that can't be split, and may need more than the job's minute. The
// context lasts for limit, or until the node stops. After that minute another node may start the
// same job, so the step must keep its own claim fresh.
func Overtime(ctx context.Context, limit time.Duration) (context.Context, context.CancelFunc) {
	untimed, inJob := ctx.Value(untimedKey{}).(context.Context)
	if !inJob {
		return context.WithTimeout(ctx, limit)
	}
	longer, cancel := context.WithTimeout(context.WithoutCancel(ctx), limit)
	stop := context.AfterFunc(untimed, cancel)
	return longer, func() { stop(); cancel() }
}
