package account

import (
	"context"
	"net/http"

	"realmgate/rbac/routes"
	"realmgate/realms/users"
)

type confirmation struct {
	Token string `required:"true" doc:"From the mailed link."`
}

// Export is the pending email's part of the export of a user.
func Export(ctx context.Context, user *users.User) (any, error) { return pendingEmail(ctx, user.ID) }

// Mount adds the routes and pages.
func (s *Service) Mount(r *routes.Router) {
	routes.API(r, routes.Get("/api/account/profile", "account.read_profile", routes.SignedIn()).Doc("Get your profile"),
		func(ctx context.Context, _ *routes.None) (Profile, error) { return s.Profile(ctx) })
	routes.API(r, routes.Patch("/api/account/profile", "account.update", routes.SignedIn()).Doc("Change your name or language"),
		func(ctx context.Context, in *routes.Body[ProfilePatch]) (Profile, error) {
			if err := s.UpdateProfile(ctx, in.Body); err != nil {
				return Profile{}, err
			}
			return s.Profile(ctx)
		})
	routes.Action(r, routes.Post("/api/account/password/change", "security.password_change", routes.InPerson()).Doc("Change your password and end your other sessions"),
		func(ctx context.Context, in *routes.Body[PasswordChange]) error {
			return s.ChangePassword(ctx, in.Body)
		})
	routes.Action(r, routes.Post("/api/account/email/change", "account.request_email", routes.InPerson()).Answers(http.StatusAccepted).Doc("Mail a confirmation link to a new address"),
		func(ctx context.Context, in *routes.Body[EmailRequest]) error {
			return s.RequestEmailChange(ctx, in.Body)
		})
	routes.Action(r, routes.Delete("/api/account/email/change", "account.cancel_email", routes.InPerson()).Doc("Cancel a pending change of email"),
		func(ctx context.Context, _ *routes.None) error { return s.CancelEmailChange(ctx) })
	routes.Action(r, routes.Post("/api/account/email/confirm", "security.email_change", routes.Anyone()).Doc("Confirm a new email address"),
		func(ctx context.Context, in *routes.Body[confirmation]) error {
			return s.ConfirmEmail(ctx, in.Body.Token)
		})
	s.mountPages(r)
}
