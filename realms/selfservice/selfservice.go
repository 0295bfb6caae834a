// Package selfservice is what people do for themselves before they can sign in:
// get a new password by mail or by recovery code, sign in by a mailed link,
// register, and verify an email.
//
// An answer to a request for mail never depends on whether the account exists.
// Opening a link shows a form and spends nothing; only the post does.
package selfservice

import (
	"context"

	"realmgate/internal/problem"
	"realmgate/internal/ratelimit"
	"realmgate/internal/secret"
	"realmgate/internal/text"
	"realmgate/realms/invites"
	"realmgate/realms/limits"
	"realmgate/realms/login"
	"realmgate/realms/login/policy"
	"realmgate/realms/mfa"
	"realmgate/realms/outbox"
	"realmgate/realms/settings"
	"realmgate/realms/users"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const maxNameLength = 254

var errNoMail = problem.Conflict("Mail.NotConfigured", "This realm can't send mail. Ask one of its admins for help.")

// Config is what a Service needs.
type Config struct {
	Users    *users.Service
	Login    *login.Service
	Invites  *invites.Service
	Factors  *mfa.Service
	Policy   *policy.Service
	Limits   *limits.Service
	Outbox   *outbox.Service
	Settings *settings.Service
}

// Service serves the current realm's visitors.
type Service struct{ Config }

// NewService returns a Service. A user's links end with their other credentials,
// and when their email or password changes.
func NewService(config Config) *Service {
	void := func(ctx context.Context, userID string) error {
		return tenancy.DB(ctx).Where("user_id = ?", userID).Delete(&link{}).Error
	}
	config.Users.OnCredentialChange(void)
	config.Users.OnRevoke(func(ctx context.Context, userID string, _ users.Cause) error { return void(ctx, userID) })
	return &Service{config}
}

// mayMail counts a request for mail to a name. All of them count, since none can be
// seen to fail, and each one lands in somebody's inbox.
func (s *Service) mayMail(ctx context.Context, name string) error {
	switch enabled, err := s.Outbox.Enabled(ctx); {
	case err != nil:
		return err
	case !enabled:
		return errNoMail
	}
	address := limits.ByAddress(ctx, limits.MailPerAddress)
	recipient := limits.Key{Limit: limits.PasswordRecovery, Subject: "mail " + secret.Hash(text.Fold(name))}
	if err := s.Limits.Check(ctx, address, recipient); err != nil {
		return err
	}
	return s.Limits.Fail(ctx, address, recipient)
}

// mailTo runs send for the account with a name, unless unfit gives a reason not to.
// Either way it audits the request and answers the same.
func (s *Service) mailTo(ctx context.Context, action, name string, unfit func(*users.User) bool, send func(context.Context, *users.User) error) error {
	defer ratelimit.Floor(ctx, login.LeastTime)()
	if err := text.RequiredLine("UserName", "User name or email", &name, maxNameLength); err != nil {
		return err
	}
	if err := s.mayMail(ctx, name); err != nil {
		return err
	}
	user, err := s.Login.Find(ctx, name)
	if err != nil {
		return err
	}
	entry := audit.Entry{Action: action, Target: user.Target(), Outcome: audit.Failure}
	switch {
	case user.ID == "":
		entry.Reason = "unknown-user"
	case !user.Active:
		entry.Reason = "disabled"
	case user.Email == "":
		entry.Reason = "no-email"
	case unfit(user):
		entry.Reason = "not-eligible"
	default:
		entry.Outcome = audit.Success
	}
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		if entry.Outcome == audit.Success {
			if err := send(ctx, user); err != nil {
				return err
			}
		}
		return audit.Record(ctx, entry)
	})
}
