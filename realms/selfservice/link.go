package selfservice

import (
	"cmp"
	"context"
	"time"

	"gorm.io/gorm/clause"

	"realmgate/internal/problem"
	"realmgate/internal/secret"
	"realmgate/internal/text"
	"realmgate/internal/web"
	"realmgate/realms/limits"
	"realmgate/realms/login"
	"realmgate/realms/users"
	"realmgate/templates"
	"realmgate/tenancy"
)

var (
	errUnknownLink = problem.Invalid("Link.TokenUnknown", "This link was already used, a newer one replaced it, or part of it is missing. Ask for a new one.")
	errExpiredLink = problem.Invalid("Link.TokenExpired", "This link has expired. Ask for a new one.")
)

// purpose is a kind of link. Its name is stored.
type purpose struct {
	name, page string
	lifetime   time.Duration
	// within is the lifetime in words.
	within string
}

var (
	verifying   = purpose{"verify", "/verify-email", 24 * time.Hour, "a day"}
	signingIn   = purpose{"sign-in", "/login/link/use", 15 * time.Minute, "15 minutes"}
	registering = purpose{"register", "/register/finish", time.Hour, "an hour"}
)

type link struct {
	TokenHash string `gorm:"primaryKey"`
	Purpose   string
	UserID    *string
	Email     string
	EmailKey  string
	ExpiresAt time.Time

	// user is nil for a registration.
	user *users.User
}

func (link) TableName() string { return "mailed_links" }

// send mails a new link, which replaces the address's last one of that purpose.
// compose is given the realm's name.
func (s *Service) send(ctx context.Context, p purpose, to link, intent login.Intent, compose func(realm string) templates.Mail) error {
	brand, err := s.Settings.Brand(ctx)
	if err != nil {
		return err
	}
	token, mail := secret.New(), compose(brand.Name)
	to.TokenHash, to.Purpose, to.EmailKey, to.ExpiresAt = secret.Hash(token), p.name, text.Fold(to.Email), tenancy.Now(ctx).Add(p.lifetime)
	mail.ActionURL = intent.MailedLink(ctx, p.page, token)
	mail.Footnote = "The link works once, within " + p.within + ". If you did not ask for it, ignore this mail."
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		replace := clause.OnConflict{
			Columns: []clause.Column{{Name: "purpose"}, {Name: "email_key"}}, DoUpdates: clause.AssignmentColumns([]string{"token_hash", "user_id", "email", "expires_at"}),
		}
		if err := tenancy.DB(ctx).Clauses(replace).Create(&to).Error; err != nil {
			return err
		}
		return s.Outbox.Queue(ctx, to.Email, mail, to.ExpiresAt)
	})
}

// open returns a link that can be used, and counts one that is unknown.
func (s *Service) open(ctx context.Context, p purpose, token string) (*link, error) {
	guesses := limits.ByAddress(ctx, limits.UnknownLinks)
	if err := s.Limits.Check(ctx, guesses); err != nil {
		return nil, err
	}
	var found []*link
	if err := tenancy.DB(ctx).Where("token_hash = ? AND purpose = ?", secret.Hash(text.Clean(token)), p.name).Find(&found).Error; err != nil {
		return nil, err
	}
	if len(found) == 0 {
		return nil, cmp.Or[error](s.Limits.Fail(ctx, guesses), errUnknownLink)
	}
	l := found[0]
	if !tenancy.Now(ctx).Before(l.ExpiresAt) {
		return nil, errExpiredLink
	}
	if l.UserID == nil {
		return l, nil
	}
	var err error
	if l.user, err = s.Users.Get(ctx, *l.UserID); err != nil {
		return l, err
	}
	if !l.user.Active || text.Fold(l.user.Email) != l.EmailKey {
		return l, errUnknownLink
	}
	web.From(ctx).SpeakTo(l.user.Language())
	return l, nil
}

// spend runs use in the transaction that deletes the link. Any link proves the
// address that it was mailed to.
func (l *link) spend(ctx context.Context, use func(ctx context.Context) error) error {
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		spent := tenancy.DB(ctx).Delete(l)
		if spent.Error == nil && spent.RowsAffected == 1 && l.user != nil {
			spent = tenancy.DB(ctx).Model(l.user).Where("email_key = ?", l.EmailKey).UpdateColumn("email_verified", true)
		}
		if spent.Error != nil {
			return spent.Error
		}
		if spent.RowsAffected != 1 {
			return errUnknownLink
		}
		if l.user != nil {
			if err := tenancy.Publish(ctx, users.EmailProof{UserID: l.user.ID, Email: l.Email}); err != nil {
				return err
			}
		}
		return use(ctx)
	})
}
