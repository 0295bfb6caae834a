package tenancy

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"
)

const (
	surveyInterval = time.Minute
	// rereadAfter spares a neighbour's databases a visit with every survey.
	rereadAfter = time.Hour

	dropByHand = " Drop it by hand once you are sure that nobody needs it."
)

// Orphan is a database that the registry does not know. It is kept until an operator acts.
type Orphan struct {
	Server       string
	DatabaseName string
	Slug         string `doc:"Empty if the database does not say."`
	State        string `doc:"What the database says of itself."`
	Advice       string
}

// sighting is what was last read from an unlisted database.
type sighting struct {
	// realmID is set if this registry's own realm made the database.
	realmID string
	state   state
	// orphan is nil for another deployment's database, and for one that is being cleaned up.
	orphan *Orphan
	// until is when it is read again.
	until time.Time
}

// orphanage is what this process has seen of unlisted databases.
type orphanage struct {
	surveying sync.Mutex
	// awaited is nil in a process that makes no rounds.
	awaited atomic.Pointer[round]

	mu   sync.Mutex
	seen map[location]sighting
}

func (o *orphanage) last() map[location]sighting {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.seen
}

func (o *orphanage) list() []Orphan {
	orphans := []Orphan{}
	for seen := range maps.Values(o.last()) {
		if seen.orphan != nil {
			orphans = append(orphans, *seen.orphan)
		}
	}
	slices.SortFunc(orphans, func(a, b Orphan) int {
		return cmp.Or(cmp.Compare(a.DatabaseName, b.DatabaseName), cmp.Compare(a.Server, b.Server))
	})
	return orphans
}

// of returns a realm's orphans that are in one of the states.
func (o *orphanage) of(realmID string, states ...state) (found []location) {
	for at, seen := range o.last() {
		if seen.realmID == realmID && slices.Contains(states, seen.state) {
			found = append(found, at)
		}
	}
	return found
}

// Orphans looks at the servers now. It opens only databases that the registry does not
// know, and leaves out servers that do not answer. Call it outside transactions.
func (s *Store) Orphans(ctx context.Context) ([]Orphan, error) {
	err := s.survey(ctx)
	return s.orphans.list(), err
}

// keepUp is a running node's round of the servers.
func (s *Store) keepUp(ctx context.Context) error {
	if s.directory.isFailing() {
		return errRegistryAway
	}
	awaited := s.orphans.awaited.Load()
	err := errors.Join(s.doubtProvisioned(ctx), s.survey(ctx))
	if awaited != nil {
		awaited.done()
	}
	return errors.Join(err, s.mendTemplates(ctx), s.StampDue(ctx))
}

func (s *Store) survey(ctx context.Context) error {
	s.orphans.surveying.Lock()
	defer s.orphans.surveying.Unlock()
	asking, cancel := context.WithTimeout(ctx, inquiryTimeout)
	defer cancel()
	rest, err := s.unlisted(ctx, s.takeCensus(asking))
	if err != nil {
		return err
	}
	before, seen := s.orphans.last(), make(map[location]sighting, len(rest))
	for _, at := range rest {
		last := before[at]
		if seen[at] = last; time.Now().Before(last.until) || ctx.Err() != nil {
			continue
		}
		seen[at] = s.sight(ctx, at, last.orphan)
	}
	s.orphans.mu.Lock()
	defer s.orphans.mu.Unlock()
	s.orphans.seen = seen
	return ctx.Err()
}

// sight reads an unlisted database, and acts on it unless it is as it was last seen.
func (s *Store) sight(ctx context.Context, at location, last *Orphan) sighting {
	st, err := s.glance(ctx, at)
	orphan := orphanOf(st, err)
	news := last == nil || last.State != orphan.State
	var seen sighting
	if err == nil && st.state != blank && st.state != absent {
		seen.until = time.Now().Add(rereadAfter)
	}
	ours := st.Deployment == s.directory.deploymentID() || s.directory.withID(st.realmID) != nil && s.mayBeOurs(st)
	if err == nil && (st.state == absent || st.state == unknown || (st.text != "" && !ours)) {
		return seen
	}
	if err == nil && st.Deployment == s.directory.deploymentID() && st.Registry == s.registryName() {
		if s.handOver(ctx, st) {
			return sighting{}
		}
		seen.realmID, seen.state = st.realmID, st.state
	}
	if seen.orphan = &orphan; news {
		s.Log.Warn("found a database that the registry does not know; it is kept", "database", at.String(), "advice", seen.orphan.Advice)
	}
	if err := s.doubtListed(ctx, st); err != nil {
		s.Log.Warn("could not check a realm against its other database", "database", at.String(), "error", err)
		seen.until = time.Time{}
	}
	return seen
}

// handOver gives the clean-up a draft whose provision the registry has lost.
func (s *Store) handOver(ctx context.Context, st stamp) bool {
	if st.state != drafted && st.state != condemned {
		return false
	}
	if st.state == drafted && st.Predecessor != "" {
		if last, err := s.mayBeLastCopy(ctx, st); last || err != nil {
			return false
		}
	}
	p := discarded(st.realmID, st.at)
	p.LeaseUntil = time.Now()
	return s.Registry(ctx).Create(&p).Error == nil
}

func orphanOf(st stamp, unreadable error) Orphan {
	o := Orphan{Server: st.at.server, DatabaseName: st.at.database, Slug: st.Slug, State: string(st.state)}
	switch {
	case unreadable != nil:
		o.State, o.Advice = "unreadable", "It can't be read: "+unreadable.Error()
	case st.state == unstamped:
		o.State, o.Advice = "unstamped", "An earlier release made it, and only its registry had the key. It may be another deployment's."+
			dropByHand
	case st.state == drafted && st.Predecessor != "":
		o.Advice = "It is the copy of a move whose source is gone, and may be the realm's last. Run `realmgate recover adopt`."
	case st.state == blank, st.state == drafted, st.state == condemned:
		o.Advice = "It holds no realm that could be served." + dropByHand
	case st.state == switching:
		o.Advice = "It was about to take over from " + st.Predecessor +
			". Run `realmgate recover adopt`, which takes it if it is needed." + dropByHand
	default:
		o.Advice = "The registry is out of date. Run `realmgate recover adopt`."
	}
	return o
}
