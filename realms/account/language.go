package account

import (
	"context"
	"strings"

	"realmgate/internal/problem"
	"realmgate/internal/web"
	"realmgate/rbac/routes"
	"realmgate/realms/users"
	"realmgate/templates/locales"
	"realmgate/tenancy/audit"
)

// setLanguage stores the person's choice, and returns what that changed.
func (s *Service) setLanguage(ctx context.Context, user *users.User, wanted *string) ([]audit.Change, error) {
	type choice struct{ Locale string }
	before := choice{user.Language()}
	if wanted == nil || *wanted == before.Locale {
		return nil, nil
	}
	offer, err := s.offer(ctx)
	if err != nil {
		return nil, err
	}
	after := choice{offer.Match(*wanted)}
	if after.Locale == "" && *wanted != "" {
		return nil, problem.Invalid("Request.Invalid", "This language is not offered here. Choose one of: %s.",
			strings.Join(offer.Locales, ", ")).On("Locale")
	}
	return audit.Diff(&before, &after), s.Users.SetLanguage(ctx, user, after.Locale)
}

func (s *Service) offer(ctx context.Context) (locales.Offer, error) {
	if s.Settings == nil {
		return locales.Offer{}, nil
	}
	return s.Settings.Offer(ctx)
}

// saveLanguage also tells the browser, so that the sign-in page follows after signing out.
func (s *Service) saveLanguage(ctx context.Context, v *routes.Visit) error {
	if err := s.UpdateProfile(ctx, ProfilePatch{Locale: new(v.Field("Locale"))}); err != nil {
		return err
	}
	web.From(ctx).ChooseLanguage(v.Field("Locale"))
	return v.Redirect("/account", "Your language is saved.")
}
