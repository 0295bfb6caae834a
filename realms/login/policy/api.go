package policy

import (
	"context"

	"realmgate/rbac"
	"realmgate/rbac/routes"
)

const page = "/admin/sign-in"

// Mount adds the routes and the page.
func (s *Service) Mount(r *routes.Router) {
	const api, readAction = "/api/admin/settings/sign-in", "signin_policy.read"
	read, write := routes.Needs(rbac.SettingsRead), routes.Needs(rbac.SettingsWrite)
	routes.API(r, routes.Get(api, readAction, read).Doc("Get the sign-in policy"),
		func(ctx context.Context, _ *routes.None) (SignIn, error) { return s.Get(ctx) })
	routes.API(r, routes.Patch(api, updateAction, write).Doc("Change the sign-in policy"),
		func(ctx context.Context, in *routes.Body[Change]) (SignIn, error) { return s.Update(ctx, in.Body) })
	r.Page(routes.Get(page, readAction, read).InNav(routes.Security, 5, "Sign-in", "lock"), s.show)
	r.Form(routes.Post(page, updateAction, write), s.save, s.show)
}

func (s *Service) show(ctx context.Context, v *routes.Visit) error {
	current, err := s.Get(ctx)
	if err != nil {
		return err
	}
	mail, err := s.outbox.Enabled(ctx)
	if err != nil {
		return err
	}
	return v.Render("policy/settings", struct {
		SignIn
		Mail, ReadOnly bool
	}{current, mail, !rbac.Can(ctx, rbac.SettingsWrite)})
}

func (s *Service) save(ctx context.Context, v *routes.Visit) error {
	_, err := s.Update(ctx, Change{
		RequireSecondFactor: new(Audience(v.Field("RequireSecondFactor"))), MailedLinks: new(v.Checked("MailedLinks")),
		SelfRegistration: new(v.Checked("SelfRegistration")), AllowedEmailDomains: new(v.List("AllowedEmailDomains")),
	})
	if err != nil {
		return err
	}
	return v.Redirect(page, "The sign-in policy is saved.")
}
