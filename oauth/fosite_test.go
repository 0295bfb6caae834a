package oauth_test

import (
	"context"
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/oauth/oauthtest"
	"realmgate/tenancy"
)

// Nothing but fosite refuses these, so each fails if its strategy lets everything pass.
func TestFositesChecksCanFail(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *Realm) {
		app := oauthtest.Register(t, r, JSON{
			"GrantTypes": list("authorization_code", "refresh_token", "client_credentials"),
			"Scopes":     list("openid", "read", "Read", "jobs.*"), "Audiences": list("urn:jobs", "urn:bills"),
		})
		for _, bad := range []struct{ param, value, code string }{
			{"scope", "write", "invalid_scope"}, {"scope", "READ", "invalid_scope"}, {"scope", "jobs.run", "invalid_scope"},
			{"resource", "urn:other", "invalid_target"}, {"audience", "urn:jobs:more", "invalid_target"},
		} {
			refused(t, app.OwnToken(bad.param, bad.value), bad.code)
			require.Equal(t, bad.code, errorIn(t, app.Authorize(r.Anonymous(), bad.param, bad.value)), "before any sign-in")
		}
		require.Equal(t, "invalid_request", errorIn(t, app.Authorize(r.Anonymous(), "code_challenge_method", "plain")))
		refused(t, oauthtest.Known(t, r, app.ID, "wrong").OwnToken(), "invalid_client")

		tokens := app.SignIn(r.Admin.Client, "scope", "openid read Read")
		refreshed := app.Refresh(tokens.Refresh)
		require.Equal(t, "openid read Read", refreshed.String("scope"))
		tokens, path := app.Tokens(refreshed), "/api/admin/clients/"+app.ID
		r.Admin.Patch(path, JSON{"Scopes": list("openid"), "Audiences": list("urn:jobs")}).Expect(http.StatusOK)
		refused(t, app.Refresh(tokens.Refresh, "scope", "read"), "invalid_scope")
		refused(t, app.Refresh(tokens.Refresh, "resource", "urn:bills"), "invalid_target")
		next := app.Tokens(app.Refresh(tokens.Refresh))
		refused(t, app.Refresh(tokens.Refresh, "scope", "never"), "invalid_grant")
		refused(t, app.Refresh(next.Refresh), "invalid_grant") // the reuse was noticed despite its bad scope

		const unsafe = "http://app.example.com/callback"
		require.NoError(t, tenancy.Tx(r.Context(), func(ctx context.Context) error {
			tenancy.Changed(ctx)
			return tenancy.DB(ctx).Exec("UPDATE clients SET updated_at = ?, config = REPLACE(config, ?, ?)", tenancy.Now(ctx),
				oauthtest.Callback, unsafe).Error
		}))
		require.Equal(t, "invalid_request", errorIn(t, app.Authorize(r.Admin.Client, "redirect_uri", unsafe, "scope", "openid")))

		r.Admin.Patch(path, JSON{"GrantTypes": list("client_credentials"), "RedirectUris": list()}).Expect(http.StatusOK)
		refused(t, app.Refresh(next.Refresh), "unauthorized_client")
		refused(t, app.Redeem("any"), "unauthorized_client")
	})
}
