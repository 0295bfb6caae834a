package realms

import (
	"context"
	"slices"

	"realmgate/internal/problem"
	"realmgate/rbac"
	"realmgate/realms/quotas"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

// Patch changes the fields that it names.
type Patch struct {
	Slug          *string `doc:"Can't change."`
	DisplayName   *string
	Description   *string
	Domains       *[]string `doc:"Replaces the list."`
	PrimaryDomain *string   `doc:"One of the domains. Mailed links use it."`
	IsActive      *bool
	Metadata      *map[string]string `doc:"Replaces all of it."`
	Blueprint     *string            `doc:"Applies its latest version, or if empty detaches it. Needs control-plane:blueprint:write too."`
	Quotas        *quotas.Patch      `doc:"Changes those that it names. 0 is no limit, and -1 leaves one to the blueprint or the default."`
}

// Update changes a realm. Deactivating it keeps all of its data.
func (s *Service) Update(ctx context.Context, slug string, patch Patch) (Realm, error) {
	if patch.Blueprint != nil {
		was, err := s.store.Find(ctx, slug)
		if err != nil {
			return Realm{}, err
		}
		if was.Blueprint != *patch.Blueprint {
			return s.reassign(ctx, was, *patch.Blueprint, patch.edit())
		}
	}
	return s.change(ctx, slug, patch.edit())
}

func (patch Patch) edit() func(*tenancy.Realm) error {
	return func(realm *tenancy.Realm) error {
		if patch.Slug != nil && *patch.Slug != realm.Slug {
			return problem.Invalid("Realm.SlugImmutable", "A realm's slug can't change. Change its display name or domains instead.").On("Slug")
		}
		if patch.DisplayName != nil {
			realm.DisplayName = *patch.DisplayName
		}
		if patch.Description != nil {
			realm.Description = *patch.Description
		}
		if patch.IsActive != nil {
			realm.Active = *patch.IsActive
		}
		var err error
		if patch.Domains != nil {
			err = SetDomains(realm, *patch.Domains)
		}
		if patch.PrimaryDomain != nil && err == nil {
			err = setPrimary(realm, *patch.PrimaryDomain)
		}
		if patch.Metadata != nil && err == nil {
			err = setMetadata(realm, *patch.Metadata)
		}
		if patch.Quotas != nil && err == nil {
			err = quotas.Set(realm, *patch.Quotas)
		}
		return problem.Join(cleanNames(realm), err)
	}
}

// AddDomain gives a realm one more domain. Repeating it changes nothing.
func (s *Service) AddDomain(ctx context.Context, slug, domain string) (Realm, error) {
	return s.change(ctx, slug, func(realm *tenancy.Realm) error {
		if _, err := normalize("Domains", domain); err != nil {
			return err
		}
		return SetDomains(realm, append(slices.Clone(realm.Domains), domain))
	})
}

// RemoveDomain takes a domain from a realm, unless it is the last.
func (s *Service) RemoveDomain(ctx context.Context, slug, domain string) (Realm, error) {
	return s.change(ctx, slug, func(realm *tenancy.Realm) error {
		name, err := ownDomain(realm, "Domains", domain)
		if err != nil {
			return err
		}
		return SetDomains(realm, slices.DeleteFunc(slices.Clone(realm.Domains), func(d string) bool { return d == name }))
	})
}

func (s *Service) change(ctx context.Context, slug string, edit func(*tenancy.Realm) error) (changed Realm, err error) {
	if err := rbac.Require(ctx, rbac.RealmWrite); err != nil {
		return Realm{}, err
	}
	if err := s.store.CheckCurrent(ctx, slug); err != nil {
		return Realm{}, err
	}
	if err := s.readyFor(ctx, slug, edit); err != nil {
		return Realm{}, err
	}
	var before, after *tenancy.Realm
	err = tenancy.Tx(ctx, func(ctx context.Context) (err error) {
		if err := audit.Hold(ctx); err != nil {
			return err
		}
		if before, after, err = s.store.Update(ctx, slug, edit); err != nil {
			return err
		}
		if err := mayChange(ctx, before, after); err != nil {
			return err
		}
		if err := checkUpgraded(ctx, before, after); err != nil {
			return err
		}
		action := "realm.update"
		switch {
		case before.Active && !after.Active:
			action = "realm.deactivate"
		case after.Active && !before.Active:
			action = "realm.reactivate"
		}
		changed = describe(after)
		return audit.Record(ctx, audit.Entry{Action: action, Target: target(after), Changes: audit.Diff(new(describe(before)), &changed)})
	})
	if err == nil && s.refills(before, after) {
		changed.Secrets = s.blueprints.Refill(ctx, after)
	}
	return changed, err
}
