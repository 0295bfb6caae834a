package federation

import (
	"context"
	"time"

	"gorm.io/gorm/clause"

	"realmgate/internal/secret"
	"realmgate/internal/web"
	"realmgate/rbac/routes"
	"realmgate/realms/settings"
	"realmgate/realms/users"
	"realmgate/tenancy"
)

const (
	logoutPath    = "/providers/logout"
	signedOutPath = "/providers/signed-out"

	hintCookie  = "realmgate_upstream_hint"
	hintPurpose = "provider-logout-hint"
)

// providerLogoutHint is a browser's last ID token, which is too large for a cookie.
type providerLogoutHint struct {
	ID, ProviderID, UserID string
	Sealed                 []byte
	ExpiresAt              time.Time
}

// farewell is a logout on its way through a provider.
type farewell struct{ ProviderID, Next string }

func farewellCookie() sealedCookie[farewell] {
	return sealedCookie[farewell]{"realmgate_upstream_logout", tripLifetime}
}

type logoutPage struct{ Provider, Address string }

func keepLogoutHint(ctx context.Context, p *record, user *users.User, idToken string) error {
	key, err := tenancy.Key(ctx)
	if err != nil || !p.EndUpstreamSession {
		return err
	}
	token, lifetime := secret.New(), settings.MaxSessionLifetime.Duration()
	web.From(ctx).SetCookie(hintCookie, token, lifetime)
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		takeLogoutHint(ctx, p)
		return tenancy.DB(ctx).Create(&providerLogoutHint{
			ID: secret.Hash(token), ProviderID: p.ID, UserID: user.ID, Sealed: key.Seal(hintPurpose, []byte(idToken)), ExpiresAt: tenancy.Now(ctx).Add(lifetime),
		}).Error
	})
}

// takeLogoutHint removes the browser's ID token, and returns it if it is this provider's.
func takeLogoutHint(ctx context.Context, p *record) string {
	var taken []providerLogoutHint
	tenancy.DB(ctx).Clauses(clause.Returning{}).Where("id = ?", secret.Hash(web.From(ctx).Cookie(hintCookie))).Delete(&taken)
	key, err := tenancy.Key(ctx)
	if err != nil || len(taken) == 0 || taken[0].ProviderID != p.ID {
		return ""
	}
	idToken, _ := key.Open(hintPurpose, taken[0].Sealed)
	return string(idToken)
}

// AfterLogout returns where a browser whose session has just ended goes: through
// the session's provider if that is to sign it out too, and in any case to next.
// The caller has checked next.
func (s *Service) AfterLogout(ctx context.Context, providerID, next string) string {
	p, err := s.findEnabled(ctx, providerID)
	if err != nil || !p.EndUpstreamSession || farewellCookie().set(ctx, farewell{p.ID, next}) != nil {
		return next
	}
	return logoutPath
}

func (s *Service) mountLogout(r *routes.Router) {
	onward := func(ctx context.Context, v *routes.Visit) error {
		f, ok := farewellCookie().get(ctx)
		if !ok {
			return v.Redirect("/login", "")
		}
		farewellCookie().clear(ctx)
		return v.Redirect(f.Next, "You are signed out.")
	}
	r.Page(routes.Get(signedOutPath, "security.logout", routes.Anyone()), onward)
	r.Page(routes.Get(logoutPath, "security.logout", routes.Anyone()), func(ctx context.Context, v *routes.Visit) error {
		page := s.upstreamLogout(ctx)
		if page.Address == "" {
			return onward(ctx, v)
		}
		// A redirect would count as part of the sign-out form's post, which the
		// content security policy keeps on this origin.
		v.Header("Refresh", "0; url="+page.Address)
		return v.Render("providers/logout", page)
	})
}

// upstreamLogout is best effort: whatever fails, it returns no address.
func (s *Service) upstreamLogout(ctx context.Context) logoutPage {
	f, _ := farewellCookie().get(ctx)
	p, err := s.findEnabled(ctx, f.ProviderID)
	if err != nil {
		return logoutPage{}
	}
	registration, err := p.registration(ctx)
	if err != nil {
		return logoutPage{}
	}
	web.From(ctx).ClearCookie(hintCookie)
	address, _ := s.Upstream.LogoutURL(ctx, registration, takeLogoutHint(ctx, p), tenancy.Issuer(ctx)+signedOutPath)
	return logoutPage{Provider: p.Name, Address: address}
}
