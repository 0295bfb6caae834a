package federation

import (
	"context"
	"time"

	"realmgate/rbac"
	"realmgate/realms/federation/internal/connector"
	"realmgate/realms/outbox"
	"realmgate/templates"
	"realmgate/tenancy"
)

const (
	day = 24 * time.Hour
	// mostAlerted bounds the recipients of an alert.
	mostAlerted = 20
)

// alert is trouble with a provider that no failing sign-in would bring to light.
type alert struct {
	code, subject, what string
	// every is the least time between two alerts with one code for one provider.
	every time.Duration
}

// alertStopped is for a sync that is held or has failed.
func (s *Service) alertStopped(ctx context.Context, p *record, run *syncRun) error {
	return s.alertAdmins(ctx, p, alert{run.Code, "A directory's sync has stopped",
		"The sync of " + p.Name + " has stopped, so nobody who has left is disabled. " + run.cause(), day})
}

// alertWarning is for a warning of a connector.
func (s *Service) alertWarning(ctx context.Context, p *record, reason connector.Reason) error {
	return s.alertAdmins(ctx, p, alert{string(reason), "Sign-in through a provider is about to fail",
		"About " + p.Name + ": " + connector.Detail(reason), 7 * day})
}

func (s *Service) alertAdmins(ctx context.Context, p *record, a alert) error {
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		now := tenancy.Now(ctx)
		due := tenancy.DB(ctx).Exec(`INSERT INTO spent_ids (id, expires_at) VALUES (?, ?)
			ON CONFLICT (id) DO UPDATE SET expires_at = excluded.expires_at WHERE spent_ids.expires_at <= ?`,
			"alert:"+p.ID+" "+a.code, now.Add(a.every), now)
		if due.Error != nil || due.RowsAffected == 0 {
			return due.Error
		}
		policy, err := s.RBAC.Policy(ctx)
		if err != nil {
			return err
		}
		admins := outbox.Admins{Holding: policy.Reach(func(role *rbac.Role) bool { return role.Name == rbac.Admin }), Most: mostAlerted}
		mail := templates.Mail{
			Subject: a.subject, Heading: a.subject, Paragraphs: []string{a.what, fixFor(a.code)}, Footnote: "See Providers in the console.",
		}
		_, err = s.Outbox.TellAdmins(ctx, admins, mail, now.Add(a.every))
		return err
	})
}
