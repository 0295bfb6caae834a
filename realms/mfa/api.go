package mfa

import (
	"context"

	"realmgate/rbac"
	"realmgate/rbac/routes"
)

const readAction = "security.factor_list"

type recoveryCodes struct {
	Codes []string `nullable:"false" doc:"Shown only now."`
}

type enrolled struct {
	Factor
	OfferRecoveryCodes bool `doc:"The account has no recovery codes. Offer to create them."`
}

// Mount adds the routes and pages of a person's own factors, and those with which
// admins help somebody who is locked out.
func (s *Service) Mount(r *routes.Router) {
	const own, user = "/api/account/factors", "/api/admin/users/{id}"
	routes.API(r, routes.Get(own, readAction, routes.SignedIn()).Doc("List the caller's second factors"),
		func(ctx context.Context, _ *routes.None) (Status, error) {
			return s.StatusOf(ctx, rbac.From(ctx).UserID)
		})
	routes.API(r, routes.Post(own+"/totp-setup", "security.totp_setup", routes.InPerson()).ReadOnly().Doc("Start adding an authenticator app"),
		func(ctx context.Context, _ *routes.None) (TOTPSetup, error) {
			me, err := s.self(ctx)
			if err != nil {
				return TOTPSetup{}, err
			}
			return s.BeginTOTP(ctx, me, "")
		})
	routes.API(r, routes.Post(own+"/passkey-setup", "security.passkey_setup", routes.InPerson()).ReadOnly().Doc("Start adding a passkey"),
		func(ctx context.Context, _ *routes.None) (Challenge, error) {
			me, err := s.self(ctx)
			if err != nil {
				return Challenge{}, err
			}
			return s.BeginPasskey(ctx, me)
		})
	routes.API(r, routes.Post(own, addAction, routes.InPerson()).Created().Doc("Finish adding a second factor"),
		func(ctx context.Context, in *routes.Body[Enrolment]) (enrolled, error) {
			set, err := codesOf(ctx, rbac.From(ctx).UserID)
			if err != nil {
				return enrolled{}, err
			}
			added, err := s.Add(ctx, in.Body)
			return enrolled{added, set == nil}, err
		})
	routes.Action(r, routes.Delete(own+"/{id}", removeAction, routes.InPerson()).Doc("Remove a second factor"),
		func(ctx context.Context, in *routes.ID) error { return s.Remove(ctx, in.ID) })
	routes.API(r, routes.Post("/api/account/recovery-codes", codesAction, routes.InPerson()).Created().Doc("Replace the caller's recovery codes"),
		func(ctx context.Context, _ *routes.None) (recoveryCodes, error) {
			codes, err := s.CreateRecoveryCodes(ctx)
			return recoveryCodes{codes}, err
		})

	routes.API(r, routes.Get(user+"/factors", "user.factor_list", routes.Needs(rbac.UserRead)).Doc("Get a user's second factors and lock"),
		func(ctx context.Context, in *routes.ID) (Status, error) {
			if _, err := s.Users.Get(ctx, in.ID); err != nil {
				return Status{}, err
			}
			return s.StatusOf(ctx, in.ID)
		})
	routes.Action(r, routes.Delete(user+"/factors", resetAction, routes.Needs(rbac.UserWrite)).Doc("Remove a user's second factors and recovery codes"),
		func(ctx context.Context, in *routes.ID) error { return s.Reset(ctx, in.ID) })
	routes.Action(r, routes.Post(user+"/unlock", unlockAction, routes.Needs(rbac.UserWrite)).Doc("Lift a lockout"),
		func(ctx context.Context, in *routes.ID) error { return s.Unlock(ctx, in.ID) })
	s.mountPages(r)
}
