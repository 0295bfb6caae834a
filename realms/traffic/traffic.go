// Package traffic shows operators which realms are the busiest, without a metric label for each.
//
// A node counts in memory, and once a minute adds its busiest realms to the registry.
//
//	GET /api/admin/fleet/busiest, /admin/fleet/busiest
package traffic

import (
	"cmp"
	"context"
	"net/http"
	"slices"
	"sync"
	"time"

	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/tenancy"
)

const (
	noteEvery = time.Minute
	keep      = time.Hour
	// shown is how many realms a node notes each time, and how many are listed.
	shown          = 25
	defaultMinutes = 15
)

// tally is a row of realm_traffic.
type tally struct {
	RealmID                         string
	NotedAt                         time.Time
	Requests, Milliseconds, Refused int64

	took time.Duration
}

// Service counts this node's requests, and reads those of all.
type Service struct {
	store *tenancy.Store

	mu      sync.Mutex
	byRealm map[string]*tally
}

// New returns a Service.
func New(store *tenancy.Store) *Service { return &Service{store: store, byRealm: map[string]*tally{}} }

// Count notes a finished request.
func (s *Service) Count(realm *tenancy.Realm, status int, took time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	t := s.byRealm[realm.ID]
	if t == nil {
		t = &tally{RealmID: realm.ID}
		s.byRealm[realm.ID] = t
	}
	t.Requests++
	t.took += took
	if status == http.StatusTooManyRequests || status == http.StatusServiceUnavailable {
		t.Refused++
	}
}

// Run notes the counts until ctx ends.
func (s *Service) Run(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case <-time.After(noteEvery):
		}
		if err := s.note(ctx); err != nil {
			s.store.Log.Debug("could not note the busiest realms", "error", err)
		}
	}
}

func (s *Service) note(ctx context.Context) error {
	s.mu.Lock()
	counted := s.byRealm
	s.byRealm = map[string]*tally{}
	s.mu.Unlock()
	if len(counted) == 0 {
		return nil
	}
	now, rows := time.Now().UTC(), make([]*tally, 0, len(counted))
	for _, t := range counted {
		t.NotedAt, t.Milliseconds, rows = now, t.took.Milliseconds(), append(rows, t)
	}
	slices.SortFunc(rows, func(a, b *tally) int { return cmp.Compare(b.took, a.took) })
	if err := s.store.Registry(ctx).Table("realm_traffic").Create(rows[:min(len(rows), shown)]).Error; err != nil {
		return err
	}
	return s.store.Registry(ctx).Exec("DELETE FROM realm_traffic WHERE noted_at < ?", now.Add(-keep)).Error
}

type busyRealm struct {
	Slug         string
	DisplayName  string
	Requests     int64
	Milliseconds int64 `doc:"The time that its requests took, waiting included."`
	Refused      int64 `doc:"Its answers of 429 and 503."`
}

type busiest struct {
	Minutes int
	Realms  []busyRealm `nullable:"false" doc:"Up to 25, by the time that their requests took."`
}

type period struct {
	Minutes int `query:"minutes" minimum:"1" maximum:"60" default:"15" doc:"How far to look back."`
}

func (s *Service) busiest(ctx context.Context, in *period) (busiest, error) {
	found := busiest{Minutes: in.Minutes, Realms: []busyRealm{}}
	if err := s.note(ctx); err != nil {
		return found, err
	}
	err := s.store.Registry(ctx).Raw(`SELECT slug, display_name, CAST(SUM(requests) AS BIGINT) AS requests,
			CAST(SUM(milliseconds) AS BIGINT) AS milliseconds, CAST(SUM(refused) AS BIGINT) AS refused
		FROM realm_traffic JOIN realms ON realms.id = realm_id WHERE noted_at > ?
		GROUP BY slug, display_name ORDER BY 4 DESC, 3 DESC, slug LIMIT ?`,
		time.Now().UTC().Add(-time.Duration(in.Minutes)*time.Minute), shown).Scan(&found.Realms).Error
	return found, err
}

// Mount adds the control plane's route and page.
func (s *Service) Mount(r *routes.Router) {
	const path, name = "/admin/fleet/busiest", "realm.list_busiest"
	r, read := r.ControlPlane(), routes.Needs(rbac.RealmRead)
	routes.API(r, routes.Get("/api"+path, name, read).Doc("List the realms that have kept the nodes busiest"), s.busiest)
	r.Page(routes.Get(path, name, read).InNav(routes.ControlPlane, 7, "Busiest realms", "chart"), func(ctx context.Context, v *routes.Visit) error {
		found, err := s.busiest(ctx, &period{defaultMinutes})
		if err != nil {
			return err
		}
		return v.Render("traffic/busiest", found)
	})
}
