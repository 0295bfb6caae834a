package tenancy

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/google/uuid"
	"gorm.io/gorm"
)

const (
	// everyJob has all other jobs look at a realm.
	everyJob = "every-job"
	// ticketTimeout is how long a request waits for a registry that has only just gone away.
	ticketTimeout = time.Second
	// rememberFor covers the tickets that a failover to a standby can lose.
	rememberFor = 5 * time.Minute
)

// Schedule has a job run in the realm at a time, or as soon after as the open
// transaction commits. The ticket is written before that commit, so a crash can
// delay the work but not lose it. While the registry is away, the realm's stamp
// takes note instead.
func Schedule(ctx context.Context, job string, at time.Time) error {
	s := scopeOf(ctx)
	if s == nil {
		return ErrNoRealm
	}
	wait := at.Sub(Now(ctx))
	due := time.Now().Add(wait)
	t := ticket{ID: uuid.NewString(), RealmID: s.realm.ID, Job: job, DueAt: time.Now().Add(max(wait, commitGrace))}
	if err := s.store.writeTicket(ctx, &t); err != nil {
		if s.tx != nil && s.tx.registry != nil {
			return err
		}
		AfterCommit(ctx, func(context.Context) { s.store.queued.add(s.realm.ID, true) })
		return DB(ctx).Exec("UPDATE realm_stamp SET unlisted_work = TRUE WHERE NOT unlisted_work").Error
	}
	AfterCommit(ctx, func(ctx context.Context) {
		s.store.queued.add(s.realm.ID, false)
		switch {
		case time.Until(t.DueAt) < commitGrace/2: // a long transaction: the ticket may be spent before the work shows
			s.store.Registry(ctx).Create(&ticket{ID: uuid.NewString(), RealmID: t.RealmID, Job: job, DueAt: due})
		case wait < commitGrace:
			s.store.Registry(ctx).Model(&t).Update("due_at", due) // on failure it only runs later
		}
		nudge(s.store.wake)
	})
	return nil
}

func (s *Store) writeTicket(ctx context.Context, t *ticket) error {
	if tx := scopeOf(ctx).tx; tx != nil && tx.registry != nil {
		return s.Registry(ctx).Create(t).Error
	}
	if s.directory.isFailing() {
		return errRegistryAway
	}
	ctx, cancel := context.WithTimeout(ctx, ticketTimeout)
	defer cancel()
	return s.Registry(ctx).Create(t).Error
}

// ScheduleAll has every job look at the context's realm soon, as is needed when
// its rows come from elsewhere.
func (s *Store) ScheduleAll(ctx context.Context) error { return Schedule(ctx, everyJob, Now(ctx)) }

func (s *Store) scheduleEvery(ctx context.Context) (time.Time, error) {
	var tickets []ticket
	for name := range s.jobs {
		if name != everyJob {
			tickets = append(tickets, ticket{ID: uuid.NewString(), RealmID: Current(ctx).ID, Job: name, DueAt: time.Now()})
		}
	}
	return time.Time{}, s.Registry(ctx).Create(&tickets).Error
}

// scheduleEveryIn gives realms a ticket for everyJob without opening them.
func scheduleEveryIn(registry *gorm.DB, realmIDs ...string) error {
	tickets := make([]ticket, len(realmIDs))
	for i, id := range realmIDs {
		tickets[i] = ticket{ID: uuid.NewString(), RealmID: id, Job: everyJob, DueAt: time.Now()}
	}
	return registry.CreateInBatches(tickets, batchSize).Error
}

// listWork tells the registry of work that was queued while it was away.
func (s *Store) listWork(ctx context.Context, realm *Realm) error {
	db, err := s.at(realm.location())
	if err == nil {
		err = scheduleEveryIn(s.Registry(ctx), realm.ID)
	}
	if err == nil {
		_, err = db.ExecContext(ctx, "UPDATE realm_stamp SET unlisted_work = FALSE")
	}
	return err
}

// queuedWork is the realms in which this process has lately queued work.
type queuedWork struct {
	mu     sync.Mutex
	realms map[string]queueing
}

type queueing struct {
	at time.Time
	// unlisted is set if the registry may have no ticket for it.
	unlisted bool
}

func (q *queuedWork) add(realmID string, unlisted bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if q.realms == nil {
		q.realms = map[string]queueing{}
	}
	q.realms[realmID] = queueing{time.Now(), unlisted || q.realms[realmID].unlisted}
}

// doubt is for when the registry may have lost its latest tickets.
func (q *queuedWork) doubt() {
	q.mu.Lock()
	defer q.mu.Unlock()
	for id, last := range q.realms {
		q.realms[id] = queueing{last.at, true}
	}
}

// takeUnlisted also forgets the realms whose tickets must be safe by now.
func (q *queuedWork) takeUnlisted() (realmIDs []string) {
	q.mu.Lock()
	defer q.mu.Unlock()
	for id, last := range q.realms {
		if last.unlisted {
			realmIDs, q.realms[id] = append(realmIDs, id), queueing{at: time.Now()}
		} else if time.Since(last.at) > rememberFor {
			delete(q.realms, id)
		}
	}
	return realmIDs
}

// listQueued writes the tickets that the registry has missed, once it is back.
func (s *Store) listQueued(ctx context.Context) error {
	if s.directory.isFailing() {
		return errRegistryAway
	}
	var failures error
	for _, id := range s.queued.takeUnlisted() {
		if s.directory.withID(id) == nil {
			continue
		}
		if err := scheduleEveryIn(s.Registry(ctx), id); err != nil {
			s.queued.add(id, true)
			failures = errors.Join(failures, err)
		}
	}
	return failures
}
