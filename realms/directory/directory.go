// Package directory is where admins manage a realm's users, groups and roles: the
// routes under /api/admin and the console's pages. The rules are in users and
// rbac. This package adds what spans features: invites, export and erasure.
package directory

import (
	"context"

	"realmgate/internal/problem"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/realms/apitokens"
	"realmgate/realms/invites"
	"realmgate/realms/outbox"
	"realmgate/realms/sessions"
	"realmgate/realms/users"
	"realmgate/tenancy"
)

// Config is what a Service needs.
type Config struct {
	Users    *users.Service
	RBAC     *rbac.Service
	Sessions *sessions.Service
	Tokens   *apitokens.Service
	Invites  *invites.Service
	Outbox   *outbox.Service
	// Clients, if set, adds clients to the holders of a role.
	Clients ClientSource
}

// Service serves the current realm's directory.
type Service struct{ Config }

// NewService returns a Service.
func NewService(config Config) *Service { return &Service{config} }

// Mount adds the routes and pages.
func (s *Service) Mount(r *routes.Router) {
	s.mountUserAPI(r)
	s.mountGroupAPI(r)
	s.mountRoleAPI(r)
	s.mountUserPages(r)
	s.mountGroupPages(r)
	s.mountRolePages(r)
	s.mountHolders(r)
	s.mountEmailConfirmation(r)
}

// NewUser is a user to create, and perhaps to invite.
type NewUser struct {
	users.NewUser
	SendInvite *bool `doc:"Mail a link with which to choose a password. By default that happens for an active user who has an email and no password."`
	MailOnly   bool  `doc:"Leave the link out of the answer, so that using it proves the address."`
}

// Link tells of a mailed link with which a user chooses a password.
type Link struct {
	invites.Invite
	IsMailed bool `doc:"False if the realm can't send mail, so that you have to pass the link on."`
}

// CreatedUser is a new user, with their invite if they got one.
type CreatedUser struct {
	users.Account
	Invite *Link `json:",omitempty"`
}

// CreateUser adds a user, and invites them in the same transaction.
func (s *Service) CreateUser(ctx context.Context, n NewUser) (created CreatedUser, err error) {
	created.Account, err = s.Users.Create(ctx, n.NewUser, func(ctx context.Context, user *users.User) error {
		invite := user.PasswordHash == "" && user.Email != "" && user.Active
		if n.SendInvite != nil {
			invite = *n.SendInvite
		}
		if !invite {
			return nil
		}
		link, err := s.issue(ctx, invites.Member, user, n.MailOnly)
		created.Invite = &link
		return err
	})
	return created, err
}

// SendReset mails a user a link with which to choose a password: an invite if they
// never had a way in, and otherwise a reset. The link to an account in use is
// returned only if it can't be mailed.
func (s *Service) SendReset(ctx context.Context, id string) (link Link, err error) {
	err = tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := tenancy.Lock(ctx); err != nil {
			return err
		}
		user, access, err := s.Users.Manageable(ctx, id)
		if err == nil && access.IsAdmin() {
			err = rbac.RequireRecentSignIn(ctx)
		}
		if err != nil {
			return err
		}
		kind := invites.Reset
		if user.PasswordHash == "" && user.LastLoginAt == nil {
			kind = invites.Member
		}
		link, err = s.issue(ctx, kind, user, kind == invites.Reset)
		return err
	})
	return link, err
}

// issue shows even a mailOnly link that can't be mailed, but none to a support session.
func (s *Service) issue(ctx context.Context, kind invites.Kind, user *users.User, mailOnly bool) (link Link, err error) {
	switch {
	case user.Email == "":
		return link, problem.Invalid("User.NoEmail", "A link needs an email to go to. Give the user one, or set a password.").On("Email")
	case !user.Active:
		return link, problem.Conflict("User.Disabled", "A disabled user can't use a link. Enable them first.")
	}
	switch link.IsMailed, err = s.Outbox.Enabled(ctx); {
	case err != nil:
	case link.IsMailed && (mailOnly || rbac.IsSupport(ctx)):
		link.Invite, err = s.Invites.MailFor(ctx, kind, user)
	case rbac.IsSupport(ctx):
		err = rbac.ErrNotForSupport
	default:
		link.Invite, err = s.Invites.IssueFor(ctx, kind, user)
	}
	return link, err
}
