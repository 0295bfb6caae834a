package selfservice

import (
	"cmp"
	"context"
	"strings"

	"realmgate/internal/problem"
	"realmgate/internal/ratelimit"
	"realmgate/internal/text"
	"realmgate/realms/login"
	"realmgate/realms/users"
	"realmgate/templates"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const (
	askRegisterAction = "security.register_request"
	registerAction    = "security.register"
)

// mayRegister looks at the realm's policy alone. With no email, it asks whether anybody may.
func (s *Service) mayRegister(ctx context.Context, email string) error {
	switch rules, err := s.Policy.Get(ctx); {
	case err != nil:
		return err
	case !rules.SelfRegistration:
		return problem.NotFound("Registration.Off", "People can't register here. Ask an admin for an account.")
	case email == "":
		return nil
	case !rules.MayRegister(email):
		return problem.Invalid("Registration.DomainNotAllowed", "Addresses of this domain can't register here. Use your organisation's address.").On("Email")
	}
	return s.atHome(ctx, email)
}

// MailRegistration mails the link with which the owner of an address makes an account.
// Nothing else is asked for until then, so nobody can prepare an account for another.
func (s *Service) MailRegistration(ctx context.Context, email string, intent login.Intent) error {
	defer ratelimit.Floor(ctx, login.LeastTime)()
	if err := cmp.Or(s.mayRegister(ctx, ""), text.Email("Email", &email)); err != nil {
		return err
	}
	if err := s.mayRegister(ctx, email); err != nil {
		return err
	}
	if err := s.mayMail(ctx, email); err != nil {
		return err
	}
	owner, err := s.Login.Find(ctx, email)
	if err != nil {
		return err
	}
	return tenancy.Tx(ctx, func(ctx context.Context) (err error) {
		entry := audit.Entry{Action: askRegisterAction, Target: owner.Target()}
		if owner.ID != "" {
			entry.Outcome, entry.Reason, err = audit.Failure, "email-taken", s.remind(ctx, email)
		} else {
			err = s.send(ctx, registering, link{Email: email}, intent, func(realm string) templates.Mail {
				return templates.Mail{
					Subject: "Create your " + realm + " account", Heading: "Welcome to " + realm, ActionLabel: "Create your account",
					Paragraphs: []string{"One step is left: choose your name and password."},
				}
			})
		}
		if err != nil {
			return err
		}
		return audit.Record(ctx, entry)
	})
}

// remind tells the owner of an address what the page must not.
func (s *Service) remind(ctx context.Context, email string) error {
	brand, err := s.Settings.Brand(ctx)
	if err != nil {
		return err
	}
	return s.Outbox.Queue(ctx, email, templates.Mail{
		Subject: "You already have an account at " + brand.Name, Heading: "You already have an account",
		Paragraphs:  []string{"Somebody tried to register with this address. Sign in with it, or choose a new password on the sign-in page."},
		ActionLabel: "Sign in", ActionURL: tenancy.PrimaryOrigin(ctx) + "/login", Footnote: "If it was not you, ignore this mail.",
	}, tenancy.Now(ctx).Add(registering.lifetime))
}

// Registration is what a person sends with their link.
type Registration struct {
	Token     string `required:"true"`
	Password  string `required:"true"`
	UserName  string `doc:"Defaults to the email."`
	Firstname string
	Lastname  string
}

func (s *Service) openRegistration(ctx context.Context, token string) (*link, error) {
	if err := s.mayRegister(ctx, ""); err != nil {
		return nil, err
	}
	l, err := s.open(ctx, registering, token)
	if err != nil {
		return nil, err
	}
	return l, s.mayRegister(ctx, l.Email)
}

// Register spends a link, makes an account without roles and signs it in.
func (s *Service) Register(ctx context.Context, r Registration, intent login.Intent) (result login.Result, err error) {
	l, err := s.openRegistration(ctx, r.Token)
	if err != nil {
		return result, err
	}
	user := &users.User{
		Profile:       users.Profile{UserName: cmp.Or(text.Clean(r.UserName), l.Email), Email: l.Email, Firstname: r.Firstname, Lastname: r.Lastname},
		EmailVerified: true, Active: true,
	}
	if name := text.Fold(user.UserName); strings.Contains(name, "@") && name != l.EmailKey {
		return result, problem.Invalid("User.NameIsEmail", "A user name can't be an email other than your own.").On("UserName")
	}
	if err := problem.Join(user.Clean("", true), user.CheckPassword("Password", r.Password)); err != nil {
		return result, err
	}
	if user.PasswordHash, err = s.Users.HashPassword(ctx, "Password", r.Password, user.Profile); err != nil {
		return result, err
	}
	err = l.spend(ctx, func(ctx context.Context) error {
		if err := s.Users.Insert(ctx, user); err != nil {
			return err
		}
		if err := tenancy.Publish(ctx, users.EmailProof{UserID: user.ID, Email: l.Email}); err != nil {
			return err
		}
		if err := audit.Record(login.Acting(ctx, user), audit.Entry{Action: registerAction, Target: user.Target()}); err != nil {
			return err
		}
		claim := login.ByPassword()
		claim.WantMultiFactor = intent.WantsMultiFactor()
		result, err = s.Login.Finish(ctx, user, claim)
		return err
	})
	return result, err
}
