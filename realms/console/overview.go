package console

import (
	"context"

	"realmgate/internal/hostsfile"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/realms/outbox"
	"realmgate/realms/quotas"
	"realmgate/tenancy/audit"
)

const chartDays = 14

// Count is how many of something the realm has.
type Count struct {
	Name  string
	Value int64
	Path  string `doc:"The page that lists them."`
	Icon  string `json:"-"`
}

// Counter is a Count with the way to take it.
type Counter struct {
	Count
	Needs rbac.Permission
	Take  func(context.Context) (int64, error)
}

// Overview is the realm in figures. It holds only what the caller may read.
type Overview struct {
	Counts  []Count     `nullable:"false"`
	SignIns []audit.Day `nullable:"false" doc:"The last 14 days, in UTC."`
}

// Overview returns the realm's figures.
func (s *Service) Overview(ctx context.Context) (o Overview, err error) {
	o = Overview{Counts: []Count{}, SignIns: []audit.Day{}}
	for _, counter := range s.counters {
		if !rbac.Can(ctx, counter.Needs) {
			continue
		}
		if counter.Value, err = counter.Take(ctx); err != nil {
			return o, err
		}
		o.Counts = append(o.Counts, counter.Count)
	}
	if rbac.Can(ctx, rbac.SessionRead) || rbac.Can(ctx, rbac.AuditRead) {
		o.SignIns, err = audit.Daily(ctx, chartDays, "security.login")
	}
	return o, err
}

func (s *Service) showOverview(ctx context.Context, v *routes.Visit) error {
	data := struct {
		Onboarding
		Overview
		Total                      audit.Day
		Undelivered                outbox.Alert
		Quotas                     []quotas.Use
		Hosts                      struct{ Title, Command string }
		MayAddClient, MaySeeQuotas bool
	}{MaySeeQuotas: rbac.Can(ctx, rbac.SettingsRead), MayAddClient: rbac.Can(ctx, rbac.ClientWrite)}
	var err error
	if data.Onboarding, err = s.Onboarding(ctx); err != nil {
		return err
	}
	data.Hosts.Title, data.Hosts.Command = hostsfile.Title, hostsfile.Command(data.Issuer)
	if data.Overview, err = s.Overview(ctx); err != nil {
		return err
	}
	if data.Undelivered, err = outbox.AlertFor(ctx, ""); err != nil {
		return err
	}
	if s.quotas != nil {
		if data.Quotas, err = s.quotas.Warnings(ctx); err != nil {
			return err
		}
	}
	for _, day := range data.SignIns {
		data.Total.Succeeded += day.Succeeded
		data.Total.Failed += day.Failed
	}
	return v.Render("console/overview", data)
}
