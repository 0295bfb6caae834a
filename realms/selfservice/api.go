package selfservice

import (
	"context"

	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/realms/login"
)

type byName struct {
	UserName string `required:"true" doc:"User name or email."`
}

type byEmail struct {
	Email string `required:"true"`
}

type byToken struct {
	Token string `required:"true" doc:"From the mailed link."`
}

// Mount adds the routes and pages.
func (s *Service) Mount(r *routes.Router) {
	post := func(path, name, summary string) routes.Route {
		return routes.Post("/api/account"+path, name, routes.Anyone()).SelfAudited().Doc(summary)
	}
	routes.Action(r, post("/password/forgot", forgotAction, "Mail a reset link, if there is such an account"),
		func(ctx context.Context, in *routes.Body[byName]) error {
			return s.MailReset(ctx, in.Body.UserName, login.Intent{})
		})
	routes.Action(r, post("/password/recover", recoverAction, "Set a new password with a recovery code"),
		func(ctx context.Context, in *routes.Body[Recovery]) error { return s.Recover(ctx, in.Body) })

	routes.Action(r, routes.Post("/api/account/email/verification", askVerifyAction, routes.InPerson()).Doc("Mail the link that verifies the caller's email"),
		func(ctx context.Context, _ *routes.None) error {
			_, err := s.MailVerification(ctx, rbac.From(ctx).UserID)
			return err
		})
	routes.Action(r, post("/email/verify", verifyAction, "Verify an email with its link"),
		func(ctx context.Context, in *routes.Body[byToken]) error { return s.Verify(ctx, in.Body.Token) })

	routes.Action(r, post("/login/link", askLinkAction, "Mail a sign-in link, if there is such an account"),
		func(ctx context.Context, in *routes.Body[byName]) error {
			return s.MailSignInLink(ctx, in.Body.UserName, login.Intent{})
		})
	routes.API(r, post("/login/link/use", loginAction+"_link", "Sign in with a mailed link"),
		func(ctx context.Context, in *routes.Body[byToken]) (login.Reply, error) {
			result, err := s.SignIn(ctx, in.Body.Token, login.Intent{})
			return result.Reply(), err
		})

	routes.Action(r, post("/register", askRegisterAction, "Mail a registration link"),
		func(ctx context.Context, in *routes.Body[byEmail]) error {
			return s.MailRegistration(ctx, in.Body.Email, login.Intent{})
		})
	routes.API(r, post("/register/finish", registerAction, "Create an account with its link, and sign in").Created(),
		func(ctx context.Context, in *routes.Body[Registration]) (login.Reply, error) {
			result, err := s.Register(ctx, in.Body, login.Intent{})
			return result.Reply(), err
		})
	s.mountPages(r)
}
