package outbox

import (
	"context"
	"time"

	"realmgate/internal/problem"
	"realmgate/internal/ratelimit"
	"realmgate/internal/web"
	"realmgate/rbac"
	"realmgate/realms/quotas"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

// Each node counts these for itself.
const (
	perRecipientAndHour = 60
	testsPerHour        = 20
	boundedKeys         = 10_000
)

func (s *Service) takeHourly(ctx context.Context, subject string, most int) error {
	return s.counts.Take(tenancy.Current(ctx).ID+" "+subject, ratelimit.Rule{Max: most, WindowSeconds: 3600}, tenancy.Now(ctx))
}

// refusable reports whether a mail that may not go out should fail its caller. A notice must not
// stop the change that it tells of, and a refusal would tell a visitor that an account exists.
func refusable(ctx context.Context, kind Kind) bool {
	return kind != Notice && (rbac.From(ctx) != nil || web.From(ctx).ID == "")
}

// admit reports whether the recipient may have another mail. Notices are counted apart from links,
// so that asking for links can't keep a warning from the owner of an account.
func (s *Service) admit(ctx context.Context, kind Kind, to string) (bool, error) {
	if tenancy.Rehearsing(ctx) {
		return true, nil
	}
	err := s.takeHourly(ctx, string(kind)+" "+recipientKey(to), perRecipientAndHour)
	if err != nil && !refusable(ctx, kind) {
		return false, nil
	}
	return err == nil, err
}

// withinQuota has take run as the open transaction commits, if the realm's mail is counted.
// The operator's own mails, such as an admin's way back in, are not.
func withinQuota(ctx context.Context, take func(context.Context) error) error {
	if limited, err := quotas.LimitsMail(ctx); err != nil || !limited || audit.ActorOf(ctx).Type == audit.Operator {
		return err
	}
	return tenancy.BeforeCommit(ctx, func(ctx context.Context) error {
		if err := audit.Hold(ctx); err != nil {
			return err
		}
		return take(ctx)
	})
}

// charge counts a queued mail. Beyond the quota, one that can't be refused waits for
// the next day if it is still worth delivering then, and otherwise shows as failed.
func charge(ctx context.Context, row queued, kind Kind) error {
	mayRefuse := refusable(ctx, kind)
	return withinQuota(ctx, func(ctx context.Context) error {
		const reason = "The realm's quota of mails for the day was used up."
		err := quotas.TakeMail(ctx, row.DueAt)
		if mayRefuse || !problem.HasCode(err, quotas.Code) {
			return err
		}
		tomorrow := row.DueAt.Truncate(24 * time.Hour).Add(24 * time.Hour)
		if tomorrow.Before(row.ExpiresAt) {
			if err = quotas.TakeMail(ctx, tomorrow); err == nil {
				return postpone(ctx, row, tomorrow, reason)
			}
		}
		if !problem.HasCode(err, quotas.Code) {
			return err
		}
		row.Sealed = nil // an admin's retry would get past the quota
		return settle(ctx, row, outcome{Failed, reason})
	})
}

func postpone(ctx context.Context, row queued, until time.Time, reason string) error {
	if err := tenancy.DB(ctx).Model(&queued{ID: row.ID}).Update("due_at", until).Error; err != nil {
		return err
	}
	// With an attempt that the queue does not have, a retry leaves its time alone.
	return tenancy.DB(ctx).Model(&logged{}).Where("outbox_id = ?", row.ID).Updates(logged{LastError: reason, Attempts: 1}).Error
}

// admitTest counts a test mail, which goes past the queue.
func (s *Service) admitTest(ctx context.Context) error {
	if err := s.takeHourly(ctx, "tests", testsPerHour); err != nil {
		return err
	}
	return withinQuota(ctx, func(ctx context.Context) error { return quotas.TakeMail(ctx, tenancy.Now(ctx)) })
}
