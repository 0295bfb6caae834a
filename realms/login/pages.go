package login

import (
	"cmp"
	"context"
	"errors"

	"realmgate/internal/problem"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/realms/login/policy"
	"realmgate/realms/mfa"
)

const (
	loginPage        = "/login"
	secondFactorPage = "/login/second-factor"
	enrolPage        = "/login/enrol"
	passwordPage     = "/account/password"
)

type form struct {
	Intent
	Offer
	Policy policy.SignIn
	// Name fills the first field, and Confirm is set for somebody who is signed in.
	Name    string
	Confirm bool
	// NameFirst asks for the name alone, since its domain may lead to a provider.
	NameFirst bool
	Passkey   mfa.Challenge
}

// Named returns the address of a page that asks for the name again, with the one that was typed.
func (f form) Named(path string) string {
	f.Hint = f.Name
	return f.At(path)
}

func (s *Service) mountPages(r *routes.Router) {
	post := func(path string, handle func(context.Context, *routes.Visit) (Result, error), show routes.Handler) {
		r.Form(routes.Post(path, loginAction, routes.Anyone()).SelfAudited(), func(ctx context.Context, v *routes.Visit) error {
			result, err := handle(ctx, v)
			if errors.Is(err, errNoPending) {
				return s.restart(ctx, v)
			}
			if err != nil || v.Writer.Written() {
				return err
			}
			return v.Redirect(result.Next(IntentOf(v)), "")
		}, show)
	}
	r.Page(routes.Get(loginPage, loginAction, routes.Anyone()), func(ctx context.Context, v *routes.Visit) error {
		// An app sends people here only when their session won't do.
		if p, intent := rbac.From(ctx), IntentOf(v); p != nil && !intent.Fresh && !intent.leadsToApp() && (p.ACR == MultiFactor || !intent.WantsMultiFactor()) {
			return v.Redirect(intent.ReturnTo, "")
		}
		if sent, err := s.sendElsewhere(ctx, v, IntentOf(v)); sent || err != nil {
			return err
		}
		return s.show(ctx, v)
	})
	post(loginPage, s.postPassword, s.show)
	post(loginPage+"/passkey", func(ctx context.Context, v *routes.Visit) (Result, error) {
		answer := mfa.ReadAnswer(v)
		return s.WithPasskey(ctx, answer.Ceremony, answer.Credential)
	}, s.show)
	r.Page(routes.Get(secondFactorPage, loginAction, routes.Anyone()), s.showSecondStep)
	post(secondFactorPage, func(ctx context.Context, v *routes.Visit) (Result, error) {
		return s.WithSecondFactor(ctx, mfa.ReadAnswer(v))
	}, s.showSecondStep)
	post(enrolPage, func(ctx context.Context, v *routes.Visit) (Result, error) {
		return s.WithNewFactor(ctx, mfa.ReadEnrolment(v))
	}, s.showSecondStep)
	r.Page(routes.Post("/logout", "security.logout", routes.InPerson()), s.postLogout)
}

func (s *Service) show(ctx context.Context, v *routes.Visit) (err error) {
	f := form{Intent: IntentOf(v)}
	f.ReturnTo, f.Name = v.NearestPage(ctx, f.ReturnTo), cmp.Or(v.Field("username"), f.Hint)
	if p := rbac.From(ctx); p != nil && (f.Fresh || f.WantsMultiFactor()) {
		if f.Confirm = true; f.Name == "" {
			f.Name = p.UserName
		}
	}
	if f.Policy, err = s.Policy.Get(ctx); err != nil {
		return err
	}
	if f.Offer, err = s.External.Offer(ctx, f.Intent); err != nil {
		return err
	}
	if f.Passkey, err = s.Factors.AskAnyPasskey(ctx); err != nil && !errors.Is(err, mfa.ErrNoDomain) {
		return err
	}
	if f.Prepare(v); f.ByEmail {
		f.NameFirst = f.Name == "" && v.Field("username") == ""
		v.AllowFormRedirects()
	}
	return v.Render("login/login", f)
}

func (s *Service) postPassword(ctx context.Context, v *routes.Visit) (Result, error) {
	intent, name := IntentOf(v), v.Field("username")
	if typed := v.Field("password"); typed != "" {
		return s.WithPassword(ctx, name, typed, intent)
	}
	intent.Hint = name
	if sent, err := s.sendElsewhere(ctx, v, intent); sent || err != nil {
		return Result{}, err
	}
	if v.Field("step") == "name" && name != "" { // the same for a name that no account has
		return Result{}, v.Redirect(intent.At(loginPage), "")
	}
	return Result{}, problem.Invalid("Login.PasswordMissing", "Type your password.").On("password")
}

// sendElsewhere redirects somebody whose address belongs to another site's sign-in.
func (s *Service) sendElsewhere(ctx context.Context, v *routes.Visit, intent Intent) (bool, error) {
	if intent.Hint == "" {
		return false, nil
	}
	elsewhere, err := s.External.Route(ctx, intent)
	if err != nil || elsewhere == "" {
		return false, err
	}
	return true, v.Redirect(elsewhere, "")
}

func (s *Service) showSecondStep(ctx context.Context, v *routes.Visit) error {
	p, err := s.waiting(ctx)
	if errors.Is(err, errNoPending) {
		return s.restart(ctx, v)
	}
	if err != nil {
		return err
	}
	intent := IntentOf(v)
	intent.Prepare(v)
	frame := mfa.Frame{Action: secondFactorPage, Back: intent.At(loginPage), ReturnTo: intent.ReturnTo, Level: intent.Level, Required: true}
	if len(p.kinds) > 0 {
		return s.Factors.ShowQuestion(ctx, v, p.user, p.kinds, frame)
	}
	if err := s.mayEnrol(ctx, p); err != nil {
		intent.Hint = p.user.UserName
		return routes.WithNextStep(err, intent.At("/forgot-password"), "Set my own password")
	}
	frame.Action = enrolPage
	return s.Factors.ShowEnrolment(ctx, v, p.user, frame)
}

// restart answers a second step that no sign-in waits for. Either another tab has
// completed it, or it ran out. Whatever is at return_to judges the session anew.
func (s *Service) restart(ctx context.Context, v *routes.Visit) error {
	p, err := s.Sessions.Authenticate(ctx)
	if err != nil {
		return err
	}
	if p != nil {
		return v.Redirect(IntentOf(v).ReturnTo, "")
	}
	return v.Warn(IntentOf(v).At(loginPage), "That took too long. Please sign in again.")
}

func (s *Service) postLogout(ctx context.Context, v *routes.Visit) error {
	if err := s.Logout(ctx); err != nil {
		return err
	}
	farewell := s.External.AfterLogout(ctx, rbac.From(ctx).ProviderID, loginPage)
	if farewell == loginPage {
		return v.Redirect(loginPage, "You are signed out.")
	}
	// The form is on every page, and their form-action policy would stop a redirect.
	v.Header("Refresh", "0; url="+farewell)
	return v.Render("login/farewell", farewell)
}
