// Package login signs people in and out. It keeps no state between the form and
// its post: where to go next travels in return_to, so tabs don't disturb each other.
package login

import (
	"context"
	"errors"

	"realmgate/internal/password"
	"realmgate/internal/problem"
	"realmgate/internal/web"
	"realmgate/rbac"
	"realmgate/realms/sessions"
	"realmgate/realms/users"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

// SingleFactor is the acr of a sign-in with one factor.
const SingleFactor = "urn:realmgate:acr:single-factor"

// ErrCredentials is the one answer for a wrong password and for an unknown,
// disabled or locked account.
var ErrCredentials = problem.Unauthorized("Login.InvalidCredentials", "The user name or password is not right.")

// Service signs people in to the current realm.
type Service struct {
	users    *users.Service
	sessions *sessions.Service
	hasher   *password.Hasher
}

// NewService returns a Service.
func NewService(accounts *users.Service, browsers *sessions.Service, hasher *password.Hasher) *Service {
	return &Service{users: accounts, sessions: browsers, hasher: hasher}
}

// ByPassword is the proof of a password alone.
func ByPassword() sessions.Proof {
	return sessions.Proof{Methods: []string{"pwd"}, Level: SingleFactor}
}

// WithPassword signs in by user name or email.
func (s *Service) WithPassword(ctx context.Context, name, typed string) (*rbac.Principal, error) {
	user, err := s.users.ByLogin(ctx, name)
	if errors.Is(err, users.ErrNotFound) {
		user, err = &users.User{}, nil // its empty hash takes as long to check as any other
	}
	if err != nil {
		return nil, err
	}
	switch right, err := s.hasher.Verify(ctx, typed, user.PasswordHash); {
	case err != nil:
		return nil, err
	case user.ID == "":
		// The name is not recorded: people type their password there by mistake.
		return nil, s.refuse(ctx, user, "unknown-user")
	case !right:
		return nil, s.refuse(ctx, user, "wrong-password")
	case !user.Active:
		return nil, s.refuse(ctx, user, "disabled")
	}
	return s.Finish(ctx, user, ByPassword())
}

// Finish is the one way to a session, for a user who has proved who they are. It
// fails if the account was disabled, or its password changed, since it was read.
func (s *Service) Finish(ctx context.Context, user *users.User, proof sessions.Proof) (p *rbac.Principal, err error) {
	err = tenancy.Tx(ctx, func(ctx context.Context) error {
		same := tenancy.DB(ctx).Model(user).Where("active AND password_hash = ?", user.PasswordHash).UpdateColumn("last_login_at", tenancy.Now(ctx))
		if same.Error != nil {
			return same.Error
		}
		if same.RowsAffected != 1 {
			return ErrCredentials
		}
		if p, err = s.sessions.Start(ctx, user, proof); err != nil {
			return err
		}
		return audit.Record(rbac.WithPrincipal(ctx, p), audit.Entry{Action: "security.login", Target: user.Target()})
	})
	return p, err
}

// Logout ends the caller's session and removes its cookie.
func (s *Service) Logout(ctx context.Context) error {
	p := rbac.From(ctx)
	if p == nil || p.Credential != rbac.Session {
		return rbac.ErrAnonymous
	}
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := s.sessions.End(ctx, p.CredentialID); err != nil {
			return err
		}
		tenancy.AfterCommit(ctx, func(ctx context.Context) { web.From(ctx).ClearCookie(sessions.Cookie) })
		return audit.Record(ctx, audit.Entry{Action: "security.logout", Target: audit.Target{Type: "user", ID: p.UserID, Name: p.UserName}})
	})
}

func (s *Service) refuse(ctx context.Context, user *users.User, reason string) error {
	if err := audit.Record(ctx, audit.Entry{Action: "security.login", Target: user.Target(), Outcome: audit.Failure, Reason: reason}); err != nil {
		return err
	}
	return ErrCredentials
}
