package clients

import (
	"context"
	"net/http"
	"time"

	"realmgate/internal/paging"
	"realmgate/internal/problem"
	"realmgate/internal/storedjson"
	"realmgate/rbac"
	"realmgate/tenancy"
)

// ErrNotFound is the answer for a client ID that the realm does not have.
var ErrNotFound = problem.New(http.StatusNotFound, "Client.NotFound", "There is no client with this ID.")

type row struct {
	storedjson.Origin `gorm:"-"`

	ClientID  string `gorm:"primaryKey"`
	Name      string
	Config    Config          `gorm:"serializer:stored"`
	Secrets   []*storedSecret `gorm:"serializer:stored"`
	IsDynamic bool
	Ceiling   rbac.Ceiling
	CreatedAt time.Time `gorm:"autoCreateTime:false"`
	UpdatedAt time.Time `gorm:"autoUpdateTime:false"`
}

func (row) TableName() string { return "clients" }

func (r row) client(now time.Time) Client {
	c := Client{
		Config: r.Config, IsDynamic: r.IsDynamic, Secrets: []SecretInfo{}, CreatedAt: r.CreatedAt.UTC(), UpdatedAt: r.UpdatedAt.UTC(),
		secrets: r.Secrets, ceiling: r.Ceiling,
	}
	for _, s := range r.Secrets {
		if s.validAt(now) {
			c.Secrets = append(c.Secrets, s.SecretInfo)
		}
	}
	return c
}

func find(ctx context.Context, clientID string) (row, error) {
	var r row
	found := tenancy.DB(ctx).Where("client_id = ?", clientID).Limit(1).Find(&r)
	if found.Error == nil && found.RowsAffected == 0 {
		return r, ErrNotFound
	}
	return r, found.Error
}

// Get reads one client from the database.
func (s *Service) Get(ctx context.Context, clientID string) (Client, error) {
	r, err := find(ctx, clientID)
	return r.client(tenancy.Now(ctx)), err
}

// List returns a page of the clients whose ID or name contains the search text.
func (s *Service) List(ctx context.Context, q paging.Query) (paging.List[Client], error) {
	rows, err := paging.Find(paging.Containing(tenancy.DB(ctx), q.Q, "client_id", "name"), q,
		paging.Order[row]{Column: "client_id", Key: func(r row) string { return r.ClientID }})
	now := tenancy.Now(ctx)
	return paging.Map(rows, func(r row) Client { return r.client(now) }), err
}

// All reads every client from the database, in order of ID.
func (s *Service) All(ctx context.Context) ([]Client, error) {
	var rows []row
	err := tenancy.DB(ctx).Order("client_id").Find(&rows).Error
	all, now := make([]Client, len(rows)), tenancy.Now(ctx)
	for i, r := range rows {
		all[i] = r.client(now)
	}
	return all, err
}

// Index is a warm realm's clients.
type Index struct {
	byID map[string]*Client
	// origins holds every active client's CORS origins, and anyPort the loopback
	// ones whose port is free.
	origins, anyPort map[string]bool
}

func (s *Service) loadIndex(ctx context.Context) (*Index, error) {
	general, err := s.settings.General.Get(ctx)
	if err != nil {
		return nil, err
	}
	all, err := s.All(ctx)
	index := &Index{byID: make(map[string]*Client, len(all)), origins: map[string]bool{}, anyPort: map[string]bool{}}
	for i := range all {
		c := &all[i]
		index.byID[c.ClientID], c.life = c, c.lifetimesIn(general)
		if !c.IsActive {
			continue
		}
		for _, origin := range c.origins() {
			index.origins[origin] = true
			if portless := withoutLoopbackPort(origin); portless != "" && c.IsPublic() {
				index.anyPort[portless] = true
			}
		}
	}
	return index, err
}

// Index returns the realm's clients from memory.
func (s *Service) Index(ctx context.Context) (*Index, error) { return s.index.Get(ctx) }

// Lookup returns an active client from memory, or nil if there is none.
func (s *Service) Lookup(ctx context.Context, clientID string) (*Client, error) {
	index, err := s.Index(ctx)
	if err != nil || !index.Has(clientID) || !index.byID[clientID].IsActive {
		return nil, err
	}
	return index.byID[clientID], nil
}

// Has reports whether a client exists, active or not.
func (i *Index) Has(clientID string) bool { return i.byID[clientID] != nil }

// AllowsOrigin reports whether any active client allows an origin.
func (i *Index) AllowsOrigin(origin string) bool {
	return i.origins[origin] || i.anyPort[withoutLoopbackPort(origin)]
}
