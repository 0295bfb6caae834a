package federation

import (
	"cmp"
	"context"
	"errors"
	"time"

	"realmgate/internal/problem"
	"realmgate/rbac"
	"realmgate/realms/admission"
	"realmgate/realms/federation/internal/connector"
	"realmgate/realms/users"
	"realmgate/tenancy"
)

var (
	errNotLinked = problem.Unauthorized("Identity.NotLinked",
		"No account here is linked to this identity. Sign in to your account in a browser and link it, or ask an admin for an account.")
	errDisabled  = problem.Unauthorized("Identity.AccountDisabled", "Your account here is disabled. Ask an admin of this realm.")
	errNeedsLock = errors.New("the sign-in changes the directory")
)

// attestation is what counts for a linked account of all that a provider said about a person.
type attestation struct {
	Subject string
	Label   string
	// Links are what the mappings give. Where the provider's list is unknown they give nothing.
	rbac.Links
	RolesUnknown  bool `json:",omitempty"`
	GroupsUnknown bool `json:",omitempty"`
	IssuedAt      time.Time
}

func (p *record) attest(who connector.Identity) attestation {
	return attestation{
		Subject: who.Subject, Label: labelOf(who), IssuedAt: who.IssuedAt,
		Links: p.mapped(who), RolesUnknown: who.Roles.Unknown, GroupsUnknown: who.Groups.Unknown,
	}
}

func labelOf(who connector.Identity) string {
	return oneLine(cmp.Or(who.Email, who.UserName, who.FullName))
}

// account returns the user behind an identity, with their roles and groups brought up
// to date. It links or creates the account if that is allowed. Most sign-ins change
// neither, and those don't wait for the realm's lock.
func (s *Service) account(ctx context.Context, p *record, who connector.Identity) (user *users.User, err error) {
	ctx = p.acting(ctx)
	err = tenancy.Tx(ctx, func(ctx context.Context) (err error) {
		user, err = s.unchangedAccount(ctx, p, p.attest(who))
		return err
	})
	if errors.Is(err, errNeedsLock) {
		err = tenancy.Tx(ctx, func(ctx context.Context) (err error) {
			user, err = s.updateAccount(ctx, p, who)
			return err
		})
	}
	if err == nil && !user.Active {
		err = errDisabled
	}
	return user, err
}

// unchangedAccount fails with errNeedsLock unless the identity is linked and has what the mappings give.
func (s *Service) unchangedAccount(ctx context.Context, p *record, said attestation) (*users.User, error) {
	linked, err := findIdentity(ctx, "issuer = ? AND subject = ?", p.Issuer, said.Subject)
	if linked == nil {
		return nil, cmp.Or(err, errNeedsLock)
	}
	if err := checkUnchanged(ctx, p); err != nil {
		return nil, err
	}
	if err := noteFirstLogin(ctx, linked.UserID); err != nil {
		return nil, err
	}
	change, err := s.planLinks(ctx, p, linked, said)
	if err != nil || !change.none() {
		return nil, cmp.Or(err, errNeedsLock)
	}
	return s.Users.Get(ctx, linked.UserID)
}

func (s *Service) updateAccount(ctx context.Context, p *record, who connector.Identity) (*users.User, error) {
	if err := lockUnchanged(ctx, p); err != nil {
		return nil, err
	}
	user, linked, err := s.openAccount(ctx, p, who)
	if err != nil {
		return nil, err
	}
	if err := noteFirstLogin(ctx, user.ID); err != nil {
		return nil, err
	}
	return user, s.applyMappings(ctx, p, linked, user, p.attest(who))
}

// openAccount returns an identity's account, which it links or creates if that is allowed. It needs the realm's lock.
func (s *Service) openAccount(ctx context.Context, p *record, who connector.Identity) (*users.User, *identity, error) {
	user, how, err := s.match(ctx, p, who)
	switch {
	case err != nil:
	case how == NoAccount:
		err = errNotLinked
	case how == NewAccount:
		err = s.Users.Insert(ctx, user)
	case how == SameEmail:
		err = s.adopt(ctx, p, user)
	}
	if err != nil {
		return nil, nil, err
	}
	if how == LinkedAccount {
		linked, err := link(ctx, p, who.Subject, user, nil)
		return user, linked, err
	}
	linked := &identity{Subject: who.Subject, Label: labelOf(who)}
	if err = linked.insert(ctx, p, user, nil); err == nil && how == SameEmail {
		err = admission.LinkedByEmail(ctx, user.ID, p.Issuer)
	}
	return user, linked, err
}

// adopt readies an account that is linked by its email. Links that were mailed to it,
// such as its invite, would be a way past the provider.
func (s *Service) adopt(ctx context.Context, p *record, user *users.User) error {
	if err := s.Users.SetProfile(ctx, user, user.Profile, true); err != nil {
		return err
	}
	if err := s.Users.VoidLinks(ctx, user.ID); err != nil {
		return err
	}
	return s.notifyLinked(ctx, p, user)
}

// noteFirstLogin runs even if no session follows, since an account that has never
// signed in can be mailed a password link.
func noteFirstLogin(ctx context.Context, userID string) error {
	return tenancy.DB(ctx).Exec("UPDATE users SET last_login_at = ? WHERE id = ? AND last_login_at IS NULL", tenancy.Now(ctx), userID).Error
}
