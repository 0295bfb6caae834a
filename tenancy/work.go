package tenancy

import (
	"context"
	"fmt"
	"runtime/debug"
	"sync"
	"time"
)

const (
	workInterval = time.Second
	workers      = 8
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
	busy := &busyJobs{jobs: map[ticket]bool{}}
	s.every(ctx, workInterval, s.wake, func(ctx context.Context) error { return s.startDue(ctx, &running, busy) })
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

// busyJobs is the set of realm and job pairs that this node is running. One
// worker per pair keeps a realm with a stalled mail server from taking them all.
type busyJobs struct {
	mu   sync.Mutex
	jobs map[ticket]bool
}

func (b *busyJobs) add(pair ticket) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.jobs[pair] || len(b.jobs) >= workers {
		return false
	}
	b.jobs[pair] = true
	return true
}

func (b *busyJobs) remove(pair ticket) {
	b.mu.Lock()
	defer b.mu.Unlock()
	delete(b.jobs, pair)
}

func (s *Store) startDue(ctx context.Context, running *sync.WaitGroup, busy *busyJobs) error {
	names := make([]string, 0, len(s.jobs))
	for name := range s.jobs {
		names = append(names, name)
	}
	var due []ticket
	err := s.Registry(ctx).Select("realm_id", "job").Joins(activeRealms).
		Where("due_at <= ? AND job IN ?", time.Now(), names).
		Group("realm_id, job").Order("MIN(due_at)").Limit(2 * workers).Find(&due).Error
	for _, pair := range due {
		if realm := s.directory.withID(pair.RealmID); realm != nil && busy.add(pair) {
			running.Go(func() {
				err := s.redeem(ctx, realm, pair.Job)
				busy.remove(pair)
				if err == nil {
					nudge(s.wake)
				} else if ctx.Err() == nil {
					s.Log.Warn("could not record due work", "realm", realm.Slug, "job", pair.Job, "error", err)
				}
			})
		}
	}
	return err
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
		next = Now(inRealm).Add(retryDelay)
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
	ctx, cancel := context.WithTimeout(ctx, jobTimeout)
	defer cancel()
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("panic: %v\n%s", cause, debug.Stack())
		}
	}()
	return s.jobs[job](ctx)
}
