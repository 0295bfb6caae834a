package selfservice

import (
	"context"

	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/realms/login"
	"realmgate/realms/users"
)

type form struct {
	login.Intent
	// Mail is whether the realm can send any.
	Mail bool
	// Token, Email and User are set on the page that a link opens.
	Token, Email string
	User         *users.User
}

func (s *Service) mountPages(r *routes.Router) {
	// ask adds an anonymous form. gate can refuse to show it.
	ask := func(path, action, page string, gate func(context.Context) error, post routes.Handler) {
		show := func(ctx context.Context, v *routes.Visit) error {
			if err := gate(ctx); err != nil {
				return err
			}
			mail, err := s.Outbox.Enabled(ctx)
			if err != nil {
				return err
			}
			return v.Render("selfservice/"+page, form{Intent: login.IntentOf(v), Mail: mail})
		}
		r.Page(routes.Get(path, action, routes.Anyone()), show)
		r.Form(routes.Post(path, action, routes.Anyone()).SelfAudited(), post, show)
	}
	always := func(context.Context) error { return nil }
	ask("/forgot-password", forgotAction, "forgot", always, mailing("username", s.MailReset))
	ask("/recover", recoverAction, "recover", always, s.postRecover)
	ask("/login/link", askLinkAction, "link", s.Login.Admission.OffersSignInLinks, mailing("username", s.MailSignInLink))
	ask("/register", askRegisterAction, "register", func(ctx context.Context) error { return s.mayRegister(ctx, "") }, mailing("email", s.MailRegistration))

	// land adds the page that a link opens.
	land := func(p purpose, action, page string, open func(context.Context, string) (*link, error), post routes.Handler) {
		show := func(ctx context.Context, v *routes.Visit) error {
			f := form{Intent: login.IntentOf(v), Token: v.Request.FormValue("token")}
			l, err := open(ctx, f.Token)
			if err != nil {
				return err
			}
			f.Email, f.User = l.Email, l.user
			f.Prepare(v)
			return v.Render("selfservice/"+page, f)
		}
		r.Page(routes.Get(p.page, action, routes.Anyone()).SecretURL(), show)
		r.Form(routes.Post(p.page, action, routes.Anyone()).SecretURL().SelfAudited(), post, show)
	}
	land(verifying, verifyAction, "verify", func(ctx context.Context, token string) (*link, error) { return s.open(ctx, verifying, token) }, s.postVerify)
	land(signingIn, loginAction, "use", s.openSignIn, s.postSignIn)
	land(registering, registerAction, "finish", s.openRegistration, s.postRegister)

	r.Page(routes.Post("/account/verify-email", askVerifyAction, routes.InPerson()), func(ctx context.Context, v *routes.Visit) error {
		user, err := s.MailVerification(ctx, rbac.From(ctx).UserID)
		if err != nil {
			return err
		}
		return v.Redirect("/account/security", "A link is on its way to "+user.Email+".")
	})
}

// mailing handles a form whose one field says where to send a link.
func mailing(field string, mail func(context.Context, string, login.Intent) error) routes.Handler {
	return func(ctx context.Context, v *routes.Visit) error {
		intent := login.IntentOf(v)
		if err := mail(ctx, v.Field(field), intent); err != nil {
			return err
		}
		return v.Render("selfservice/sent", form{Intent: intent})
	}
}

func (s *Service) postRecover(ctx context.Context, v *routes.Visit) error {
	if v.Field("confirm") != v.Field("NewPassword") {
		return login.ErrMismatch
	}
	if err := s.Recover(ctx, Recovery{UserName: v.Field("username"), Code: v.Field("code"), NewPassword: v.Field("NewPassword")}); err != nil {
		return err
	}
	intent := login.IntentOf(v)
	intent.ReturnTo, intent.Fresh = login.OfferingCodes(intent.ReturnTo), true
	return v.Redirect(intent.At("/login"), "Your password is changed. Sign in with it.")
}

func (s *Service) postVerify(ctx context.Context, v *routes.Visit) error {
	if err := s.Verify(ctx, v.Field("token")); err != nil {
		return err
	}
	return v.Render("selfservice/verified", form{})
}

func (s *Service) postSignIn(ctx context.Context, v *routes.Visit) error {
	intent := login.IntentOf(v)
	result, err := s.SignIn(ctx, v.Field("token"), intent)
	if err != nil {
		return err
	}
	return v.Redirect(result.Next(intent), "")
}

func (s *Service) postRegister(ctx context.Context, v *routes.Visit) error {
	if v.Field("confirm") != v.Field("password") {
		return login.ErrMismatch
	}
	intent := login.IntentOf(v)
	result, err := s.Register(ctx, Registration{
		Token: v.Field("token"), Password: v.Field("password"), UserName: v.Field("username"), Firstname: v.Field("firstname"), Lastname: v.Field("lastname"),
	}, intent)
	if err != nil {
		return err
	}
	return v.Redirect(result.Next(intent), "")
}
