package account

import (
	"context"
	"net/http"
	"time"

	"realmgate/internal/problem"
	"realmgate/internal/secret"
	"realmgate/internal/text"
	"realmgate/rbac"
	"realmgate/realms/admission"
	"realmgate/realms/outbox"
	"realmgate/realms/users"
	"realmgate/templates"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const (
	confirmPage  = "/account/email/confirm"
	linkLifetime = 24 * time.Hour
	// requestsPerHour keeps an account from being used to flood a mailbox.
	requestsPerHour = 5
)

var errLink = problem.Invalid("EmailChange.LinkInvalid", "This link has expired, was already used, or a newer one replaced it. Ask for a new one on your account page.")

type emailChange struct {
	TokenHash string `gorm:"primaryKey"`
	UserID    string
	Email     string
	Pending   bool
	// Ceiling is that of the session that asked.
	Ceiling   rbac.Ceiling
	CreatedAt time.Time
	ExpiresAt time.Time
}

// EmailRequest is what a person sends to get another email.
type EmailRequest struct {
	Email           string `required:"true"`
	CurrentPassword string `doc:"An account without a password needs a recent sign-in instead."`
}

// RequestEmailChange mails a link to the new address, which counts only once the
// link is used. The answer does not tell whether another account has the address.
func (s *Service) RequestEmailChange(ctx context.Context, r EmailRequest) error {
	proved, err := s.mayChangeEmail(ctx, &r)
	if err != nil {
		return err
	}
	token, now := secret.New(), tenancy.Now(ctx)
	change := emailChange{
		TokenHash: secret.Hash(token), UserID: proved.ID, Email: r.Email, Pending: true, Ceiling: rbac.From(ctx).Ceiling,
		CreatedAt: now, ExpiresAt: now.Add(linkLifetime),
	}
	return s.locked(ctx, func(ctx context.Context, user *users.User) error {
		if user.PasswordHash != proved.PasswordHash || !user.Active {
			return errWrongPassword
		}
		if err := change.store(ctx); err != nil {
			return err
		}
		err := s.Outbox.Queue(outbox.ForUser(ctx, user.ID), r.Email, templates.Mail{
			Subject: "Confirm your email address", Heading: "Confirm your email address",
			Paragraphs:  []string{"The account " + user.UserName + " is to use this address from now on."},
			ActionLabel: "Confirm this address", ActionURL: tenancy.PrimaryOrigin(ctx) + confirmPage + "?token=" + token,
			Footnote: "The link works once, within 24 hours. If you did not ask for it, ignore this mail.",
		}, change.ExpiresAt)
		if err != nil {
			return err
		}
		return audit.Record(ctx, audit.Entry{Action: "account.request_email", Target: user.Target(), Changes: audit.Diff(nil, &struct{ PendingEmail string }{r.Email})})
	})
}

func (s *Service) mayChangeEmail(ctx context.Context, r *EmailRequest) (*users.User, error) {
	if err := text.Email("Email", &r.Email); err != nil {
		return nil, err
	}
	user, err := s.caller(ctx)
	if err != nil {
		return nil, err
	}
	wanted := user.Profile
	wanted.Email = r.Email
	if err := s.Users.RequireOwnProfile(ctx, user, wanted); err != nil {
		return nil, err
	}
	switch enabled, err := s.Outbox.Enabled(ctx); {
	case err != nil:
		return nil, err
	case !enabled:
		return nil, problem.Conflict("Mail.NotConfigured", "No mail can be sent from here, so an address can't be confirmed. Ask an admin to change it.")
	case rbac.From(ctx).Limited:
		return nil, admission.ErrLimited
	case r.Email == user.Email && user.EmailVerified && user.EmailCeiling == nil:
		return nil, problem.Invalid("Request.Invalid", "This is your email already.").On("Email")
	case user.PasswordHash == "":
		return user, rbac.RequireRecentSignIn(ctx)
	}
	return user, s.checkPassword(ctx, user, r.CurrentPassword)
}

func (c *emailChange) store(ctx context.Context) error {
	var recent []time.Time
	err := tenancy.DB(ctx).Model(&emailChange{}).Where("user_id = ? AND created_at > ?", c.UserID, c.CreatedAt.Add(-time.Hour)).
		Order("created_at").Pluck("created_at", &recent).Error
	if err != nil {
		return err
	}
	if len(recent) >= requestsPerHour {
		refusal := problem.New(http.StatusTooManyRequests, "EmailChange.TooMany", "You asked for %d links within an hour. Use the newest, or try again later.", len(recent))
		refusal.RetryAfter = recent[0].Add(time.Hour).Sub(c.CreatedAt)
		return refusal
	}
	if err := voidEmailChanges(ctx, c.UserID); err != nil {
		return err
	}
	return tenancy.DB(ctx).Create(c).Error
}

// CancelEmailChange voids the caller's pending change, if any.
func (s *Service) CancelEmailChange(ctx context.Context) error {
	return s.locked(ctx, func(ctx context.Context, user *users.User) error {
		if err := voidEmailChanges(ctx, user.ID); err != nil {
			return err
		}
		return audit.Record(ctx, audit.Entry{Action: "account.cancel_email", Target: user.Target()})
	})
}

// ConfirmEmail spends a link and tells the old address. It needs no session, since
// mail is often read on another device, and it gives none.
func (s *Service) ConfirmEmail(ctx context.Context, token string) error {
	if _, err := openChange(ctx, token); err != nil { // so that a stranger can't take the lock
		return err
	}
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := tenancy.Lock(ctx); err != nil {
			return err
		}
		change, err := openChange(ctx, token)
		if err != nil {
			return err
		}
		user, err := s.Users.Get(ctx, change.UserID)
		if err != nil {
			return err
		}
		if err := voidEmailChanges(ctx, user.ID); err != nil {
			return err
		}
		if err := s.readdress(ctx, user, change.Email); err != nil {
			return err
		}
		if err := tenancy.Publish(ctx, users.EmailProof{UserID: user.ID, Email: change.Email}); err != nil {
			return err
		}
		return admission.StoreEmailCeiling(ctx, user.ID, change.Ceiling)
	})
}

func (s *Service) readdress(ctx context.Context, user *users.User, email string) error {
	before, wanted := user.Profile, user.Profile
	wanted.Email = email
	// Or the old address would go on signing in, and stay taken.
	if text.Fold(before.UserName) == text.Fold(before.Email) {
		wanted.UserName = email
	}
	besides, err := voiding(ctx, user.ID, func() error { return s.Users.SetProfile(ctx, user, wanted, true) })
	if err != nil {
		return err
	}
	if text.Fold(before.Email) != text.Fold(email) {
		notice := "Your account " + before.UserName + " now uses " + email + "." + besides
		if err := s.Outbox.Notify(outbox.ForUser(ctx, user.ID), before.Email, "Your email address was changed", notice); err != nil {
			return err
		}
	}
	ctx = audit.WithActor(ctx, audit.Actor{Type: audit.User, Subject: user.ID, Name: user.UserName, Issuer: tenancy.Issuer(ctx)})
	return audit.Record(ctx, audit.Entry{Action: "security.email_change", Target: user.Target(), Changes: audit.Diff(&before, &user.Profile)})
}

func openChange(ctx context.Context, token string) (emailChange, error) {
	change, err := pendingChange(ctx, "token_hash = ?", secret.Hash(text.Clean(token)))
	if err == nil && !change.Pending {
		err = errLink
	}
	return change, err
}

func pendingEmail(ctx context.Context, userID string) (string, error) {
	change, err := pendingChange(ctx, "user_id = ?", userID)
	return change.Email, err
}

// pendingChange returns the zero value if there is none.
func pendingChange(ctx context.Context, condition, value string) (change emailChange, err error) {
	err = tenancy.DB(ctx).Where(condition, value).Where("pending AND expires_at > ?", tenancy.Now(ctx)).Limit(1).Find(&change).Error
	return change, err
}

// voidEmailChanges keeps the rows, which count towards requestsPerHour.
func voidEmailChanges(ctx context.Context, userID string) error {
	return tenancy.DB(ctx).Model(&emailChange{}).Where("user_id = ? AND pending", userID).Update("pending", false).Error
}
