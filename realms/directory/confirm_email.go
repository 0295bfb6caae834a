package directory

import (
	"context"

	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/realms/admission"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const confirmEmailAction = "user.confirm_email"

type emailConfirmation struct {
	Email string `required:"true" doc:"The address that you know to be the user's. It must be the one that they have."`
}

func (s *Service) mountEmailConfirmation(r *routes.Router) {
	write := routes.Needs(rbac.UserWrite)
	routes.Action(r, routes.Post("/api/admin/users/{id}/confirm-email", confirmEmailAction, write).
		Doc("Vouch for an email that an admin with fewer rights chose"),
		func(ctx context.Context, in *routes.IDBody[emailConfirmation]) error {
			return s.confirmEmail(ctx, in.ID, in.Body.Email)
		})
	r.Form(routes.Post(usersPage+"/{id}/confirm-email", confirmEmailAction, write), s.postConfirmEmail, s.showProfile)
}

// confirmEmail lets the links that go to a user's address carry the caller's rights. It
// takes the address, so that nobody vouches for one that they have not seen.
func (s *Service) confirmEmail(ctx context.Context, id, email string) error {
	return tenancy.Tx(ctx, func(ctx context.Context) error {
		if err := tenancy.Lock(ctx); err != nil {
			return err
		}
		user, access, err := s.Users.Manageable(ctx, id)
		if err == nil && access.IsAdmin() {
			err = rbac.RequireRecentSignIn(ctx)
		}
		if err != nil {
			return err
		}
		if user.Email == "" || text.Fold(text.Clean(email)) != text.Fold(user.Email) {
			return problem.Conflict("User.EmailDiffers", "This is not the user's email. Look at it again, and change it if it is wrong.")
		}
		if err := admission.ConfirmEmail(ctx, id, admission.CeilingOf(ctx, "")); err != nil {
			return err
		}
		return audit.Record(ctx, audit.Entry{Action: confirmEmailAction, Target: user.Target()})
	})
}

// postConfirmEmail goes on to what is needed next: a link, if the user lacks a password of their own.
func (s *Service) postConfirmEmail(ctx context.Context, v *routes.Visit) error {
	id := v.Param("id")
	if err := s.confirmEmail(ctx, id, v.Field("Email")); err != nil {
		return err
	}
	user, err := s.Users.Get(ctx, id)
	if err != nil {
		return err
	}
	outgrown, err := s.Users.Admission().Outgrown(ctx, id)
	if err == nil && outgrown.Password && user.Active {
		return s.postReset(ctx, v)
	}
	return v.Finish(err, userPath(id, ""), "The address is confirmed.")
}
