package oauth_test

import (
	"context"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/oauth/oauthtest"
	"realmgate/realms/users"
)

const (
	farewell = "https://app.example.com/bye?from=id"
	patience = time.Minute
)

func logoutPath(pairs ...string) string {
	return "/connect/logout?" + oauthtest.Params(nil, pairs...).Encode()
}

func signedIn(browser *servertest.Client) bool {
	return browser.Get("/api/account/me").Status == http.StatusOK
}

func TestLogoutByAnApp(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *Realm) {
		app, other := oauthtest.Register(t, r, JSON{"PostLogoutRedirectUris": list(farewell)}), oauthtest.Register(t, r, nil)

		t.Run("a bad request gets a page and ends nothing", func(t *testing.T) {
			tokens := app.SignIn(r.Admin.Client)
			for _, pairs := range [][]string{
				{"id_token_hint", tokens.ID + "x"}, {"id_token_hint", tokens.Access}, {"id_token_hint", tokens.ID, "client_id", other.ID},
				{"client_id", other.ID, "post_logout_redirect_uri", farewell},
				{"id_token_hint", tokens.ID, "post_logout_redirect_uri", farewell + "&more=1"}, {"id_token_hint", tokens.ID, "post_logout_redirect_uri", oauthtest.Callback},
			} {
				page := r.Admin.Get(logoutPath(pairs...)).Expect(http.StatusBadRequest)
				require.Equal(t, "Sign out", strings.TrimSpace(page.Find(`a[href="/connect/logout"]`).Text()))
			}
			require.True(t, signedIn(r.Admin.Client))
		})

		t.Run("an address without a client is not followed, and the person can still sign out", func(t *testing.T) {
			ann := r.NewUser("ann")
			page := ann.Open(logoutPath("post_logout_redirect_uri", farewell)).Expect(http.StatusOK)
			require.True(t, signedIn(ann.Client))
			require.Contains(t, page.Submit("Sign out", nil).Expect(http.StatusOK).Text(), "You are signed out")
			require.False(t, signedIn(ann.Client))
		})

		t.Run("without this session's ID token the person is asked", func(t *testing.T) {
			kim := r.NewUser("kim")
			page := kim.Open(logoutPath("id_token_hint", app.SignIn(r.Admin.Client).ID)).Expect(http.StatusOK)
			require.Contains(t, page.Submit("Sign out", url.Values{"csrf_token": {"wrong"}}).Text(), "Sign out of Acme?")
			require.True(t, signedIn(kim.Client))

			page = kim.Open(logoutPath("client_id", app.ID, "post_logout_redirect_uri", farewell))
			require.Equal(t, farewell, page.Submit("Sign out", nil).Location().String())
			require.False(t, signedIn(kim.Client))
			require.Contains(t, kim.Open(logoutPath()).Text(), "You are signed out")
			require.True(t, signedIn(r.Admin.Client))
		})

		t.Run("with it the session and its tokens end, except for offline access", func(t *testing.T) {
			lee := r.NewUser("lee")
			tokens, others, offline := app.SignIn(lee.Client), other.SignIn(lee.Client), other.SignIn(lee.Client, "scope", "openid offline_access")
			posted := r.Anonymous().Post("/connect/logout", oauthtest.Params(nil, "id_token_hint", tokens.ID, "post_logout_redirect_uri", farewell, "state", "a b&c"))
			require.Equal(t, farewell+"&state=a%20b%26c", lee.Get(posted.Location().String()).Location().String())
			require.Equal(t, "login_required", errorIn(t, app.Authorize(lee.Client, "prompt", "none")))
			require.False(t, app.Active(tokens.Access) || app.Active(tokens.Refresh) || other.Active(others.Refresh))
			other.Refresh(offline.Refresh).Expect(http.StatusOK)
		})

		t.Run("the ID token may have expired, and its key be retired", func(t *testing.T) {
			hint := app.SignIn(r.Admin.Client).ID
			r.Admin.Post("/api/admin/keys/rotate", nil)
			r.Advance(72 * time.Hour)
			require.NotContains(t, r.Admin.Get("/.well-known/jwks.json").Body, oauthtest.Header(t, hint)["kid"])
			require.Equal(t, farewell, r.Admin.Get(logoutPath("id_token_hint", hint, "post_logout_redirect_uri", farewell)).Location().String())
			require.False(t, signedIn(r.Admin.Client))
		})
	})
}

func TestBackChannelLogout(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *Realm) {
		var status atomic.Int32
		received := make(chan string, 100)
		site := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, req *http.Request) {
			w.WriteHeader(int(status.Load()))
			received <- req.PostFormValue("logout_token")
		}))
		defer site.Close()
		next := func() string {
			select {
			case token := <-received:
				return token
			case <-time.After(patience):
				t.Fatal("no logout token arrived")
				return ""
			}
		}
		drained := func() {
			require.Eventually(t, func() bool { return count(t, r, "logout_notices") == 0 }, patience, 10*time.Millisecond)
		}
		app := oauthtest.Register(t, r, JSON{"BackchannelLogoutUri": site.URL})
		oauthtest.Register(t, r, JSON{"BackchannelLogoutUri": site.URL + "/never-used"})

		t.Run("an app hears once of each session that it knew", func(t *testing.T) {
			status.Store(http.StatusOK)
			sam := r.NewUser("sam")
			app.SignIn(sam.Client)
			sid := oauthtest.Claims(t, app.SignIn(sam.Client).ID)["sid"]
			r.Advance(6 * 24 * time.Hour)
			sam.SignIn("sam", servertest.Password) // which prolongs the same session
			r.Advance(6 * 24 * time.Hour)
			r.RunJobs()
			sam.Post("/api/account/logout", nil)
			token := next()

			ctx := oidc.ClientContext(context.Background(), r.HTTPClient())
			_, err := oidc.NewRemoteKeySet(ctx, r.Issuer+"/.well-known/jwks.json").VerifySignature(ctx, token)
			require.NoError(t, err)
			require.Equal(t, "logout+jwt", oauthtest.Header(t, token)["typ"])
			claims := oauthtest.Claims(t, token)
			require.Subset(t, claims, JSON{
				"iss": r.Issuer, "aud": app.ID, "sub": sam.ID, "sid": sid, "exp": claims["iat"].(float64) + 120,
				"events": map[string]any{"http://schemas.openid.net/event/backchannel-logout": map[string]any{}},
			})
			require.NotEmpty(t, claims["jti"])
			require.NotContains(t, claims, "nonce")
			r.Admin.Get(logoutPath("id_token_hint", token)).Expect(http.StatusBadRequest)
			drained()
			require.Empty(t, received)
		})

		for name, recovered := range map[string]bool{"a failed call is repeated": true, "for a day at most": false} {
			t.Run(name, func(t *testing.T) {
				status.Store(http.StatusServiceUnavailable)
				user := r.NewUser(servertest.Unique("user"))
				app.SignIn(user.Client)
				require.NoError(t, r.Users.Revoke(r.Context(), user.ID, users.Deleted))
				exec(t, r, "DELETE FROM users WHERE id = ?", user.ID)
				first := oauthtest.Claims(t, next())
				require.EqualValues(t, 1, count(t, r, "logout_notices"))

				if r.Advance(time.Minute); recovered {
					status.Store(http.StatusNoContent)
				}
				r.RunJobs()
				second := oauthtest.Claims(t, next())
				require.Equal(t, first["sid"], second["sid"])
				require.NotEqual(t, first["jti"], second["jti"])
				if !recovered {
					r.Advance(24 * time.Hour)
					r.RunJobs()
				}
				drained()
				for len(received) > 0 {
					<-received
				}
			})
		}
	})
}
