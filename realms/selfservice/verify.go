package selfservice

import (
	"context"

	"realmgate/internal/problem"
	"realmgate/realms/login"
	"realmgate/realms/users"
	"realmgate/templates"
	"realmgate/tenancy"
	"realmgate/tenancy/audit"
)

const (
	askVerifyAction = "security.email_verify_request"
	verifyAction    = "security.email_verify"
)

// MailVerification mails a user the link that proves their email. The caller has
// checked the right to do this.
func (s *Service) MailVerification(ctx context.Context, userID string) (*users.User, error) {
	user, err := s.Users.Get(ctx, userID)
	switch {
	case err != nil:
		return nil, err
	case user.Email == "":
		return nil, problem.Conflict("Email.Missing", "The account has no email to verify. Add one first.")
	case user.EmailVerified:
		return nil, problem.Conflict("Email.AlreadyVerified", "%s is already verified.", user.Email)
	}
	if err := s.mayMail(ctx, user.Email); err != nil {
		return nil, err
	}
	return user, tenancy.Tx(ctx, func(ctx context.Context) error {
		err := s.send(ctx, verifying, link{UserID: &user.ID, Email: user.Email}, login.Intent{}, func(realm string) templates.Mail {
			return templates.Mail{
				Subject: "Verify your email for " + realm, Heading: "Verify your email", ActionLabel: "Verify this address",
				Paragraphs: []string{"Confirm that this address belongs to your " + realm + " account, " + user.UserName + "."},
			}
		})
		if err != nil {
			return err
		}
		return audit.Record(ctx, audit.Entry{Action: askVerifyAction, Target: user.Target()})
	})
}

// Verify spends a verification link. It signs nobody in.
func (s *Service) Verify(ctx context.Context, token string) error {
	l, err := s.open(ctx, verifying, token)
	if err != nil {
		return err
	}
	return l.spend(ctx, func(ctx context.Context) error {
		return audit.Record(login.Acting(ctx, l.user), audit.Entry{Action: verifyAction, Target: l.user.Target()})
	})
}
