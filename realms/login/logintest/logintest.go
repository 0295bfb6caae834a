// Package logintest plays a person who signs in to a realm of servertest.
package logintest

import (
	"context"
	"net/http"
	"sync"
	"testing"
	"time"

	"github.com/pquerna/otp/totp"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/rbac"
	"realmgate/realms/limits"
	"realmgate/realms/login/policy"
	"realmgate/tenancy"
)

// NewPassword passes the policy, and is not servertest.Password.
const NewPassword = "Purple-Otter-4-Lantern"

// Try posts a name and a password.
func Try(c *servertest.Client, name, password string) *servertest.Response {
	return c.Post("/api/account/login", servertest.JSON{"UserName": name, "Password": password})
}

// Begin passes the password in a new browser, and expects a second factor to be due.
func Begin(t testing.TB, r *servertest.Realm, name string) *servertest.Client {
	t.Helper()
	browser := r.Anonymous()
	ExpectPending(t, browser, Try(browser, name, servertest.Password))
	return browser
}

// ExpectPending checks that an answer asks for a second factor and gave no session.
func ExpectPending(t testing.TB, browser *servertest.Client, answer *servertest.Response) {
	t.Helper()
	require.Equal(t, true, answer.Expect(http.StatusOK).Value("RequiresMfa"), answer.Body)
	require.Nil(t, answer.Value("CsrfToken"))
	browser.Get("/api/account/me").Expect(http.StatusUnauthorized)
}

// Answer posts one field as the second factor, and keeps the CSRF token of a success.
func Answer(browser *servertest.Client, field, value string) *servertest.Response {
	answer := browser.Post("/api/account/login/mfa", servertest.JSON{field: value})
	if answer.Status == http.StatusOK {
		browser.CSRF = answer.String("CsrfToken")
	}
	return answer
}

// Together sends n requests at once, and counts their statuses.
func Together(n int, send func(i int) *servertest.Response) map[int]int {
	var (
		mu       sync.Mutex
		sending  sync.WaitGroup
		statuses = map[int]int{}
	)
	for i := range n {
		sending.Go(func() {
			status := send(i).Status
			mu.Lock()
			defer mu.Unlock()
			statuses[status]++
		})
	}
	sending.Wait()
	return statuses
}

// Overtaken signs out a user who has one session, and returns the context of a
// request that was authenticated just before.
func Overtaken(t testing.TB, r *servertest.Realm, user *servertest.User) context.Context {
	t.Helper()
	ctx := r.Context()
	var ids []string
	require.NoError(t, tenancy.DB(ctx).Table("sessions").Where("user_id = ?", user.ID).Pluck("id", &ids).Error)
	require.Len(t, ids, 1)
	access, err := r.RBAC.ForUser(ctx, user.ID)
	require.NoError(t, err)
	user.Post("/api/account/logout", nil)
	user.Get("/api/account/me").Expect(http.StatusUnauthorized)
	return rbac.WithPrincipal(ctx, &rbac.Principal{Access: access, Credential: rbac.Session, CredentialID: ids[0], UserID: user.ID, AuthTime: tenancy.Now(ctx)})
}

// SetPolicy changes the realm's sign-in policy as the operator.
func SetPolicy(t testing.TB, r *servertest.Realm, change policy.Change) {
	t.Helper()
	_, err := r.SignInPolicy.Update(r.Context(), change)
	require.NoError(t, err)
}

// SetLimits changes the realm's limits as the operator.
func SetLimits(t testing.TB, r *servertest.Realm, edit func(*limits.Settings)) {
	t.Helper()
	_, err := r.Limits.Update(r.Context(), func(rules *limits.Settings) error { edit(rules); return nil })
	require.NoError(t, err)
}

// Reasons lists the reasons of an action's audit records; that of a success is "".
func Reasons(r *servertest.Realm, action, targetID string) []string {
	var reasons []string
	for _, event := range r.Events(action) {
		if event.TargetID == targetID {
			reasons = append(reasons, event.Reason)
		}
	}
	return reasons
}

// MailedLink returns the link of the next mail to an address that has one, and so
// reads past notices.
func MailedLink(t testing.TB, r *servertest.Realm, to string) string {
	t.Helper()
	for {
		if link := r.Mail.Wait(t, to).Link(); link != "" {
			return link
		}
	}
}

// RecoveryCodes makes a new set for a browser that is signed in.
func RecoveryCodes(browser *servertest.Client) []string {
	var made struct{ Codes []string }
	browser.Post("/api/account/recovery-codes", nil).Expect(http.StatusCreated).Decode(&made)
	return made.Codes
}

// App is an authenticator app.
type App struct {
	T      testing.TB
	Realm  *servertest.Realm
	Secret string
}

// AddApp enrols an App for a browser that is signed in.
func AddApp(t testing.TB, r *servertest.Realm, browser *servertest.Client) App {
	t.Helper()
	setup := browser.Post("/api/account/factors/totp-setup", nil).Expect(http.StatusOK)
	app := App{T: t, Realm: r, Secret: setup.String("Secret")}
	browser.Post("/api/account/factors", servertest.JSON{"Ceremony": setup.String("Ceremony"), "Code": app.At(0)}).Expect(http.StatusCreated)
	return app
}

// At returns the code of the realm's time plus an offset.
func (a App) At(offset time.Duration) string {
	code, err := totp.GenerateCode(a.Secret, tenancy.Now(a.Realm.Context()).Add(offset))
	require.NoError(a.T, err)
	return code
}

// Next moves the realm's clock on by one time step, and returns the new code.
func (a App) Next() string {
	a.Realm.Advance(30 * time.Second)
	return a.At(0)
}
