package settings

import (
	"context"
	"encoding/base64"
	"io"
	"time"

	"realmgate/internal/problem"
	"realmgate/rbac"
	"realmgate/rbac/routes"
)

const (
	page = "/admin/settings"
	// maxUpload lets a photo arrive, so that its sender hears of the logo's limit on the form.
	maxUpload = 16 << 20
)

// Mount adds the routes and pages.
func (s *Service) Mount(r *routes.Router) {
	read, write := routes.Needs(rbac.SettingsRead), routes.Needs(rbac.SettingsWrite)
	routes.API(r, routes.Get("/api/admin/settings", "settings.read", read).Doc("Get the realm's look, languages, lifetimes and mail server"),
		func(ctx context.Context, _ *routes.None) (Settings, error) { return s.Get(ctx) })
	routes.API(r, routes.Patch("/api/admin/settings", "settings.update", write).Doc("Change the realm's look, languages, lifetimes or mail server"),
		func(ctx context.Context, in *routes.Body[Patch]) (Settings, error) { return s.Update(ctx, in.Body) })
	r.Raw(routes.Get(logoPath, "settings.logo", routes.Protocol()), s.serveLogo)

	r.Page(routes.Get(page, "settings.read", read).InNav(routes.Realm, 10, "Settings", "settings"), s.show)
	r.Form(routes.Post(page+"/look", "settings.update", write).Long(maxUpload, time.Minute), s.saveLook, s.show)
	r.Form(routes.Post(page+"/lifetimes", "settings.update", write), s.saveLifetimes, s.show)
}

func (s *Service) show(ctx context.Context, v *routes.Visit) error {
	current, err := s.Get(ctx)
	if err != nil {
		return err
	}
	return v.Render("settings/general", struct {
		Settings
		Locked bool
	}{current, !rbac.Can(ctx, rbac.SettingsWrite)})
}

func (s *Service) saveLook(ctx context.Context, v *routes.Visit) error {
	patch := Patch{DisplayName: new(v.Field("DisplayName")), Color: new(v.Field("Color"))}
	if v.Request.PostForm.Has("TermsUrl") { // which the form of an older node lacks
		patch.TermsURL, patch.PrivacyURL = new(v.Field("TermsUrl")), new(v.Field("PrivacyUrl"))
	}
	if v.Checked("RemoveLogo") {
		patch.Logo = new("")
	}
	if file, _, err := v.Request.FormFile("Logo"); err == nil {
		defer file.Close()
		image, err := io.ReadAll(io.LimitReader(file, maxLogoBytes+1))
		if err != nil {
			return err
		}
		if len(image) == 0 {
			return invalid("Logo", "The logo's file is empty.")
		}
		patch.Logo = new(base64.StdEncoding.EncodeToString(image))
	}
	return s.save(ctx, v, patch)
}

func (s *Service) saveLifetimes(ctx context.Context, v *routes.Visit) error {
	var mistakes []error
	typed := func(field string) *Seconds {
		lifetime, err := ParseSeconds(field, v.Field(field))
		mistakes = append(mistakes, err)
		return &lifetime
	}
	patch := Patch{
		SessionLifetimeSeconds: typed("SessionLifetimeSeconds"), AccessTokenLifetimeSeconds: typed("AccessTokenLifetimeSeconds"),
		RefreshTokenIdleSeconds: typed("RefreshTokenIdleSeconds"), RefreshTokenLifetimeSeconds: typed("RefreshTokenLifetimeSeconds"),
	}
	if err := problem.Join(mistakes...); err != nil {
		return err
	}
	return s.save(ctx, v, patch)
}

func (s *Service) save(ctx context.Context, v *routes.Visit, patch Patch) error {
	if _, err := s.Update(ctx, patch); err != nil {
		return err
	}
	return v.Redirect(page, "The settings are saved.")
}
