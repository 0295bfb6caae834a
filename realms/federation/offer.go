package federation

import (
	"context"
	"strings"

	"realmgate/realms/login"
	"realmgate/realms/users"
)

// Offer lists the providers that are on, for the login page.
func (s *Service) Offer(ctx context.Context, intent login.Intent) (login.Offer, error) {
	var offer login.Offer
	on, err := s.where(ctx, func(p *record) bool { return p.Enabled })
	for _, p := range on {
		offer.Options = append(offer.Options, login.Option{Label: "Continue with " + p.Name, Href: p.loginPath(intent)})
		offer.ByEmail = offer.ByEmail || len(p.Domains) > 0
	}
	return offer, err
}

// Route returns the way to the provider for an email address, or "".
func (s *Service) Route(ctx context.Context, intent login.Intent) (string, error) {
	p, err := s.first(ctx, func(p *record) bool { return p.Enabled && p.routes(intent.Hint) })
	if p == nil {
		return "", err
	}
	return p.loginPath(intent), nil
}

// loginPath passes on only a hint that is an email, since our user names mean
// nothing to the provider.
func (p *record) loginPath(intent login.Intent) string {
	if !strings.Contains(intent.Hint, "@") {
		intent.Hint = ""
	}
	return intent.At("/providers/" + p.Slug + "/login")
}

// Owns reports an account that has an identity at a provider, and no password.
func (*Service) Owns(ctx context.Context, user *users.User) (bool, error) {
	if user.PasswordHash != "" {
		return false, nil
	}
	linked, err := findIdentity(ctx, "user_id = ?", user.ID)
	return linked != nil, err
}
