package console_test

import (
	"context"
	"errors"
	"io"
	"log"
	"net"
	"net/http"
	"sync"
	"testing"
	"time"

	"github.com/emersion/go-sasl"
	"github.com/emersion/go-smtp"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/internal/testenv"
	"realmgate/internal/testenv/browser"
	"realmgate/realms/outbox"
	"realmgate/templates"
	"realmgate/tenancy"
)

// office is a real SMTP server that wants a password, and has only the mailboxes that it is given.
type office struct {
	port  int
	boxes sync.Map // address → number of mails
}

type officeSession struct {
	*office
	to string
}

func (*officeSession) AuthMechanisms() []string { return []string{sasl.Plain} }
func (*officeSession) Auth(string) (sasl.Server, error) {
	return sasl.NewPlainServer(func(_, _, password string) error {
		if password != "right" {
			return smtp.ErrAuthFailed
		}
		return nil
	}), nil
}
func (*officeSession) Mail(string, *smtp.MailOptions) error { return nil }
func (*officeSession) Reset()                               {}
func (*officeSession) Logout() error                        { return nil }

func (s *officeSession) Rcpt(to string, _ *smtp.RcptOptions) error {
	if _, exists := s.boxes.Load(to); !exists {
		return &smtp.SMTPError{Code: 550, EnhancedCode: smtp.EnhancedCode{5, 1, 1}, Message: "No such mailbox"}
	}
	s.to = to
	return nil
}

func (s *officeSession) Data(io.Reader) error {
	if !s.boxes.CompareAndSwap(s.to, 0, 1) {
		s.boxes.Store(s.to, 2)
		return errors.New("a second mail")
	}
	return nil
}

func openOffice(t *testing.T) *office {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	require.NoError(t, err)
	o := &office{port: listener.Addr().(*net.TCPAddr).Port}
	server := smtp.NewServer(smtp.BackendFunc(func(*smtp.Conn) (smtp.Session, error) { return &officeSession{office: o}, nil }))
	server.AllowInsecureAuth, server.ErrorLog = true, log.New(io.Discard, "", 0)
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(func() { _ = server.Close() })
	return o
}

func (o *office) serve(r *servertest.Realm, password string) {
	r.Admin.Patch("/api/admin/settings", servertest.JSON{"Smtp": servertest.JSON{
		"Host": "127.0.0.1", "Port": o.port, "Security": "none", "Username": "id", "Password": password, "FromAddress": "id@example.com",
	}}).Expect(http.StatusOK)
}

// latestMail waits until the newest mail to an address is in a state.
func latestMail(t *testing.T, r *servertest.Realm, to string, state outbox.State) outbox.Mail {
	t.Helper()
	var list struct{ Items []outbox.Mail }
	for deadline := time.Now().Add(time.Minute); len(list.Items) == 0 || list.Items[0].State != state; time.Sleep(20 * time.Millisecond) {
		require.True(t, time.Now().Before(deadline), "no mail to %s became %s: %+v", to, state, list.Items)
		r.Admin.Get("/api/admin/mail?to=" + to).Expect(http.StatusOK).Decode(&list)
	}
	return list.Items[0]
}

func inviteUser(r *servertest.Realm, name string) (page string) {
	created := r.Admin.Post("/api/admin/users", servertest.JSON{"UserName": name, "Email": name + "@example.com"})
	return "/admin/users/" + created.Expect(http.StatusCreated).String("Id")
}

func TestARefusedMailShowsAndCanBeRetried(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		o := openOffice(t)
		o.serve(r, "right")
		kim := inviteUser(r, "kim")
		failed := latestMail(t, r, "kim@example.com", outbox.Failed)
		assert.Equal(t, "550 5.1.1 No such mailbox", failed.LastError)
		assert.Nil(t, failed.NextAttemptAt)
		pages := []string{kim, "/admin/settings/mail", "/admin", "/admin/mail?state=failed"}
		for _, page := range pages {
			assert.Contains(t, r.Admin.Open(page).Expect(http.StatusOK).Text(), "No such mailbox", page)
		}
		assert.NotContains(t, r.Admin.Open("/admin/users/"+r.Admin.ID).Text(), "No such mailbox")

		retry := "/api/admin/mail/" + failed.ID + "/retry"
		r.Admin.Post("/api/admin/roles", servertest.JSON{"Name": "setup", "Permissions": []string{"idp:settings:read"}}).Expect(201)
		blind := r.NewUser("blind", "setup")
		assert.NotContains(t, blind.Open("/admin/settings/mail").Expect(http.StatusOK).Body+blind.Open("/admin").Body, "kim@")
		blind.Get("/api/admin/mail").Expect(http.StatusForbidden)
		blind.Post(retry, nil).Expect(http.StatusForbidden)
		r.NewRealm(t).Admin.Post(retry, nil).ExpectProblem(http.StatusNotFound, "Mail.NotFound")

		o.boxes.Store("kim@example.com", 0)
		assert.Equal(t, kim, r.Admin.Open(kim).Submit("Retry", nil).Expect(http.StatusOK).URL.Path)
		assert.Empty(t, latestMail(t, r, "kim@example.com", outbox.Sent).LastError)
		r.Admin.Post(retry, nil).ExpectProblem(http.StatusConflict, "Mail.NotRetryable")
		mails, _ := o.boxes.Load("kim@example.com")
		assert.Equal(t, 1, mails)
		for _, page := range pages {
			assert.NotContains(t, r.Admin.Open(page).Text(), "No such mailbox", page)
		}
	})
}

func TestAWrongPasswordShowsAndTheMailIsKept(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		o := openOffice(t)
		o.boxes.Store("kim@example.com", 0)
		o.serve(r, "wrong")
		inviteUser(r, "kim")
		failed := latestMail(t, r, "kim@example.com", outbox.Failed)
		assert.Contains(t, failed.LastError, "535")
		assert.NotNil(t, failed.NextAttemptAt)
		o.serve(r, "right")
		r.Admin.Post("/api/admin/mail/retry", nil).Expect(http.StatusNoContent)
		latestMail(t, r, "kim@example.com", outbox.Sent)
	})
}

func TestADeadLinkIsNotRetriedAndErasureClearsTheLog(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		openOffice(t).serve(r, "right")
		kim := inviteUser(r, "kim")
		replaced := latestMail(t, r, "kim@example.com", outbox.Failed)
		r.Admin.Post("/api"+kim+"/send-reset", nil).Expect(http.StatusOK)
		r.Admin.Post("/api/admin/mail/"+replaced.ID+"/retry", nil).ExpectProblem(http.StatusConflict, "Mail.NotRetryable")
		latestMail(t, r, "kim@example.com", outbox.Failed)
		assert.Contains(t, r.Admin.Open("/admin").Text(), "1 mail has not been delivered")
		assert.NotContains(t, r.Admin.Open("/admin").Submit("Dismiss", nil).Text(), "not been delivered")

		r.Admin.Post("/api"+kim+"/erase", nil).Expect(http.StatusNoContent)
		assert.NotContains(t, r.Admin.Get("/api/admin/mail").Body, "kim@")

		inviteUser(r, "lee")
		lapsed := latestMail(t, r, "lee@example.com", outbox.Failed)
		r.Advance(8 * 24 * time.Hour)
		r.Admin.SignIn("admin", servertest.Password)
		r.Admin.Post("/api/admin/mail/"+lapsed.ID+"/retry", nil).ExpectProblem(http.StatusConflict, "Mail.NotRetryable")
	})
}

func TestALinkThatAChangeHasEndedIsNotSent(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		o := openOffice(t)
		o.serve(r, "right")
		kim := inviteUser(r, "kim")
		failed := latestMail(t, r, "kim@example.com", outbox.Failed)
		require.True(t, failed.CanRetry)
		o.boxes.Store("kim@example.com", 0)
		o.boxes.Store("lee@example.com", 0)
		o.serve(r, "wrong") // so that lee's stays in the queue
		lee := inviteUser(r, "lee")
		latestMail(t, r, "lee@example.com", outbox.Failed)
		for _, user := range []string{kim, lee} {
			r.Admin.Patch("/api"+user, servertest.JSON{"Password": servertest.Password}).Expect(http.StatusOK)
		}
		o.serve(r, "right")
		r.Admin.Post("/api/admin/mail/"+failed.ID+"/retry", nil).ExpectProblem(http.StatusConflict, "Mail.NotRetryable")
		r.Admin.Post("/api/admin/mail/retry", nil).Expect(http.StatusNoContent)
		r.Advance(time.Hour)
		r.RunJobs()
		assert.Contains(t, latestMail(t, r, "lee@example.com", outbox.Failed).LastError, "link has ended")
		for _, address := range []string{"kim@example.com", "lee@example.com"} {
			delivered, _ := o.boxes.Load(address)
			assert.Zero(t, delivered, address)
		}
	})
}

func TestATenantLearnsNothingOfTheSharedServer(t *testing.T) {
	testenv.Engines(t, func(t *testing.T, dialect dbpool.Dialect) {
		r := servertest.New(t, dialect).NewRealm(t)
		r.Mail.Close()
		inviteUser(r, "kim")
		require.Eventually(t, func() bool {
			trouble, err := outbox.TroubleOf(r.Context(), "")
			return err == nil && trouble.Count == 1
		}, time.Minute, 20*time.Millisecond)
		answer := r.Admin.Get("/api/admin/mail?state=queued")
		assert.Contains(t, answer.String("Items.0.LastError"), "shared mail server could not be reached")
		assert.NotContains(t, answer.Body, "127.0.0.1")
	})
}

func TestMailOfABinaryWithoutTheLog(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		for table, to := range map[string]string{"mail_log": "queued-there@example.com", "outbox": "sent-there@example.com"} {
			require.NoError(t, tenancy.Tx(r.Context(), func(ctx context.Context) error {
				err := r.Outbox.Queue(ctx, to, templates.Mail{Subject: "Hello"}, time.Now().Add(time.Hour))
				return errors.Join(err, tenancy.DB(ctx).Exec("DELETE FROM "+table).Error)
			}))
			latestMail(t, r, to, outbox.Sent)
		}
		assert.Len(t, r.Mail.Received("queued-there@example.com"), 1)
	})
}

func TestFailedMailInTheBrowser(t *testing.T) { testenv.Engines(t, failedMailInTheBrowser) }

func failedMailInTheBrowser(t *testing.T, dialect dbpool.Dialect) {
	r := servertest.Shared(t, dialect).NewRealm(t)
	tab := browser.New(t)
	openOffice(t).serve(r, "right")
	inviteUser(r, "lee")
	kim := inviteUser(r, "kim")
	latestMail(t, r, "kim@example.com", outbox.Failed)
	tab.Open(r.Issuer + "/admin")
	tab.Fill("username", "admin")
	tab.Fill("password", servertest.Password)
	tab.Click("Sign in")
	tab.InspectOnce("overview-failed-mail")
	tab.Click("All recent mail")
	tab.InspectOnce("recent-mail")
	tab.Open(r.Issuer + kim)
	tab.Click("Retry")
	tab.WaitText("is being tried again")
}
