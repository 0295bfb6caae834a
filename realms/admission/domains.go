package admission

import (
	"context"
	"slices"
	"time"

	"gorm.io/gorm/clause"

	"realmgate/internal/problem"
	"realmgate/rbac"
	"realmgate/tenancy"
)

// arrivalMemory outlasts every access token, which lives a day at most.
const arrivalMemory = 48 * time.Hour

type domainArrival struct {
	Name      string `gorm:"primaryKey"`
	AddedAt   time.Time
	ExpiresAt time.Time
}

func loadArrivals(ctx context.Context) (all []domainArrival, err error) {
	err = tenancy.DB(ctx).Find(&all).Error
	return all, err
}

// DomainAdded returns when one of the realm's domains was last added, or the zero time if that was long
// ago. What was issued on it before then ended when it was removed, and stays so. It costs no SQL.
func (s *Service) DomainAdded(ctx context.Context, domain string) (time.Time, error) {
	all, err := s.arrivals.Get(ctx)
	if i := slices.IndexFunc(all, func(a domainArrival) bool { return a.Name == domain }); i >= 0 {
		return all[i].AddedAt, nil
	}
	return time.Time{}, err
}

// AddDomains readies the realm for those of the domains that it does not have yet. Call it
// before the registry gets them.
func AddDomains(ctx context.Context, domains []string) error {
	var arrivals []domainArrival
	for _, name := range domains {
		if now := tenancy.Now(ctx); !slices.Contains(tenancy.Current(ctx).Domains, name) {
			arrivals = append(arrivals, domainArrival{name, now, now.Add(arrivalMemory)})
		}
	}
	if len(arrivals) == 0 {
		return nil
	}
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		tenancy.Changed(ctx)
		return tenancy.DB(ctx).Clauses(clause.OnConflict{UpdateAll: true}).Create(&arrivals).Error
	})
}

type hostsKey struct{}

// hostsOf returns the realm's domains, or those that KeepAdminOn is trying.
func hostsOf(ctx context.Context) []string {
	if tried, ok := ctx.Value(hostsKey{}).(*[]string); ok {
		return *tried
	}
	return tenancy.Current(ctx).Domains
}

// KeepAdminOn applies the last-admin rule to a change of the realm's domains to these. It changes nothing.
func (s *Service) KeepAdminOn(ctx context.Context, domains []string) error {
	hosts := tenancy.Current(ctx).Domains
	if !slices.ContainsFunc(hosts, func(host string) bool { return !slices.Contains(domains, host) }) {
		return nil
	}
	err := s.config.RBAC.KeepAdmin(context.WithValue(ctx, hostsKey{}, &hosts), func(context.Context, *rbac.Policy) error {
		hosts = domains
		return nil
	})
	if Refused(err) {
		return problem.Conflict("User.LastAdmin", "The realm's admins could no longer sign in: their passkeys work only on a domain that "+
			"this removes. Have one add an authenticator app or create recovery codes first, or deactivate the realm for the change.").On("Domains")
	}
	return err
}
