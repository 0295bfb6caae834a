// Package account lets people look after their own profile, email and password.
package account

import (
	"cmp"
	"context"

	"realmgate/internal/password"
	"realmgate/rbac"
	"realmgate/realms/limits"
	"realmgate/realms/outbox"
	"realmgate/realms/sessions"
	"realmgate/realms/settings"
	"realmgate/realms/users"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

// Config is what a Service needs.
type Config struct {
	Users    *users.Service
	Sessions *sessions.Service
	Outbox   *outbox.Service
	Hasher   *password.Hasher
	Limits   *limits.Service
	// Settings says which languages there are to choose from. Without it there are none.
	Settings *settings.Service
}

// Service manages the caller's own account.
type Service struct{ Config }

// NewService returns a Service.
func NewService(config Config) *Service { return &Service{config} }

// Profile is what people see of their own account.
type Profile struct {
	ID string `json:"Id"`
	users.Profile
	EmailVerified bool
	PendingEmail  string `doc:"The address that waits for its confirmation, if any."`
	HasPassword   bool
	Locale        string `doc:"The language that you chose, or empty."`
}

// ProfilePatch changes the fields that are set. Only an admin changes a user name.
type ProfilePatch struct {
	Firstname *string
	Lastname  *string
	Locale    *string `doc:"One of the realm's languages. Empty follows the app and the browser."`
}

// Profile returns the caller's profile.
func (s *Service) Profile(ctx context.Context) (Profile, error) {
	user, err := s.caller(ctx)
	if err != nil {
		return Profile{}, err
	}
	pending, err := pendingEmail(ctx, user.ID)
	return Profile{
		ID: user.ID, Profile: user.Profile, EmailVerified: user.EmailVerified, PendingEmail: pending,
		HasPassword: user.PasswordHash != "", Locale: user.Language(),
	}, err
}

// UpdateProfile changes the caller's names and language.
func (s *Service) UpdateProfile(ctx context.Context, patch ProfilePatch) error {
	if err := rbac.RequireWholeAccount(ctx); err != nil {
		return err
	}
	return s.locked(ctx, func(ctx context.Context, user *users.User) error {
		before, wanted := user.Profile, user.Profile
		wanted.Firstname, wanted.Lastname = *cmp.Or(patch.Firstname, &before.Firstname), *cmp.Or(patch.Lastname, &before.Lastname)
		if err := s.Users.SetProfile(ctx, user, wanted, user.EmailVerified); err != nil {
			return err
		}
		changes, err := s.setLanguage(ctx, user, patch.Locale)
		if err != nil {
			return err
		}
		changes = append(audit.Diff(&before, &user.Profile), changes...)
		return audit.Record(ctx, audit.Entry{Action: "account.update", Target: user.Target(), Changes: changes})
	})
}

func (s *Service) caller(ctx context.Context) (*users.User, error) {
	return s.Users.Get(ctx, rbac.From(ctx).UserID)
}

// locked runs a change on the caller's account as it is under the realm's lock.
func (s *Service) locked(ctx context.Context, change func(context.Context, *users.User) error) error {
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := tenancy.Lock(ctx); err != nil {
			return err
		}
		user, err := s.caller(ctx)
		if err != nil {
			return err
		}
		return change(ctx, user)
	})
}
