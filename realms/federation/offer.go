package federation

import (
	"context"
	"strings"

	"realmgate/realms/login"
)

// Offer lists the providers that are on, for the login page.
func (s *Service) Offer(ctx context.Context, intent login.Intent) (login.Offer, error) {
	var offer login.Offer
	offered, err := s.offered(ctx, intent)
	for _, p := range offered {
		offer.Options = append(offer.Options, login.Option{Label: "Continue with " + p.Name, Href: p.loginPath(intent)})
		offer.ByEmail = offer.ByEmail || len(p.Domains) > 0
	}
	return offer, err
}

// Route returns the way to the provider for an email address, or "".
func (s *Service) Route(ctx context.Context, intent login.Intent) (string, error) {
	offered, err := s.offered(ctx, intent)
	for _, p := range offered {
		if p.routes(intent.Hint) {
			return p.loginPath(intent), nil
		}
	}
	return "", err
}

// offered leaves out the provider whose identity this sign-in is to be linked to,
// since it would only lead back to the same question.
func (s *Service) offered(ctx context.Context, intent login.Intent) ([]*record, error) {
	var pending pendingLink
	if intent.ReturnTo == linkPath {
		pending, _ = pendingCookie().get(ctx)
	}
	return s.where(ctx, func(p *record) bool { return p.Enabled && p.takesBrowser() && p.ID != pending.ProviderID })
}

// loginPath passes on only a hint that is an email, since our user names mean
// nothing to the provider.
func (p *record) loginPath(intent login.Intent) string {
	if !strings.Contains(intent.Hint, "@") {
		intent.Hint = ""
	}
	return intent.At(p.path("login"))
}
