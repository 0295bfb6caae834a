// Package selfservice is what people do for themselves before they can sign in:
// get a new password by mail or by recovery code, sign in by a mailed link,
// register, and verify an email.
//
// An answer to a request for mail never depends on whether the account exists.
// Opening a link shows a form and spends nothing; only the post does.
package selfservice

import (
	"context"
	"errors"

	"realmgate/internal/problem"
	"realmgate/internal/ratelimit"
	"realmgate/internal/secret"
	"realmgate/internal/text"
	"realmgate/realms/admission"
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

// NewService returns a Service.
func NewService(config Config) *Service { return &Service{config} }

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

// mailTo runs send for the account with a name, if a link of that kind leads into it.
// Either way it audits the request and answers the same.
func (s *Service) mailTo(ctx context.Context, action, name string, by admission.Method,
	send func(context.Context, *users.User) error) error {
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
	// A lock may be over by the time that the link is used.
	switch err := s.Login.Admission.Allows(ctx, user.ID, admission.Way{Method: by}); {
	case err == nil || errors.Is(err, admission.ErrLocked):
		entry.Outcome = audit.Success
	case !admission.Refused(err):
		return err
	case user.ID == "":
		entry.Reason = "unknown-user"
	case errors.Is(err, admission.ErrCredentials):
		entry.Reason = "disabled"
	case user.Email == "":
		entry.Reason = "no-email"
	default:
		entry.Reason = "not-eligible"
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
