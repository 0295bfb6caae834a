package oauth_test

import (
	"net/http"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/oauth/grants"
	"realmgate/oauth/oauthtest"
	"realmgate/realms/settings"
	"realmgate/realms/users"
)

func TestRefresh(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *Realm) {
		sam := r.NewUser("sam", "global:read")

		t.Run("reuse revokes one family and spares the other browser's", func(t *testing.T) {
			app, elsewhere := oauthtest.Register(t, r, nil), r.Anonymous()
			elsewhere.SignIn("sam", servertest.Password)
			first, other := app.SignIn(sam.Client, "nonce", "n"), app.SignIn(elsewhere)
			second := app.Tokens(app.Refresh(first.Refresh))
			require.NotEqual(t, first.Refresh, second.Refresh)
			require.NotEqual(t, oauthtest.Claims(t, first.Access)["jti"], oauthtest.Claims(t, second.Access)["jti"])
			require.Equal(t, oauthtest.Claims(t, first.ID)["auth_time"], oauthtest.Claims(t, second.ID)["auth_time"])
			require.NotContains(t, oauthtest.Claims(t, second.ID), "nonce")
			require.False(t, app.Active(first.Refresh))

			refused(t, oauthtest.Register(t, r, nil).Refresh(first.Refresh), "invalid_grant")
			require.True(t, app.Active(second.Refresh), "neither introspection nor another client counts as reuse")
			refused(t, app.Refresh(first.Refresh), "invalid_grant")
			refused(t, app.Refresh(second.Refresh), "invalid_grant")
			require.False(t, app.Active(first.Access) || app.Active(second.Access))
			app.Refresh(other.Refresh).Expect(http.StatusOK)
		})

		t.Run("of twenty at once one wins, or with a grace period all", func(t *testing.T) {
			for grace, winners := range map[int]int{0: 1, 60: 20} {
				app := oauthtest.Register(t, r, JSON{"RefreshGraceSeconds": grace})
				token := app.SignIn(sam.Client).Refresh
				won, lost := race(20, func() *servertest.Response { return app.Refresh(token) })
				require.Len(t, won, winners)
				for _, answer := range lost {
					refused(t, answer, "invalid_grant")
				}
				for _, answer := range won {
					require.Equal(t, grace > 0, app.Active(app.Tokens(answer).Refresh))
				}
			}
		})

		t.Run("the grace period neither stretches nor forks the family", func(t *testing.T) {
			app := oauthtest.Register(t, r, JSON{"RefreshGraceSeconds": 60})
			first := app.SignIn(sam.Client)
			app.Refresh(first.Refresh).Expect(http.StatusOK)
			r.Advance(35 * time.Second)
			app.Refresh(first.Refresh).Expect(http.StatusOK)
			r.Advance(35 * time.Second)
			refused(t, app.Refresh(first.Refresh), "invalid_grant")

			first = app.SignIn(sam.Client)
			a, b := app.Tokens(app.Refresh(first.Refresh)), app.Tokens(app.Refresh(first.Refresh))
			a = app.Tokens(app.Refresh(a.Refresh))
			r.Advance(61 * time.Second)
			refused(t, app.Refresh(b.Refresh), "invalid_grant")
			refused(t, app.Refresh(a.Refresh), "invalid_grant")
		})

		t.Run("scopes can narrow for one token, and never widen", func(t *testing.T) {
			app := oauthtest.Register(t, r, nil)
			tokens := app.SignIn(sam.Client, "scope", "openid email")
			refused(t, app.Refresh(tokens.Refresh, "scope", "openid profile"), "invalid_scope")
			tokens = app.Tokens(app.Refresh(tokens.Refresh, "scope", "email"))
			require.Equal(t, "email", tokens.Scope)
			tokens = app.Tokens(app.Refresh(tokens.Refresh))
			require.Equal(t, "openid email", tokens.Scope)

			r.Admin.Patch("/api/admin/clients/"+app.ID, JSON{"Scopes": list("openid")}).Expect(http.StatusOK)
			refused(t, app.Refresh(tokens.Refresh, "scope", "email"), "invalid_scope")
			require.Equal(t, "openid", app.Tokens(app.Refresh(tokens.Refresh)).Scope)
		})

		t.Run("roles are read again", func(t *testing.T) {
			app := oauthtest.Register(t, r, JSON{"Scopes": list("openid", "roles")})
			tokens := app.SignIn(sam.Client, "scope", "openid roles")
			require.Equal(t, []any{"global:read"}, oauthtest.Claims(t, tokens.Access)["roles"])
			exec(t, r, "DELETE FROM user_roles WHERE user_id = ?", sam.ID)
			tokens = app.Tokens(app.Refresh(tokens.Refresh))
			require.Equal(t, []any{}, oauthtest.Claims(t, tokens.Access)["roles"])
			require.Equal(t, []any{}, oauthtest.Claims(t, tokens.ID)["roles"])
		})

		t.Run("a password reset ends offline access too", func(t *testing.T) {
			app, kim := oauthtest.Register(t, r, nil), r.NewUser("kim")
			tokens, others := app.SignIn(kim.Client, "scope", "offline_access"), app.SignIn(sam.Client)
			require.NoError(t, r.Users.Revoke(r.Context(), kim.ID, users.PasswordReset))
			refused(t, app.Refresh(tokens.Refresh), "invalid_grant")
			require.True(t, app.Active(others.Refresh))
		})

		t.Run("a family without a client is no client's", func(t *testing.T) {
			token, err := grants.Open(r.Context(), &grants.Grant{UserID: sam.ID, AppID: "app"}, grants.Lifetimes{Idle: time.Hour, Absolute: time.Hour})
			require.NoError(t, err)
			refused(t, oauthtest.Register(t, r, nil).Refresh(token), "invalid_grant")
		})

		t.Run("idle and absolute lifetimes come from the client, or else the realm", func(t *testing.T) {
			_, _, err := r.Settings.General.Update(r.Context(), func(g *settings.General) error {
				g.AccessTokenLifetimeSeconds, g.RefreshTokenIdleSeconds = 300, 3600
				return nil
			})
			require.NoError(t, err)
			app := oauthtest.Register(t, r, JSON{"RefreshMaxSeconds": 3 * 3600})
			idle, busy := app.SignIn(sam.Client), app.SignIn(sam.Client)
			require.Equal(t, 300, idle.ExpiresIn)
			for range 4 {
				r.Advance(40 * time.Minute)
				require.False(t, app.Active(busy.Access))
				busy = app.Tokens(app.Refresh(busy.Refresh))
			}
			refused(t, app.Refresh(idle.Refresh), "invalid_grant")
			r.Advance(40 * time.Minute)
			refused(t, app.Refresh(busy.Refresh), "invalid_grant")
		})

		t.Run("the sweep leaves nothing expired behind", func(t *testing.T) {
			app := oauthtest.Register(t, r, JSON{"AccessTokenFormat": "opaque"})
			app.Call("revoke", "token", app.SignIn(sam.Client).Access).Expect(http.StatusOK)
			for _, expired := range []bool{false, true} {
				r.RunJobs()
				for _, table := range list("grants", "grant_tokens", "opaque_tokens", "spent_ids") {
					require.Equal(t, expired, count(t, r, table) == 0, table)
				}
				r.Advance(100 * 24 * time.Hour)
			}
		})
	})
}
