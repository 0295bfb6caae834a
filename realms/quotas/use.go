package quotas

import (
	"context"
	"slices"
	"strings"

	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/tenancy"
)

// nearPercent is the use from which admins are warned.
const nearPercent = 80

// Use is how much of one quota a realm has used.
type Use struct {
	Name  Name   `enum:"Users,Clients,Groups,Roles,Apps,MailsPerDay,TokensPerMinute,StorageBytes"`
	Limit int64  `doc:"0 is no limit."`
	Used  int64  `doc:"Mails and tokens are counted only while they have a limit."`
	State string `enum:"ok,near,reached" doc:"It is near from 80%."`
	Label string `json:"-"`
}

// InBytes reports whether the figures are a size.
func (u Use) InBytes() bool { return u.Name == storageBytes }

// Uncounted reports whether Used says nothing.
func (u Use) Uncounted() bool {
	return u.Limit == 0 && (u.Name == mailsPerDay || u.Name == tokensPerMinute)
}

// Report is a realm's use of each quota.
type Report struct {
	Quotas []Use `nullable:"false"`
}

// Report returns the current realm's use of each quota.
func (s *Service) Report(ctx context.Context) (Report, error) {
	uses, err := s.measure(ctx, true)
	return Report{uses}, err
}

// Warnings returns the quotas that are nearly or wholly used up.
func (s *Service) Warnings(ctx context.Context) ([]Use, error) {
	uses, err := s.measure(ctx, false)
	return slices.DeleteFunc(uses, func(u Use) bool { return u.State == "ok" }), err
}

func (s *Service) measure(ctx context.Context, unlimitedToo bool) (uses []Use, err error) {
	q, err := current(ctx)
	if err != nil {
		return nil, err
	}
	for _, f := range fields(&q, &Patch{}) {
		use := Use{Name: f.name, Label: f.label, Limit: *f.value, State: "ok"}
		if use.Limit == 0 && !unlimitedToo {
			continue
		}
		if use.Used, err = s.used(ctx, f.name); err != nil {
			return nil, err
		}
		switch {
		case use.Limit == 0:
		case use.Used >= use.Limit:
			use.State = "reached"
		case use.Used*100 >= use.Limit*nearPercent:
			use.State = "near"
		}
		uses = append(uses, use)
	}
	return uses, nil
}

func (s *Service) used(ctx context.Context, name Name) (int64, error) {
	id := counterID("used", tokensPerMinute, 0)
	switch name {
	case storageBytes:
		return s.storage(ctx)
	case mailsPerDay:
		id, _ = mailsOn(tenancy.Now(ctx))
	case tokensPerMinute:
	default:
		return count(ctx, strings.ToLower(string(name)))
	}
	c, err := readSince(ctx, id, tenancy.Now(ctx))
	return c.Hits, err
}

// Mount adds the route and the page with which a realm's admins see their use.
func (s *Service) Mount(r *routes.Router) {
	routes.API(r, routes.Get("/api/admin/quotas", "quota.read", routes.Needs(rbac.SettingsRead)).Doc("Get the realm's quotas and their use"),
		func(ctx context.Context, _ *routes.None) (Report, error) { return s.Report(ctx) })
	r.Page(routes.Get("/admin/quotas", "quota.read", routes.Needs(rbac.SettingsRead)).InNav(routes.Realm, 40, "Quotas", "chart"),
		func(ctx context.Context, v *routes.Visit) error {
			report, err := s.Report(ctx)
			if err != nil {
				return err
			}
			return v.Render("quotas/use", report)
		})
}
