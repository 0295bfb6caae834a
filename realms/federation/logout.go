package federation

import (
	"context"
	"time"

	"gorm.io/gorm/clause"

	"realmgate/internal/secret"
	"realmgate/internal/web"
	"realmgate/rbac/routes"
	"realmgate/realms/federation/internal/connector"
	"realmgate/realms/settings"
	"realmgate/realms/users"
	"realmgate/tenancy"
)

const (
	signedOutPath = "/providers/signed-out"

	hintCookie  = "realmgate_upstream_hint"
	hintPurpose = "provider-logout-hint"
)

// providerLogoutHint is a browser's Identity.LogoutHint, which is too large for a cookie.
type providerLogoutHint struct {
	ID, ProviderID, UserID string
	Sealed                 []byte
	ExpiresAt              time.Time
}

// onwardCookie holds where a browser goes when it is back from a provider's logout.
func onwardCookie() sealedCookie[string] {
	return sealedCookie[string]{"realmgate_upstream_logout", authRequestLifetime}
}

func keepLogoutHint(ctx context.Context, p *record, user *users.User, hint string) error {
	key, err := tenancy.Key(ctx)
	if err != nil || !p.EndUpstreamSession {
		return err
	}
	token, lifetime := secret.New(), settings.MaxSessionLifetime.Duration()
	web.From(ctx).SetCookie(hintCookie, token, lifetime)
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		takeLogoutHint(ctx, p)
		return tenancy.DB(ctx).Create(&providerLogoutHint{
			ID: secret.Hash(token), ProviderID: p.ID, UserID: user.ID, Sealed: key.Seal(hintPurpose, []byte(hint)),
			ExpiresAt: tenancy.Now(ctx).Add(lifetime),
		}).Error
	})
}

// takeLogoutHint removes the browser's hint, and returns it if it is this provider's.
func takeLogoutHint(ctx context.Context, p *record) string {
	var taken []providerLogoutHint
	tenancy.DB(ctx).Clauses(clause.Returning{}).Where("id = ?", secret.Hash(web.From(ctx).Cookie(hintCookie))).Delete(&taken)
	key, err := tenancy.Key(ctx)
	if err != nil || len(taken) == 0 || taken[0].ProviderID != p.ID {
		return ""
	}
	hint, _ := key.Open(hintPurpose, taken[0].Sealed)
	return string(hint)
}

// AfterLogout returns where a browser whose session has just ended goes: to the
// logout page of the session's provider if that is to sign it out too, and from
// there, or if anything fails, to next. The caller has checked next.
func (s *Service) AfterLogout(ctx context.Context, providerID, next string) string {
	p, err := s.findEnabled(ctx, providerID)
	if err != nil || !p.EndUpstreamSession {
		return next
	}
	opened, err := s.open(ctx, p)
	logout, ok := opened.(connector.Logout)
	if err != nil || !ok {
		return next
	}
	web.From(ctx).ClearCookie(hintCookie)
	address, _ := logout.LogoutURL(ctx, takeLogoutHint(ctx, p), tenancy.Issuer(ctx)+signedOutPath)
	if address == "" || onwardCookie().set(ctx, next) != nil {
		return next
	}
	return address
}

func (s *Service) mountLogout(r *routes.Router) {
	r.Page(routes.Get(signedOutPath, "security.logout", routes.Anyone()), func(ctx context.Context, v *routes.Visit) error {
		next, ok := onwardCookie().get(ctx)
		if !ok {
			return v.Redirect("/login", "")
		}
		onwardCookie().clear(ctx)
		return v.Redirect(next, "You are signed out.")
	})
}
