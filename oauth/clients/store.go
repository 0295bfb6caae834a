package clients

import (
	"cmp"
	"context"
	"net/http"
	"time"

	"gorm.io/gorm"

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

// AfterFind gives a row of an earlier release the defaults of the options that it lacks.
func (r *row) AfterFind(*gorm.DB) error {
	c := &r.Config
	c.AccessTokenType = cmp.Or(c.AccessTokenType, AccessJWT)
	c.ScopeRoles, c.VisibleRoles = append([]ScopeRole{}, c.ScopeRoles...), append([]string{}, c.VisibleRoles...)
	return nil
}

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
