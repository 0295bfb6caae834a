package outbox

import (
	"cmp"
	"context"

	"github.com/google/uuid"

	"realmgate/internal/mailer"
	"realmgate/internal/problem"
	"realmgate/internal/text"
	"realmgate/rbac"
	"realmgate/rbac/routes"
	"realmgate/realms/settings"
	"realmgate/tenancy/audit"
)

const page = "/admin/settings/mail"

// Route is where a realm's mail goes.
type Route string

// The routes.
const (
	OwnServer    Route = "own"
	SharedServer Route = "shared"
	// Folder is development without a mail server.
	Folder  Route = "folder"
	Nowhere Route = "none"
)

// TestMail names the recipient of a test.
type TestMail struct {
	To     string `doc:"Defaults to the caller's own address."`
	Key    string `json:",omitempty" doc:"A text of the mail to send, such as mail.invite.subject. It gets made-up values."`
	Locale string `json:",omitempty" doc:"The language of that mail. Defaults to the realm's."`
}

// Route returns where the realm's mail goes.
func (s *Service) Route(ctx context.Context) (Route, error) {
	switch own, _, err := s.settings.MailServer(ctx); {
	case err != nil:
		return Nowhere, err
	case own != nil:
		return OwnServer, nil
	case s.deployment.SMTP != nil:
		return SharedServer, nil
	case s.deployment.Production:
		return Nowhere, nil
	}
	return Folder, nil
}

// SendTest delivers a mail at once, past the queue, and says why if that fails.
func (s *Service) SendTest(ctx context.Context, test TestMail) (TestMail, error) {
	if err := rbac.Require(ctx, rbac.SettingsWrite); err != nil {
		return test, err
	}
	test.To = cmp.Or(text.Clean(test.To), rbac.From(ctx).Email)
	route, err := s.Route(ctx)
	if err := cmp.Or(err, text.Email("To", &test.To)); err != nil {
		return test, err
	}
	if route == Nowhere {
		return test, problem.Conflict("Mail.NotConfigured", "There is no mail server to test. Set one up first.")
	}
	if err := s.admitTest(ctx); err != nil {
		return test, err
	}
	m, err := s.testMail(ctx, test)
	if err != nil {
		return test, err
	}
	c, err := s.render(ctx, test.To, m)
	if err != nil {
		return test, err
	}
	if err := audit.Record(ctx, audit.Entry{Action: "settings.test_mail", Target: audit.Target{Type: "email", Name: test.To}}); err != nil {
		return test, err
	}
	switch err := s.handOver(ctx, uuid.NewString(), c); {
	case err == nil:
		return test, nil
	case route == OwnServer:
		return test, problem.Invalid("Mail.TestFailed", "Your mail server did not take the mail: %s", text.Clip(err.Error(), 300))
	default: // the cause would name the operator's server
		s.log.Warn("a test mail could not be delivered", "error", err)
		return test, problem.Invalid("Mail.TestFailed", "The shared mail server did not take the mail. Check the address, or tell whoever runs this service.")
	}
}

// Mount adds the test route, the page for the mail settings, and the log.
func (s *Service) Mount(r *routes.Router) {
	mountLog(r)
	read, write := routes.Needs(rbac.SettingsRead), routes.Needs(rbac.SettingsWrite)
	routes.API(r, routes.Post("/api/admin/settings/test-mail", "settings.test_mail", write).Doc("Send a test mail with the saved settings"),
		func(ctx context.Context, in *struct{ Body *TestMail }) (TestMail, error) {
			return s.SendTest(ctx, *cmp.Or(in.Body, &TestMail{}))
		})
	r.Page(routes.Get(page, "settings.read", read).InNav(routes.Realm, 11, "Mail", "mail"), s.show)
	r.Form(routes.Post(page, "settings.update", write), s.saveServer, s.show)
	r.Form(routes.Post(page+"/remove", "settings.update", write), func(ctx context.Context, v *routes.Visit) error {
		return s.save(ctx, v, settings.SMTPPatch{Host: new("")}, "The mail server is removed.")
	}, s.show)
	r.Form(routes.Post(page+"/test", "settings.test_mail", write), func(ctx context.Context, v *routes.Visit) error {
		sent, err := s.SendTest(ctx, TestMail{To: v.Field("To")})
		if err != nil {
			return err
		}
		return v.Redirect(page, "A test mail is on its way to "+sent.To+".")
	}, s.show)
}

func (s *Service) show(ctx context.Context, v *routes.Visit) error {
	current, err := s.settings.Get(ctx)
	if err != nil {
		return err
	}
	route, err := s.Route(ctx)
	if err != nil {
		return err
	}
	undelivered, err := AlertFor(ctx, "")
	if err != nil {
		return err
	}
	return v.Render("settings/mail", struct {
		settings.SMTP
		Undelivered            Alert
		Route                  Route
		Locked, Stale, MayTest bool
	}{
		current.SMTP, undelivered, route,
		settings.MayRouteMail(ctx) != nil, rbac.RequireRecentSignIn(ctx) != nil, rbac.Can(ctx, rbac.SettingsWrite),
	})
}

func (s *Service) saveServer(ctx context.Context, v *routes.Visit) error {
	port, err := v.Int("Smtp.Port")
	if err != nil {
		return err
	}
	patch := settings.SMTPPatch{
		Host: new(v.Field("Smtp.Host")), Port: &port, Security: new(mailer.Security(v.Field("Smtp.Security"))),
		Username: new(v.Field("Smtp.Username")), FromAddress: new(v.Field("Smtp.FromAddress")), FromName: new(v.Field("Smtp.FromName")),
		HeloName: new(v.Field("Smtp.HeloName")), OAuthTokenURL: new(v.Field("Smtp.OAuthTokenUrl")),
		OAuthClientID: new(v.Field("Smtp.OAuthClientId")), OAuthScope: new(v.Field("Smtp.OAuthScope")),
	}
	if token := v.Field("Smtp.OAuthRefreshToken"); token != "" {
		patch.OAuthRefreshToken = &token
	}
	if password := v.Field("Smtp.Password"); password != "" {
		patch.Password = &password
	}
	return s.save(ctx, v, patch, "The mail server is saved. Send a test mail to be sure that it works.")
}

func (s *Service) save(ctx context.Context, v *routes.Visit, patch settings.SMTPPatch, message string) error {
	if _, err := s.settings.Update(ctx, settings.Patch{SMTP: &patch}); err != nil {
		return err
	}
	return v.Redirect(page, message)
}
