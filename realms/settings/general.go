package settings

import (
	"cmp"
	"context"

	"realmgate/internal/mailer"
	"realmgate/internal/outbound"
	"realmgate/templates"
	"realmgate/templates/locales"
	"realmgate/tenancy"
)

// MaxSessionLifetime is the longest that any realm may keep a session.
const MaxSessionLifetime = 7 * day

// General is the realm's look and lifetimes.
type General struct {
	// DisplayName replaces the name that the operator gave the realm.
	DisplayName string
	Color       string
	// LogoURL is a path that changes with the image, or empty.
	LogoURL string

	SessionLifetimeSeconds      Seconds
	AccessTokenLifetimeSeconds  Seconds
	RefreshTokenIdleSeconds     Seconds
	RefreshTokenLifetimeSeconds Seconds
}

// Service holds the sections that every feature reads.
type Service struct {
	General *Section[General]

	smtp      *Section[storedSMTP]
	logo      *Section[logo]
	languages *Section[locales.Offer]
	links     *Section[links]
	guard     *outbound.Guard

	mailTokens mailer.Tokens
}

// NewService returns a Service. The guard limits where a realm's mail server may be.
func NewService(guard *outbound.Guard) *Service {
	return &Service{
		General: NewSection("general", func() General {
			return General{
				SessionLifetimeSeconds: MaxSessionLifetime, AccessTokenLifetimeSeconds: 900,
				RefreshTokenIdleSeconds: 30 * day, RefreshTokenLifetimeSeconds: 90 * day,
			}
		}),
		mailTokens: mailer.NewTokens(),
		smtp:       NewSection("smtp", func() storedSMTP { return storedSMTP{} }),
		logo:       NewSection("logo", func() logo { return logo{} }),
		languages:  NewSection("languages", englishOnly),
		links:      NewSection("links", func() links { return links{} }),
		guard:      guard,
	}
}

// Brand returns how the current realm presents itself on pages and in mails.
func (s *Service) Brand(ctx context.Context) (templates.Brand, error) {
	general, err := s.General.Get(ctx)
	if err != nil {
		return templates.Brand{}, err
	}
	l, err := s.links.Get(ctx)
	return templates.Brand{
		Name: general.name(ctx), Color: general.Color, LogoURL: general.LogoURL, TermsURL: l.TermsURL, PrivacyURL: l.PrivacyURL,
	}, err
}

func (g General) name(ctx context.Context) string {
	return cmp.Or(g.DisplayName, tenancy.Current(ctx).DisplayName)
}
