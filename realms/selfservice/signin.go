package selfservice

import (
	"context"

	"realmgate/internal/problem"
	"realmgate/realms/admission"
	"realmgate/realms/login"
	"realmgate/realms/users"
	"realmgate/templates"
	"realmgate/tenancy/audit"
)

const (
	askLinkAction = "security.login_link_request"
	loginAction   = "security.login"
)

// atHome refuses an address whose owner signs in at another site.
func (s *Service) atHome(ctx context.Context, email string) error {
	elsewhere, err := s.Login.Admission.HomeProvider(ctx, email)
	if err == nil && elsewhere != "" {
		return problem.Invalid("Login.UseProvider", "People with this email domain sign in through their organisation. Type the address on the sign-in page.")
	}
	return err
}

// MailSignInLink mails a link that takes the place of the password.
func (s *Service) MailSignInLink(ctx context.Context, name string, intent login.Intent) error {
	if err := s.Login.Admission.OffersSignInLinks(ctx); err != nil {
		return err
	}
	return s.mailTo(ctx, askLinkAction, name, admission.SignInLink, func(ctx context.Context, user *users.User) error {
		return s.send(ctx, signingIn, link{UserID: &user.ID, Email: user.Email}, intent, func(realm string) templates.Mail {
			return templates.Mail{
				Subject: "Sign in to " + realm, Heading: "Sign in to " + realm, ActionLabel: "Sign in",
				Paragraphs: []string{"This link signs you in as " + user.UserName + ". Don't pass it on."},
			}
		})
	})
}

func (s *Service) openSignIn(ctx context.Context, token string) (*link, error) {
	if err := s.Login.Admission.OffersSignInLinks(ctx); err != nil {
		return nil, err
	}
	return s.open(ctx, signingIn, token)
}

// SignIn spends a sign-in link as a first factor.
func (s *Service) SignIn(ctx context.Context, token string, intent login.Intent) (result login.Result, err error) {
	l, err := s.openSignIn(ctx, token)
	if err != nil {
		return result, err
	}
	err = l.spend(ctx, func(ctx context.Context) error {
		if err := s.Login.Admission.Allows(ctx, l.user.ID, admission.Way{Method: admission.SignInLink}); err != nil {
			return err
		}
		result, err = s.Login.Finish(ctx, l.user, login.Claim{Methods: []string{"email"}, WantMultiFactor: intent.WantsMultiFactor()})
		return err
	})
	if err != nil && problem.From(err).CallerFault() {
		failure := audit.Entry{Action: loginAction, Target: l.user.Target(), Outcome: audit.Failure, Reason: problem.From(err).Code}
		if err := audit.Record(ctx, failure); err != nil {
			return login.Result{}, err
		}
	}
	return result, err
}
