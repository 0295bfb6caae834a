package federation

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"realmgate/internal/hostname"
	"realmgate/internal/problem"
	"realmgate/internal/secret"
	"realmgate/internal/text"
	"realmgate/realms/federation/upstream"
	"realmgate/realms/users"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

var (
	errNotLinked = problem.Unauthorized("Identity.NotLinked", "No account here is linked to this identity. Sign in to your account in a browser and link it, or ask an admin for an account.")
	errDisabled  = problem.Unauthorized("Identity.AccountDisabled", "Your account here is disabled. Ask an admin of this realm.")
)

// vouched is what counts here of all that a provider said about a person.
type vouched struct {
	Subject  string
	Label    string
	RoleIDs  []string
	IssuedAt time.Time
}

func (p *record) read(who upstream.Identity) vouched {
	label := cmp.Or(who.Claims.Text("email"), who.Claims.Text("preferred_username"), who.Claims.Text("name"))
	return vouched{Subject: who.Subject, Label: oneLine(label), RoleIDs: p.rolesFor(who.Claims), IssuedAt: who.IssuedAt}
}

// account returns the user behind an identity, with their roles brought up to
// date. It creates the account if that is allowed.
func (s *Service) account(ctx context.Context, p *record, who upstream.Identity) (user *users.User, err error) {
	err = tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := lockUnchanged(ctx, p); err != nil {
			return err
		}
		linked, err := findIdentity(ctx, "issuer = ? AND subject = ?", p.Issuer, who.Subject)
		if err != nil {
			return err
		}
		ctx = audit.WithActor(ctx, audit.Actor{Type: audit.Service, Subject: p.source(), Name: p.Name, Issuer: p.Issuer})
		if linked != nil {
			user, err = s.Users.Get(ctx, linked.UserID)
		} else if user, err = s.createUser(ctx, p, who); err == nil {
			linked, err = link(ctx, p, who.Subject, user)
		}
		if err != nil {
			return err
		}
		// Even if no session follows: an account that has never signed in can be mailed a password link.
		if err := tenancy.DB(ctx).Exec("UPDATE users SET last_login_at = ? WHERE id = ? AND last_login_at IS NULL", tenancy.Now(ctx), user.ID).Error; err != nil {
			return err
		}
		return s.refresh(ctx, p, linked, user, p.read(who))
	})
	if err == nil && !user.Active {
		err = errDisabled
	}
	return user, err
}

// refresh applies what a provider said. An ID token that is older than one seen
// before can't bring back a role.
func (s *Service) refresh(ctx context.Context, p *record, linked *identity, user *users.User, said vouched) error {
	newest := linked.LastUsedAt == nil || !said.IssuedAt.Before(*linked.LastUsedAt)
	if newest {
		if err := tenancy.DB(ctx).Model(linked).Updates(identity{Label: said.Label, LastUsedAt: &said.IssuedAt}).Error; err != nil {
			return err
		}
	}
	return s.mapRoles(ctx, p, user, said.RoleIDs, newest)
}

// createUser keeps an unverified address off the account, where it could shut out
// its owner or attract what is meant for them.
func (s *Service) createUser(ctx context.Context, p *record, who upstream.Identity) (*users.User, error) {
	email := who.Claims.Text("email")
	if text.Email("Email", &email) != nil {
		email = ""
	}
	verified := email != "" && (who.Claims.True("email_verified") || (p.TrustEmail && !who.Claims.Has("email_verified")))
	if !p.CreateUsers || (len(p.Domains) > 0 && !(verified && p.routes(email))) {
		return nil, errNotLinked
	}
	if email != "" {
		if taken, err := s.loginTaken(ctx, email); taken || err != nil {
			return nil, cmp.Or[error](err, errNotLinked)
		}
	}
	user := &users.User{Active: true, EmailVerified: verified}
	user.Firstname, user.Lastname = oneLine(who.Claims.Text("given_name")), oneLine(who.Claims.Text("family_name"))
	if user.FullName() == "" {
		user.Firstname = oneLine(who.Claims.Text("name"))
	}
	if verified {
		user.Email = email
	}
	user.UserName = oneLine(cmp.Or(who.Claims.Text("preferred_username"), who.Claims.Text("cognito:username"), email))
	if text.Fold(user.UserName) != text.Fold(user.Email) {
		user.UserName, _, _ = strings.Cut(text.Fold(user.UserName), "@")
	}
	taken, err := s.loginTaken(ctx, user.UserName)
	if err != nil {
		return nil, err
	}
	if taken || strings.TrimSpace(user.UserName) == "" {
		user.UserName = cmp.Or(user.UserName, p.Slug) + "-" + secret.Hash(p.Issuer + " " + who.Subject)[:8]
	}
	return user, s.Users.Insert(ctx, user)
}

func (s *Service) loginTaken(ctx context.Context, login string) (bool, error) {
	_, err := s.Users.ByLogin(ctx, login)
	if errors.Is(err, users.ErrNotFound) {
		return false, nil
	}
	return err == nil, err
}

// routes reports whether an email address is in one of the provider's domains.
func (p *record) routes(email string) bool {
	at := strings.LastIndexByte(email, '@')
	domain, err := hostname.Normalize(email[at+1:])
	return at > 0 && err == nil && slices.Contains(p.Domains, domain)
}

// oneLine returns a provider's text if it is fit for a profile, and otherwise "".
func oneLine(value string) string {
	if value = text.Clip(text.Clean(value), maxNameLength); text.Line("", "", &value, maxNameLength) != nil {
		return ""
	}
	return value
}
