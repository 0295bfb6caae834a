package federation

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"realmgate/internal/paging"
	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/tenancy"
)

// ErrNotFound is the answer for an unknown provider, and to visitors for one that is off.
var ErrNotFound = problem.NotFound("Provider.NotFound", "There is no such provider in this realm, or it is turned off.")

// Get returns a provider by its slug or ID.
func (s *Service) Get(ctx context.Context, ref string) (Provider, error) {
	p, err := s.find(ctx, ref)
	if err != nil {
		return Provider{}, err
	}
	return p.view(ctx), nil
}

// All returns every provider, sorted by slug.
func (s *Service) All(ctx context.Context) ([]Provider, error) {
	all, err := s.providers.Get(ctx)
	views := make([]Provider, len(all))
	for i, p := range all {
		views[i] = p.view(ctx)
	}
	return views, err
}

// List returns a page of the providers whose name, slug or issuer contains the search text.
func (s *Service) List(ctx context.Context, q paging.Query) (paging.List[Provider], error) {
	all, err := s.All(ctx)
	after, cursorErr := q.After()
	if err := cmp.Or(err, cursorErr); err != nil {
		return paging.List[Provider]{}, err
	}
	all = slices.DeleteFunc(all, func(p Provider) bool {
		return !strings.Contains(text.Fold(p.Name+" "+p.Slug+" "+p.Issuer), text.Fold(q.Q))
	})
	total := int64(len(all))
	list := paging.Cut(slices.DeleteFunc(all, func(p Provider) bool { return p.Slug <= after }), q, func(p Provider) string { return p.Slug })
	list.TotalCount = total
	return list, nil
}

// PublicProvider is what anyone may know of a provider that is on.
type PublicProvider struct {
	Slug, Name, Issuer, ClientID string
	Scopes                       []string
}

// Public lists the providers that are on.
func (s *Service) Public(ctx context.Context) ([]PublicProvider, error) {
	on, err := s.where(ctx, func(p *record) bool { return p.Enabled })
	public := make([]PublicProvider, len(on))
	for i, p := range on {
		public[i] = PublicProvider{Slug: p.Slug, Name: p.Name, Issuer: p.Issuer, ClientID: p.ClientID, Scopes: p.Scopes}
	}
	return public, err
}

func (s *Service) where(ctx context.Context, keep func(*record) bool) ([]*record, error) {
	all, err := s.providers.Get(ctx)
	return slices.DeleteFunc(slices.Clone(all), func(p *record) bool { return !keep(p) }), err
}

// first returns nil if no provider matches.
func (s *Service) first(ctx context.Context, matches func(*record) bool) (*record, error) {
	all, err := s.providers.Get(ctx)
	if i := slices.IndexFunc(all, matches); i >= 0 {
		return all[i], nil
	}
	return nil, err
}

func (s *Service) find(ctx context.Context, ref string) (*record, error) {
	p, err := s.first(ctx, func(p *record) bool { return p.ID == ref || p.Slug == ref })
	if err == nil && p == nil {
		err = ErrNotFound
	}
	return p, err
}

func (s *Service) findEnabled(ctx context.Context, ref string) (*record, error) {
	p, err := s.find(ctx, ref)
	if err == nil && !p.Enabled {
		return nil, ErrNotFound
	}
	return p, err
}

// lockUnchanged takes the realm's lock, and fails if the provider is no longer as
// it was read. Whatever was decided outside the transaction then still holds.
func lockUnchanged(ctx context.Context, p *record) error {
	if err := tenancy.Lock(ctx); err != nil {
		return err
	}
	var stored []record
	if err := tenancy.DB(ctx).Select("updated_at").Where("id = ?", p.ID).Find(&stored).Error; err != nil {
		return err
	}
	if len(stored) == 0 || !stored[0].UpdatedAt.Equal(p.UpdatedAt) {
		return errChanged
	}
	return nil
}

var errChanged = problem.Conflict("Provider.Changed", "The provider's settings changed in the meantime. Try again.")

func (s *Service) load(ctx context.Context) ([]*record, error) {
	var all []*record
	if err := tenancy.DB(ctx).Find(&all).Error; err != nil || len(all) == 0 {
		return nil, err
	}
	var rows []struct{ ProviderID, Value, RoleID, Name string }
	err := tenancy.DB(ctx).Raw("SELECT provider_id, value, role_id, name FROM provider_roles JOIN roles ON roles.id = role_id").Scan(&rows).Error
	if err != nil {
		return nil, err
	}
	for _, p := range all {
		p.RoleMappings = []RoleMapping{}
		for _, row := range rows {
			if row.ProviderID == p.ID {
				p.grants = append(p.grants, providerRole{p.ID, row.Value, row.RoleID})
				p.RoleMappings = append(p.RoleMappings, RoleMapping{Value: row.Value, Role: row.Name})
			}
		}
		sortMappings(p.RoleMappings)
	}
	slices.SortFunc(all, func(a, b *record) int { return strings.Compare(a.Slug, b.Slug) })
	return all, nil
}

func sortMappings(mappings []RoleMapping) {
	slices.SortFunc(mappings, func(a, b RoleMapping) int {
		return cmp.Or(strings.Compare(a.Value, b.Value), strings.Compare(a.Role, b.Role))
	})
}

func write(ctx context.Context, p *record, isNew bool) error {
	tenancy.Changed(ctx)
	var err error
	if isNew {
		err = tenancy.DB(ctx).Create(p).Error
	} else {
		err = tenancy.DB(ctx).Model(p).Select("*").Updates(p).Error
	}
	if err != nil {
		return err
	}
	if err := tenancy.DB(ctx).Where("provider_id = ?", p.ID).Delete(&providerRole{}).Error; err != nil || len(p.grants) == 0 {
		return err
	}
	return tenancy.DB(ctx).Create(&p.grants).Error
}
