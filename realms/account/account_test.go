package account_test

import (
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/oauth/oauthtest"
)

const (
	profile, changePassword, changeEmail = "/api/account/profile", "/api/account/password/change", "/api/account/email/change"

	newPassword = "Another-Horse-8-Staple"
)

// ask requests an address, and returns the link that is mailed to it.
func ask(t *testing.T, r *servertest.Realm, user *servertest.User, email string) string {
	t.Helper()
	user.Post(changeEmail, JSON{"Email": email, "CurrentPassword": servertest.Password}).Expect(http.StatusAccepted)
	return r.Mail.Wait(t, email).Link()
}

func confirm(r *servertest.Realm, link string) *servertest.Response {
	return r.Anonymous().Post("/api/account/email/confirm", JSON{"Token": servertest.TokenOf(link)})
}

func TestProfile(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		sam := r.NewUser("sam")
		sam.Patch(profile, JSON{"Firstname": " Sam "}).Expect(http.StatusOK)
		changed := sam.Patch(profile, JSON{"Lastname": "Okafor"}).Expect(http.StatusOK)
		require.Equal(t, []any{"Sam", "Okafor", true}, []any{changed.Value("Firstname"), changed.Value("Lastname"), changed.Value("EmailVerified")})
		require.Equal(t, sam.ID, r.Admin.Get("/api/admin/users?q=oka").String("Items.0.Id"))
		for _, body := range []JSON{{"Firstname": "a\r\nb"}, {"Email": "x@example.com"}, {"UserName": "root"}, {"Roles": []string{"global:admin"}}} {
			sam.Patch(profile, body).Expect(http.StatusBadRequest)
		}
	})
}

func TestPasswordChange(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		sam, elsewhere := r.NewUser("sam"), r.Anonymous()
		elsewhere.SignIn("sam", servertest.Password)
		script := sam.WithBearer(sam.Post("/api/account/tokens", JSON{"Name": "ci"}).String("Token"))
		pending := ask(t, r, sam, "new@"+r.Slug+".example.com")
		r.Admin.Post("/api/admin/users/"+sam.ID+"/send-reset", nil).Expect(http.StatusOK)
		reset := r.Mail.Wait(t, sam.Email).Link()
		change := JSON{"CurrentPassword": servertest.Password, "NewPassword": newPassword}

		script.Post(changePassword, change).ExpectProblem(http.StatusForbidden, "Auth.SessionRequired")
		sam.Post(changePassword, JSON{"CurrentPassword": servertest.Password, "NewPassword": "short"}).ExpectProblem(http.StatusBadRequest, "Password.Policy")
		elsewhere.Get(me).Expect(http.StatusOK)
		refusal := r.Events("security.password_change")[1]
		require.Equal(t, []string{"Password.Policy", "user", sam.ID}, []string{refusal.Reason, refusal.TargetType, refusal.TargetID})

		sam.Post(changePassword, change).Expect(http.StatusNoContent)
		sam.Get(me).Expect(http.StatusOK)
		script.Get(me).Expect(http.StatusOK)
		elsewhere.Get(me).Expect(http.StatusUnauthorized)
		elsewhere.SignIn("sam", newPassword)
		require.Contains(t, r.Mail.Wait(t, sam.Email).Subject, "password was changed")
		confirm(r, pending).Expect(http.StatusBadRequest)
		r.Anonymous().Post("/api/account/bootstrap-admin", JSON{"Token": servertest.TokenOf(reset), "Password": newPassword}).Expect(http.StatusBadRequest)

		for range 10 {
			sam.Post(changePassword, change).ExpectProblem(http.StatusBadRequest, "Password.Incorrect")
		}
		limited := sam.Post(changeEmail, JSON{"Email": "x@example.com", "CurrentPassword": newPassword}).Expect(http.StatusTooManyRequests)
		require.NotEmpty(t, limited.Header.Get("Retry-After"))
	})
}

func TestPasswordChangeEndsOfflineAccess(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		sam, elsewhere := r.NewUser("sam"), r.Anonymous()
		elsewhere.SignIn("sam", servertest.Password)
		app := oauthtest.Register(t, r, JSON{"Scopes": []string{"openid", "offline_access"}})
		stolen, others := app.SignIn(elsewhere, "scope", "openid offline_access"), app.SignIn(r.Admin.Client, "scope", "openid offline_access")
		sam.Post(changePassword, JSON{"CurrentPassword": servertest.Password, "NewPassword": newPassword}).Expect(http.StatusNoContent)
		oauthtest.ExpectError(t, app.Refresh(stolen.Refresh), http.StatusBadRequest, "invalid_grant")
		app.Refresh(others.Refresh).Expect(http.StatusOK)
	})
}

func TestEmailChange(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		sam, email := r.NewUser("sam"), "sam+ops@"+r.Slug+".example.com"
		refused := func(link string) {
			t.Helper()
			confirm(r, link).ExpectProblem(http.StatusBadRequest, "EmailChange.LinkInvalid")
		}
		sam.Post(changeEmail, JSON{"Email": email}).ExpectProblem(http.StatusBadRequest, "Password.Incorrect")

		taken := ask(t, r, sam, r.Admin.Email)
		confirm(r, taken).ExpectProblem(http.StatusConflict, "User.EmailTaken")
		link := ask(t, r, sam, email)
		refused(taken)
		scanner := r.Anonymous()
		scanner.Do(http.MethodHead, link, nil).Expect(http.StatusOK)
		scanner.Get(link).Expect(http.StatusOK)
		confirm(r.NewRealm(t), link).Expect(http.StatusBadRequest)
		waiting := sam.Get(profile)
		require.Equal(t, []any{sam.Email, email}, []any{waiting.Value("Email"), waiting.Value("PendingEmail")})

		require.Empty(t, confirm(r, link).Expect(http.StatusNoContent).Header.Values("Set-Cookie"))
		require.Equal(t, email, sam.Get(me).String("Email"))
		require.Contains(t, r.Mail.Wait(t, sam.Email).Text, email)
		refused(link)

		link = ask(t, r, sam, sam.Email)
		sam.Delete(changeEmail).Expect(http.StatusNoContent)
		refused(link)
		link = ask(t, r, sam, sam.Email)
		r.Admin.Patch("/api/admin/users/"+sam.ID, JSON{"Email": "chosen@example.com"}).Expect(http.StatusOK)
		refused(link)
		link = ask(t, r, sam, sam.Email)
		sam.Post(changeEmail, JSON{"Email": email, "CurrentPassword": servertest.Password}).ExpectProblem(http.StatusTooManyRequests, "EmailChange.TooMany")
		r.Advance(24 * time.Hour)
		refused(link)
	})
}
