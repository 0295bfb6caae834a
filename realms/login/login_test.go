package login_test

import (
	"crypto/pbkdf2"
	"crypto/sha256"
	"fmt"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/internal/password"
	"realmgate/internal/secret"
	"realmgate/internal/testenv"
	"realmgate/oauth/oauthtest"
	"realmgate/realms/limits"
	"realmgate/realms/login"
	"realmgate/realms/login/logintest"
	"realmgate/realms/users"
	"realmgate/tenancy"
)

func TestSessionCookie(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		sam := r.AddUser("sam")
		signIn := func() *http.Cookie {
			cookie, err := http.ParseSetCookie(logintest.Try(sam.Client, "sam", servertest.Password).Expect(200).Header.Get("Set-Cookie"))
			require.NoError(t, err)
			return cookie
		}
		with := func(realm *servertest.Realm, cookie *http.Cookie) *servertest.Response {
			return realm.Anonymous().WithHeader("Cookie", cookie.Name+"="+cookie.Value).Get("/api/account/me")
		}
		first := signIn()
		require.Regexp(t, `^realmgate_session=[\w-]{43}; Path=/; Max-Age=604800; HttpOnly; SameSite=Lax$`, first.Raw)
		var stored []string
		require.NoError(t, tenancy.DB(r.Context()).Table("sessions").Where("user_id = ?", sam.ID).Pluck("token_hash", &stored).Error)
		require.Equal(t, []string{secret.Hash(first.Value)}, stored)
		me := with(r, first).Expect(200)
		require.Equal(t, []any{"pwd"}, me.Value("Amr"))
		require.Equal(t, login.SingleFactor, me.String("Acr"))

		other := r.NewRealm(t)
		other.AddUser("sam")
		with(other, first).Expect(401)

		renewed := signIn()
		with(r, first).Expect(401)
		r.Advance(7*24*time.Hour - time.Minute)
		with(r, renewed).Expect(200)
		r.Advance(time.Minute)
		with(r, renewed).Expect(401)

		last := signIn()
		sam.Post("/api/account/logout", nil).ExpectProblem(403, "Request.CsrfToken")
		sam.CSRF = with(r, last).String("CsrfToken")
		sam.Post("/api/account/logout", nil).Expect(204)
		with(r, last).Expect(401)
		require.Len(t, r.Events("security.logout"), 2, "the refusal and the success")
		require.NotContains(t, r.Logs(), last.Value)
	})
}

func TestNamesAreFoldedAndPasswordsAreNot(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		long := strings.Repeat("Ab3-xyZ9", 9)
		_, err := r.Invites.EnsureAdmin(r.Context(), users.Profile{UserName: "Sam", Email: "Sam+ops@Example.com"}, long+"\u00e4 ")
		require.NoError(t, err)
		for _, name := range []string{"sam ", " SAM", "sam+ops@example.com", "ｓａｍ"} {
			logintest.Try(r.Anonymous(), name, long+"a\u0308 ").Expect(200)
		}
		wrong := []string{long + "\u00e4", long + "b ", strings.ToLower(long) + "\u00e4 ", ""}
		require.Equal(t, map[int]int{401: 4}, logintest.Together(4, func(i int) *servertest.Response { return logintest.Try(r.Anonymous(), "sam", wrong[i]) }))
	})
}

func TestFailuresLookTheSame(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		ctx := r.Context()
		wrong, disabled, locked := r.AddUser("wrong"), r.AddUser("disabled"), r.AddUser("locked")
		require.NoError(t, tenancy.DB(ctx).Exec("UPDATE users SET active = false WHERE id = ?", disabled.ID).Error)
		for range 10 {
			_, err := r.Limits.Strike(ctx, locked.ID, limits.Password)
			require.NoError(t, err)
		}
		attempts := [][2]string{{"wrong", "no"}, {"Typed-My-Password-7", "no"}, {"disabled", servertest.Password}, {"locked", servertest.Password}}
		shapes, took := make([]string, len(attempts)), make([]time.Duration, len(attempts))
		logintest.Together(len(attempts), func(i int) *servertest.Response {
			start := time.Now()
			answer := logintest.Try(r.Anonymous(), attempts[i][0], attempts[i][1])
			took[i] = time.Since(start)
			shapes[i] = fmt.Sprint(answer.Status, slices.Sorted(maps.Keys(answer.Header)), strings.ReplaceAll(answer.Body, answer.Header.Get("X-Request-Id"), ""))
			return answer
		})
		require.Len(t, slices.Compact(shapes), 1)
		require.Regexp(t, "^401 .*Login.InvalidCredentials", shapes[0])
		require.GreaterOrEqual(t, slices.Min(took), 300*time.Millisecond)
		for id, reason := range map[string]string{wrong.ID: "wrong-password", "": "unknown-user", disabled.ID: "disabled", locked.ID: "locked"} {
			require.Equal(t, []string{reason}, logintest.Reasons(r, "security.login", id))
		}
		require.NotContains(t, strings.ToLower(r.Admin.Get("/api/admin/audit").Expect(200).Body), "typed-my-password")
	})
}

func TestLoginPage(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		sam := r.AddUser("sam+ops")
		typed := url.Values{"password": {servertest.Password}}
		page := sam.Open("/login?login_hint=" + url.QueryEscape(sam.Email))
		require.Equal(t, sam.Email, page.Find("[name=username]").AttrOr("value", ""))
		require.Contains(t, page.Header.Get("Content-Security-Policy"), "frame-ancestors 'none'")
		require.Equal(t, "no-store", page.Header.Get("Cache-Control"))
		require.Contains(t, page.Submit("Sign in", nil).Expect(400).Text(), "Type your password")
		again := page.Submit("Sign in", url.Values{"password": {"not-the-password"}}).Expect(401)
		require.Equal(t, sam.Email, again.Find("[name=username]").AttrOr("value", ""))
		require.NotContains(t, again.Body, "not-the-password")

		form := url.Values{"username": {sam.Name}, "password": {servertest.Password}}
		sam.WithHeader("Origin", "http://elsewhere.example").Post("/login", form).Expect(403)
		logintest.Try(sam.WithHeader("Origin", "http://elsewhere.example"), sam.Name, servertest.Password).ExpectProblem(403, "Request.CrossSite")
		for _, away := range []string{"https://elsewhere.example/", "//elsewhere.example", `/\elsewhere.example`} {
			form.Set("return_to", away)
			require.Equal(t, "/", r.Anonymous().Post("/login", form).Expect(303).Header.Get("Location"))
		}

		app := oauthtest.Register(t, r, nil)
		typed.Set("username", sam.Name)
		tabs := []*servertest.Response{app.Authorize(sam.Client, "state", "tab-a"), app.Authorize(sam.Client, "state", "tab-b")}
		for i, state := range []string{"tab-a", "tab-b"} {
			require.Equal(t, state, tabs[i].Submit("Sign in", typed).Location().Query().Get("state"))
		}
		require.Equal(t, "/account/security", sam.Open("/login?return_to=/account/security").URL.Path)
		require.Contains(t, sam.Open("/account/security").Submit("Sign out", nil).Text(), "You are signed out")
		sam.Get("/api/account/me").Expect(401)
	})
}

func TestImportedHashIsReplacedAtTheFirstLogin(t *testing.T) {
	testenv.Engines(t, func(t *testing.T, dialect dbpool.Dialect) {
		r := servertest.NewWithRealHashes(t, dialect).NewRealm(t)
		const weak = "hunter2"
		salt, sam := []byte("sixteen-byte-nac"), r.AddUser("sam")
		key, err := pbkdf2.Key(sha256.New, weak, salt, 27_500, 64)
		require.NoError(t, err)
		imported, err := password.PBKDF2{Digest: password.SHA256, Iterations: 27_500, Salt: salt, Key: key}.Encode()
		require.NoError(t, err)
		require.NoError(t, tenancy.DB(r.Context()).Exec("UPDATE users SET password_hash = ? WHERE id = ?", imported, sam.ID).Error)
		stored := func() string {
			user, err := r.Users.Get(r.Context(), sam.ID)
			require.NoError(t, err)
			return user.PasswordHash
		}
		logintest.Try(r.Anonymous(), "sam", "hunter3").Expect(401)
		require.Equal(t, imported, stored())

		require.Equal(t, map[int]int{200: 3}, logintest.Together(3, func(int) *servertest.Response { return logintest.Try(r.Anonymous(), "sam", weak) }))
		require.True(t, strings.HasPrefix(stored(), "$argon2id$v=19$m=19456,t=2,p=1$"), stored())
		sam.SignIn("sam", weak)
		require.Len(t, r.Events("security.password_rehash"), 1)
	})
}
