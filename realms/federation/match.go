package federation

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"

	"realmgate/internal/hostname"
	"realmgate/internal/secret"
	"realmgate/internal/text"
	"realmgate/realms/admission"
	"realmgate/realms/federation/internal/connector"
	"realmgate/realms/users"
)

// Match says how an identity leads to an account.
type Match string

// The values of Match.
const (
	LinkedAccount Match = "linked"
	SameEmail     Match = "same-email"
	NewAccount    Match = "new"
	NoAccount     Match = "none"
)

// match finds the account for an identity, and writes nothing. For NewAccount it
// returns the user to insert, and for NoAccount nil.
func (s *Service) match(ctx context.Context, p *record, who connector.Identity) (*users.User, Match, error) {
	linked, err := findIdentity(ctx, "issuer = ? AND subject = ?", p.Issuer, who.Subject)
	if err != nil {
		return nil, NoAccount, err
	}
	if linked != nil {
		user, err := s.Users.Get(ctx, linked.UserID)
		return user, LinkedAccount, err
	}
	email := p.emailOf(who)
	holder, err := s.byLogin(ctx, email.address)
	switch {
	case err != nil:
		return nil, NoAccount, err
	case holder != nil:
		if linkable, err := s.linksByEmail(ctx, p, email, holder); !linkable || err != nil {
			return nil, NoAccount, err
		}
		return holder, SameEmail, nil
	case !p.CreateUsers || (len(p.Domains) > 0 && !email.inDomains):
		return nil, NoAccount, nil
	}
	user, err := s.newUser(ctx, p, who, email)
	return user, NewAccount, err
}

// vouchedEmail is an identity's address, as far as the realm believes it.
type vouchedEmail struct {
	// address is empty if it is not valid.
	address  string
	verified bool
	// inDomains is set if the provider vouches for it as one of its Domains.
	inDomains bool
}

func (p *record) emailOf(who connector.Identity) vouchedEmail {
	if text.Email("Email", &who.Email) != nil {
		return vouchedEmail{}
	}
	managed := who.EmailTrust == connector.EmailVerified || (who.EmailTrust == connector.EmailUnstated && p.TrustEmail)
	return vouchedEmail{who.Email, managed || who.EmailTrust == connector.EmailPersonal, managed && p.routes(who.Email)}
}

// linksByEmail refuses an account that somebody else may be able to get into: one whose
// address was never proved but which is in use, or one that another identity leads to.
// An admin's account is linked only by its owner, or by an admin who holds as much.
func (s *Service) linksByEmail(ctx context.Context, p *record, email vouchedEmail, user *users.User) (bool, error) {
	if may, err := admission.MayLinkByEmail(ctx, user.ID); !may || err != nil {
		return false, err
	}
	unused := user.PasswordHash == "" && user.LastLoginAt == nil
	if !p.LinkByEmail || !email.inDomains || text.Fold(user.Email) != text.Fold(email.address) || !user.Active ||
		!(user.EmailVerified || unused) {
		return false, nil
	}
	if other, err := findIdentity(ctx, "user_id = ?", user.ID); other != nil || err != nil {
		return false, err
	}
	access, err := s.RBAC.ForUser(ctx, user.ID)
	return err == nil && !access.IsAdmin(), err
}

// profileOf keeps an unverified address off the account, where it could shut out
// its owner or attract what is meant for them. The user name may be empty.
func profileOf(who connector.Identity, email vouchedEmail) users.Profile {
	p := users.Profile{UserName: oneLine(cmp.Or(who.UserName, email.address)), Firstname: oneLine(who.GivenName),
		Lastname: oneLine(who.FamilyName)}
	if p.FullName() == "" {
		p.Firstname = oneLine(who.FullName)
	}
	if email.verified {
		p.Email = email.address
	}
	if text.Fold(p.UserName) != text.Fold(p.Email) {
		p.UserName, _, _ = strings.Cut(text.Fold(p.UserName), "@")
	}
	return p
}

func (s *Service) newUser(ctx context.Context, p *record, who connector.Identity, email vouchedEmail) (*users.User, error) {
	user := &users.User{Profile: profileOf(who, email), Active: true, EmailVerified: email.verified}
	namesake, err := s.byLogin(ctx, user.UserName)
	if namesake != nil || strings.TrimSpace(user.UserName) == "" {
		user.UserName = cmp.Or(user.UserName, p.Slug) + "-" + secret.Hash(p.Issuer + " " + who.Subject)[:8]
	}
	return user, err
}

// byLogin returns nil if nobody signs in with this name or email.
func (s *Service) byLogin(ctx context.Context, login string) (*users.User, error) {
	if login == "" {
		return nil, nil
	}
	user, err := s.Users.ByLogin(ctx, login)
	if errors.Is(err, users.ErrNotFound) {
		return nil, nil
	}
	return user, err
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
