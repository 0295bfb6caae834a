package settings

import (
	"cmp"
	"context"
	"regexp"
	"strings"

	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/rbac"
	"realmgate/templates/locales"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const maxNameLength = 100

var colorPattern = regexp.MustCompile(`^(#[0-9a-f]{6})?$`)

// Settings is what admins can read. It holds no secret.
type Settings struct {
	DisplayName                 string
	Color                       string
	LogoURL                     string `json:"LogoUrl"`
	SessionLifetimeSeconds      Seconds
	AccessTokenLifetimeSeconds  Seconds
	RefreshTokenIdleSeconds     Seconds
	RefreshTokenLifetimeSeconds Seconds
	SMTP                        SMTP `json:"Smtp"`

	TermsURL      string `json:"TermsUrl"`
	PrivacyURL    string `json:"PrivacyUrl"`
	DefaultLocale string
	// Locales and Texts are never nil. They are pointers so that Settings stays comparable.
	Locales *[]string `nullable:"false"`
	Texts   *locales.Texts
}

// Patch changes the settings that it names.
type Patch struct {
	DisplayName                 *string    `doc:"Empty goes back to the name that the realm was given."`
	Color                       *string    `doc:"#rrggbb, or empty for the default."`
	Logo                        *string    `doc:"A PNG, JPEG, GIF, WebP or SVG image of up to 256 KiB, as base64 or a data: URL. Empty removes it."`
	LogoURL                     *string    `json:"LogoUrl" doc:"Must be what was read. Send Logo to change the image."`
	SessionLifetimeSeconds      *Seconds   `doc:"For new sessions. 1 minute to 7 days."`
	AccessTokenLifetimeSeconds  *Seconds   `doc:"For clients that set none. A day at most."`
	RefreshTokenIdleSeconds     *Seconds   `doc:"How long a refresh token lasts unused."`
	RefreshTokenLifetimeSeconds *Seconds   `doc:"How long refreshing can go on."`
	SMTP                        *SMTPPatch `json:"Smtp" doc:"Changing it takes every permission of the realm."`

	TermsURL      *string        `json:"TermsUrl" doc:"Linked from the pages that end users see. Empty removes the link."`
	PrivacyURL    *string        `json:"PrivacyUrl" doc:"Linked from the pages that end users see. Empty removes the link."`
	DefaultLocale *string        `doc:"For people who ask for no language that is offered. One of Locales."`
	Locales       *[]string      `doc:"The languages that are offered, such as en, de or pt-BR."`
	Texts         *locales.Texts `doc:"The realm's own wording, by language and then by key. Replaces all of it."`
}

// Get returns the realm's settings.
func (s *Service) Get(ctx context.Context) (Settings, error) {
	if err := rbac.Require(ctx, rbac.SettingsRead); err != nil {
		return Settings{}, err
	}
	g, err := s.General.Get(ctx)
	if err != nil {
		return Settings{}, err
	}
	offer, err := s.Offer(ctx)
	if err != nil {
		return Settings{}, err
	}
	l, err := s.links.Get(ctx)
	if err != nil {
		return Settings{}, err
	}
	smtp, err := s.smtp.Get(ctx)
	return describe(ctx, g, smtp).with(offer, l), err
}

func describe(ctx context.Context, g General, smtp storedSMTP) Settings {
	return Settings{
		DisplayName: g.name(ctx), Color: g.Color, LogoURL: g.LogoURL,
		SessionLifetimeSeconds: g.SessionLifetimeSeconds, AccessTokenLifetimeSeconds: g.AccessTokenLifetimeSeconds,
		RefreshTokenIdleSeconds: g.RefreshTokenIdleSeconds, RefreshTokenLifetimeSeconds: g.RefreshTokenLifetimeSeconds,
		SMTP: smtp.SMTP,
	}
}

// Update applies all of a patch or none of it.
func (s *Service) Update(ctx context.Context, patch Patch) (updated Settings, err error) {
	if err := rbac.Require(ctx, rbac.SettingsWrite); err != nil {
		return Settings{}, err
	}
	mail := *cmp.Or(patch.SMTP, &SMTPPatch{})
	err = tenancy.Tx(ctx, func(ctx context.Context) error {
		oldGeneral, general, generalErr := s.General.Update(ctx, func(g *General) error {
			return problem.Join(patch.apply(ctx, g), s.storeLogo(ctx, patch.Logo, g))
		})
		oldSMTP, smtp, smtpErr := s.smtp.Update(ctx, func(stored *storedSMTP) error { return s.applySMTP(ctx, mail, stored) })
		oldOffer, offer, offerErr := s.languages.Update(ctx, patch.applyLanguages)
		oldLinks, l, linksErr := s.links.Update(ctx, patch.applyLinks)
		if err := problem.Join(smtpErr, generalErr, offerErr, linksErr); err != nil {
			return err
		}
		updated = describe(ctx, general, smtp).with(offer, l)
		changes := audit.Diff(
			new(describe(ctx, oldGeneral, storedSMTP{}).with(oldOffer, oldLinks)), new(describe(ctx, general, storedSMTP{}).with(offer, l)))
		return audit.Record(ctx, audit.Entry{
			Action: "settings.update", Target: audit.Target{Type: "settings"}, Changes: append(changes, smtpChanges(oldSMTP, smtp)...),
		})
	})
	return updated, err
}

func (p Patch) apply(ctx context.Context, g *General) error {
	set(&g.DisplayName, p.DisplayName)
	set(&g.Color, p.Color)
	set(&g.SessionLifetimeSeconds, p.SessionLifetimeSeconds)
	set(&g.AccessTokenLifetimeSeconds, p.AccessTokenLifetimeSeconds)
	set(&g.RefreshTokenIdleSeconds, p.RefreshTokenIdleSeconds)
	set(&g.RefreshTokenLifetimeSeconds, p.RefreshTokenLifetimeSeconds)
	mistakes := []error{
		text.Line("DisplayName", "The name", &g.DisplayName, maxNameLength),
		within("SessionLifetimeSeconds", "A session", g.SessionLifetimeSeconds, minute, MaxSessionLifetime),
		within("AccessTokenLifetimeSeconds", "An access token", g.AccessTokenLifetimeSeconds, 1, day),
		within("RefreshTokenIdleSeconds", "An unused refresh token", g.RefreshTokenIdleSeconds, 1, 3650*day),
		within("RefreshTokenLifetimeSeconds", "Refreshing", g.RefreshTokenLifetimeSeconds, 1, 3650*day),
	}
	if g.DisplayName == tenancy.Current(ctx).DisplayName {
		g.DisplayName = "" // so that it follows when the operator renames the realm
	}
	if g.Color = strings.ToLower(text.Clean(g.Color)); !colorPattern.MatchString(g.Color) {
		mistakes = append(mistakes, invalid("Color", "Write the colour as # and six hex digits, like #4f46e5."))
	}
	if p.LogoURL != nil && *p.LogoURL != g.LogoURL && p.Logo == nil {
		mistakes = append(mistakes, invalid("LogoUrl", "Pages load no image from other sites. Send the image itself as Logo, in base64."))
	}
	return problem.Join(mistakes...)
}

func set[T any](field, value *T) {
	if value != nil {
		*field = *value
	}
}

func within(field, what string, value, least, most Seconds) error {
	if value < least || value > most {
		return invalid(field, "%s must last between %s and %s.", what, least.Words(), most.Words())
	}
	return nil
}

func invalid(field, format string, args ...any) error {
	return problem.Invalid("Request.Invalid", format, args...).On(field)
}
