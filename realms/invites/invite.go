// Package invites issues and redeems the single-use links with which a person
// gets an account, or a new password for one.
//
// A link is /bootstrap?token=. Opening it shows a form and spends nothing, so a
// mail scanner does no harm; only the post does.
package invites

import (
	"context"
	"time"

	"github.com/google/uuid"

	"realmgate/internal/problem"
	"realmgate/internal/secret"
	"realmgate/internal/text"
	"realmgate/rbac"
	"realmgate/realms/admission"
	"realmgate/realms/limits"
	"realmgate/realms/login"
	"realmgate/realms/outbox"
	"realmgate/realms/settings"
	"realmgate/realms/users"
	"realmgate/templates"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const (
	lifetime      = 7 * 24 * time.Hour
	resetLifetime = time.Hour
	// keepExpired is how long an old link is still told apart from an unknown one.
	keepExpired = 30 * 24 * time.Hour
)

var errForeignEmail = problem.Conflict("User.EmailUnconfirmed", "An admin with fewer rights than this user chose their email, and could "+
	"read the link. If you know that the address is the user's, confirm it first. Or set a password for them.")

// Kind says what accepting a link does.
type Kind string

// The kinds.
const (
	// Setup makes the system realm's first admin, who chooses their own name.
	Setup Kind = "setup"
	// Initial makes a realm's first admin, whom the control plane has named.
	Initial Kind = "initial"
	// Admin makes an admin for the recover command.
	Admin Kind = "admin"
	// Member lets a new user choose a first password.
	Member Kind = "member"
	// Reset lets a user choose another password.
	Reset Kind = "reset"
)

func (k Kind) makesAdmin() bool { return k == Setup || k == Initial || k == Admin }

func (k Kind) ofMail() outbox.Kind {
	if k == Reset {
		return outbox.Reset
	}
	return outbox.Invite
}

type invite struct {
	ID        string
	Kind      Kind
	TokenHash string
	// UserID is nil when the account is made on acceptance.
	UserID *string
	users.Profile
	EmailKey   string
	CreatedAt  time.Time
	ExpiresAt  time.Time
	AcceptedAt *time.Time
	RevokedAt  *time.Time
	// Ceiling is that of whoever may have seen the link: its issuer, or the admin who chose the email.
	Ceiling []rbac.Permission `gorm:"serializer:json"`
	// ProvesEmail is set if nobody in the realm was shown the link.
	ProvesEmail bool

	// asked is set for a link that anybody can ask for, and leads on from it.
	asked *login.Intent
}

func (i *invite) target() audit.Target {
	if i.UserID != nil {
		return audit.Target{Type: "user", ID: *i.UserID, Name: i.UserName}
	}
	return audit.Target{Type: "invite", ID: i.ID, Name: i.UserName}
}

// Invite is a link as it is handed out, once.
type Invite struct {
	UserName     string
	Email        string
	ExpiresAt    time.Time
	MagicLinkURL string `json:"MagicLinkUrl"`
}

// Config is what a Service needs.
type Config struct {
	Users    *users.Service
	RBAC     *rbac.Service
	Login    *login.Service
	Limits   *limits.Service
	Outbox   *outbox.Service
	Settings *settings.Service
	// Production voids setup links.
	Production bool
	// OnPromote, if set, runs in the transaction in which the operator's command or
	// link makes an admin. It is for programs that embed the server.
	OnPromote func(ctx context.Context, userID string) error
}

// Service manages the current realm's links.
type Service struct {
	Config
	welcome *settings.Section[destination]
}

// NewService returns a Service.
func NewService(config Config) *Service { return &Service{config, newWelcome()} }

// IssueFor mails a Member or Reset link to a user, and revokes their open ones.
// The caller has checked the right to do this, and that the user has an email.
// The link works only while the user holds no permission that the caller lacks now.
func (s *Service) IssueFor(ctx context.Context, kind Kind, user *users.User) (Invite, error) {
	return s.issueFor(ctx, invite{Kind: kind}, user)
}

// MailFor is IssueFor that returns no URL. Only then does using the link prove the address.
func (s *Service) MailFor(ctx context.Context, kind Kind, user *users.User) (Invite, error) {
	issued, err := s.issueFor(ctx, invite{Kind: kind, ProvesEmail: true}, user)
	issued.MagicLinkURL = ""
	return issued, err
}

func (s *Service) issueFor(ctx context.Context, i invite, user *users.User) (Invite, error) {
	i.UserID, i.Profile, i.Ceiling = &user.ID, user.Profile, user.EmailCeiling
	if issuer := rbac.From(ctx); issuer != nil {
		if err := s.Users.Admission().RequireWithin(ctx, user.ID, user.EmailCeiling); admission.Refused(err) {
			return Invite{}, errForeignEmail
		} else if err != nil {
			return Invite{}, err
		}
		i.Ceiling = user.EmailCeiling.Lower(issuer.Permissions())
	}
	return s.issue(ctx, i)
}

// MailReset mails a reset link that an anonymous visitor asked for. It revokes only
// the user's other reset links, so that nobody can void an invite this way.
func (s *Service) MailReset(ctx context.Context, user *users.User, intent login.Intent) error {
	_, err := s.issue(ctx, invite{Kind: Reset, UserID: &user.ID, Profile: user.Profile, Ceiling: user.EmailCeiling, asked: &intent})
	return err
}

// RevokeAllOf revokes a user's open links, as a change of their email must.
func RevokeAllOf(ctx context.Context, userID string) error { return revoke(ctx, "user_id = ?", userID) }

// Sweep is the clean-up job. Initial links stay, since they say whom to resend to.
func Sweep(ctx context.Context) (time.Time, error) {
	return time.Time{}, tenancy.DB(ctx).Where("kind <> ? AND expires_at < ?", Initial, tenancy.Now(ctx).Add(-keepExpired)).Delete(&invite{}).Error
}

func (s *Service) issue(ctx context.Context, i invite) (Invite, error) {
	token, now := secret.New(), tenancy.Now(ctx)
	i.ID, i.TokenHash, i.EmailKey = uuid.NewString(), secret.Hash(token), text.Fold(i.Email)
	if i.CreatedAt, i.ExpiresAt = now, now.Add(lifetime); i.Kind == Reset {
		i.ExpiresAt = now.Add(resetLifetime)
	}
	// Only the operator sees the link of an admin, and nobody one that a visitor asked for.
	i.ProvesEmail = i.ProvesEmail || i.Kind == Initial || i.Kind == Admin || i.asked != nil
	intent, err := s.intentOf(ctx, i.Kind)
	if err != nil {
		return Invite{}, err
	}
	replaces := "email_key = ?"
	if i.asked != nil {
		intent, replaces = *i.asked, "email_key = ? AND kind = 'reset'"
	}
	issued := Invite{UserName: i.UserName, Email: i.Email, ExpiresAt: i.ExpiresAt, MagicLinkURL: intent.MailedLink(ctx, "/bootstrap", token)}
	brand, err := s.Settings.Brand(ctx)
	if err != nil {
		return Invite{}, err
	}
	err = tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := tenancy.Lock(ctx); err != nil {
			return err
		}
		if err := revoke(ctx, replaces, i.EmailKey); err != nil {
			return err
		}
		if err := tenancy.DB(ctx).Create(&i).Error; err != nil {
			return err
		}
		if i.Email != "" {
			if err := s.Outbox.QueueAs(ctx, i.Kind.ofMail(), i.Email, i.mail(brand.Name, issued.MagicLinkURL), i.ExpiresAt); err != nil {
				return err
			}
		}
		return audit.Record(ctx, audit.Entry{Action: "invite.create", Target: i.target(), Changes: audit.Diff(nil, &struct{ Kind Kind }{i.Kind})})
	})
	if err != nil {
		return Invite{}, err
	}
	return issued, nil
}

func revoke(ctx context.Context, condition, value string) error {
	return tenancy.DB(ctx).Model(&invite{}).Where(condition, value).Where("accepted_at IS NULL AND revoked_at IS NULL").
		Update("revoked_at", tenancy.Now(ctx)).Error
}

func (i *invite) mail(realm, link string) templates.Mail {
	m := templates.Mail{
		Subject: "You are invited to " + realm, Heading: "Welcome to " + realm,
		Paragraphs:  []string{"An account is ready for you. Your user name is " + i.UserName + "."},
		ActionLabel: "Choose your password", ActionURL: link,
		Footnote: "The link works once, within 7 days. If you did not expect this mail, ignore it.",
	}
	switch {
	case i.Kind.makesAdmin():
		m.Paragraphs = []string{"You have been made an admin of " + realm + ". Your user name is " + i.UserName + "."}
	case i.Kind == Reset:
		m.Subject, m.Heading = "Reset your "+realm+" password", "Reset your password"
		m.Paragraphs = []string{"Somebody asked for a new password for the account " + i.UserName + "."}
		m.Footnote = "The link works once, within an hour. If you did not ask for it, ignore this mail; your password stays as it is."
	}
	return m
}
