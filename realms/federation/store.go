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
	matches := text.Matcher(q.Q)
	all = slices.DeleteFunc(all, func(p Provider) bool { return !matches(append([]string{p.Name, p.Slug, p.Issuer}, p.Domains...)...) })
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

// Public lists the OpenID Connect providers that are on.
func (s *Service) Public(ctx context.Context) ([]PublicProvider, error) {
	on, err := s.where(ctx, func(p *record) bool { return p.Enabled && p.Kind == KindOIDC })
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
	return checkUnchanged(ctx, p)
}

func checkUnchanged(ctx context.Context, p *record) error {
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
	var roles, groups []struct{ ProviderID, Value, ID, Name string }
	db := tenancy.DB(ctx)
	if err := db.Raw("SELECT provider_id, value, id, name FROM provider_roles JOIN roles ON id = role_id").Scan(&roles).Error; err != nil {
		return nil, err
	}
	if err := db.Raw("SELECT provider_id, value, id, name FROM provider_groups JOIN groups ON id = " +
		"group_id").Scan(&groups).Error; err != nil {
		return nil, err
	}
	for _, p := range all {
		p.RoleMappings, p.GroupMappings = []RoleMapping{}, []GroupMapping{}
		for _, row := range roles {
			if row.ProviderID == p.ID {
				p.roles, p.RoleMappings = append(p.roles, providerRole{p.ID, row.Value, row.ID}),
					append(p.RoleMappings, RoleMapping{row.Value, row.Name})
			}
		}
		for _, row := range groups {
			if row.ProviderID == p.ID {
				p.groups = append(p.groups, providerGroup{p.ID, row.Value, row.ID})
				p.GroupMappings = append(p.GroupMappings, GroupMapping{row.Value, row.Name})
			}
		}
		p.sortMappings()
	}
	slices.SortFunc(all, func(a, b *record) int { return strings.Compare(a.Slug, b.Slug) })
	return all, nil
}

func (p *record) sortMappings() {
	slices.SortFunc(p.RoleMappings, func(a, b RoleMapping) int {
		return cmp.Or(strings.Compare(a.Value, b.Value), strings.Compare(a.Role, b.Role))
	})
	slices.SortFunc(p.GroupMappings, func(a, b GroupMapping) int {
		return cmp.Or(strings.Compare(a.Value, b.Value), strings.Compare(a.Group, b.Group))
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
	if err := replaceMappings(ctx, p, p.roles); err != nil {
		return err
	}
	return replaceMappings(ctx, p, p.groups)
}

func replaceMappings[T providerRole | providerGroup](ctx context.Context, p *record, rows []T) error {
	if err := tenancy.DB(ctx).Where("provider_id = ?", p.ID).Delete(new(T)).Error; err != nil || len(rows) == 0 {
		return err
	}
	return tenancy.DB(ctx).Create(&rows).Error
}
