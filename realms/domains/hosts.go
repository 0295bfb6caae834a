package domains

import (
	"context"
	"slices"

	"realmgate/internal/hostname"
	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/rbac"
	"realmgate/realms/admission"
	"realmgate/realms/fleet/events"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const primaryAction = "domain.make_primary"

// addressing is the part of a realm's entry that this package changes.
type addressing struct {
	Domains       []string
	PrimaryDomain string
}

// readdress changes the realm's entry together with the open transaction, and tells the control plane.
func (s *Service) readdress(ctx context.Context, edit func(*tenancy.Realm) error) ([]audit.Change, error) {
	if err := audit.Hold(ctx); err != nil {
		return nil, err
	}
	before, after, err := s.store.Update(ctx, tenancy.Current(ctx).Slug, edit)
	if err != nil {
		return nil, err
	}
	changes := audit.Diff(&addressing{before.Domains, before.PrimaryDomain}, &addressing{after.Domains, after.PrimaryDomain})
	if len(changes) == 0 {
		return nil, nil
	}
	return changes, events.Raise(ctx, events.RealmChanged, changes)
}

// addHost leaves the primary domain alone, even a local one: changing that takes a warning.
func (s *Service) addHost(ctx context.Context, name string) error {
	if err := admission.AddDomains(ctx, []string{name}); err != nil {
		return err
	}
	_, err := s.readdress(ctx, func(realm *tenancy.Realm) error {
		if !slices.Contains(realm.Domains, name) {
			realm.Domains = append(realm.Domains, name)
		}
		return nil
	})
	return err
}

func (s *Service) removeHost(ctx context.Context, name string) error {
	if err := requireEverything(ctx, "remove a host, since every app that uses it stops working"); err != nil {
		return err
	}
	if err := s.admission.KeepAdminOn(ctx, without(tenancy.Current(ctx).Domains, name)); err != nil {
		return err
	}
	_, err := s.readdress(ctx, func(realm *tenancy.Realm) error {
		if realm.PrimaryDomain == name {
			return problem.Conflict("Domain.IsPrimary", "%s is the primary domain. Make another one primary first.", name)
		}
		realm.Domains = without(realm.Domains, name)
		return nil
	})
	return err
}

// withdrawHost also takes the primary domain, or mailed links would lead to its new owner.
func (s *Service) withdrawHost(ctx context.Context, name string) error {
	_, err := s.readdress(ctx, func(realm *tenancy.Realm) error {
		if realm.Domains = without(realm.Domains, name); len(realm.Domains) == 0 {
			realm.Domains = []string{s.spareHost(realm)}
		}
		if realm.PrimaryDomain == name {
			realm.PrimaryDomain = firstPublic(realm.Domains)
		}
		return nil
	})
	return err
}

// GivenHost returns the primary domain of the context's realm, or if the tenant added that
// one, a host that the operator gave it. What is locked must not lead where the tenant chooses.
func GivenHost(ctx context.Context) (string, error) {
	var own []string
	err := tenancy.DB(ctx).Model(&Domain{}).Where("purpose = ? AND state = ?", Host, Proved).Pluck("name", &own).Error
	realm := tenancy.Current(ctx)
	given := slices.DeleteFunc(slices.Clone(realm.Domains), func(host string) bool { return slices.Contains(own, host) })
	if len(given) == 0 || slices.Contains(given, realm.PrimaryDomain) {
		return realm.PrimaryDomain, err
	}
	return firstPublic(given), err
}

// firstPublic returns the first host if all are local.
func firstPublic(hosts []string) string {
	return hosts[max(slices.IndexFunc(hosts, func(host string) bool { return !hostname.IsLocal(host) }), 0)]
}

func without(hosts []string, name string) []string {
	return slices.DeleteFunc(slices.Clone(hosts), func(host string) bool { return host == name })
}

func (s *Service) spareHost(realm *tenancy.Realm) string {
	if usual := realm.Slug + "." + s.store.Settings.BaseDomain; !s.store.OwnsHost(usual) {
		return usual
	}
	return realm.ID + "." + s.store.Settings.BaseDomain
}

func requireEverything(ctx context.Context, what string) error {
	if rbac.RequireHeld(ctx, rbac.Registered(tenancy.Current(ctx))) != nil {
		return problem.Forbidden("Auth.Escalation", "Only an admin who holds every permission can %s.", what)
	}
	return rbac.RequireRecentSignIn(ctx)
}

// PrimaryChange is what making a host the primary domain does.
type PrimaryChange struct {
	Name          string
	Issuer        string `doc:"Where mailed links will lead, and the iss of webhook calls."`
	CurrentIssuer string `doc:"It goes on working for the apps that use it."`
	Passkeys      int64  `doc:"How many passkeys work only on the current primary domain."`
}

// PreviewPrimary says what MakePrimary would do. The name may be any of the realm's hosts.
func (s *Service) PreviewPrimary(ctx context.Context, typed string) (change PrimaryChange, err error) {
	realm := s.current(ctx)
	if change.Name, err = hostOf(realm, typed); err != nil {
		return change, err
	}
	change.Issuer, change.CurrentIssuer = s.store.Settings.Public.Origin(change.Name), s.store.Settings.Public.Origin(realm.PrimaryDomain)
	err = tenancy.DB(ctx).Table("factors").Where("domain = ?", realm.PrimaryDomain).Count(&change.Passkeys).Error
	return change, err
}

func hostOf(realm *tenancy.Realm, typed string) (string, error) {
	name, _ := hostname.Normalize(typed)
	if !slices.Contains(realm.Domains, name) {
		return "", problem.NotFound("Domain.NotFound", "This realm does not answer on %q. Add the host and prove it first.",
			text.Clip(typed, 100))
	}
	return name, nil
}

// MakePrimary chooses the host that mailed links lead to.
func (s *Service) MakePrimary(ctx context.Context, typed string) error {
	if err := s.mayClaim(ctx); err != nil {
		return err
	}
	if err := requireEverything(ctx, "change the primary domain, since password reset links lead to it"); err != nil {
		return err
	}
	if err := s.store.CheckCurrent(ctx, tenancy.Current(ctx).Slug); err != nil {
		return err
	}
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := tenancy.Lock(ctx); err != nil {
			return err
		}
		var name string
		changes, err := s.readdress(ctx, func(realm *tenancy.Realm) (err error) {
			name, err = hostOf(realm, typed)
			realm.PrimaryDomain = name
			return err
		})
		if err != nil {
			return err
		}
		return audit.Record(ctx, audit.Entry{Action: primaryAction, Target: target(name), Changes: changes})
	})
}
