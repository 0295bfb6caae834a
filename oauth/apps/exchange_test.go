package apps_test

import (
	"context"
	"net/http"
	"net/url"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/oauth/apps"
	"realmgate/oauth/grants"
	"realmgate/oauth/oauthtest"
	"realmgate/rbac"
	"realmgate/realms/federation/upstream/upstreamtest"
	"realmgate/realms/login/policy"
	"realmgate/realms/users"
	"realmgate/tenancy"
)

func TestAnAPITokenIsTradedForNoMoreThanItHolds(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		sam, other := r.NewUser("sam", rbac.Admin), r.NewRealm(t)
		id := approved(r, "bills", nil)
		key := sam.Post("/api/account/tokens", JSON{"Name": "ci", "Permissions": []rbac.Permission{rbac.SettingsRead}}).Expect(http.StatusCreated)
		tokens := tokensOf(t, r.Anonymous().WithBearer(key.String("Token")).Post("/auth/token", nil))
		byBody := tokensOf(t, r.Anonymous().Post("/auth/token", JSON{"api_key": key.String("Token")}))
		c := claimsOf(t, tokens)
		require.Equal(t, []any{sam.ID, []string{r.Issuer + "/api"}, int64(900)}, []any{c.Sub, c.Aud, c.Exp - c.Iat})

		tokens = tokensOf(t, refresh(r, tokens))
		holder := r.Anonymous().WithBearer(tokens.AccessToken)
		holder.Get("/api/admin/settings").Expect(http.StatusOK)
		holder.Get("/api/admin/audit").Expect(http.StatusForbidden)
		holder.Post(at(register(holder, "mine", nil))+"/approve", nil).Expect(http.StatusForbidden)
		inApp := signInTo(t, r, holder, id)
		for _, refused := range []*Client{holder, sam.Client, other.Anonymous().WithBearer(key.String("Token"))} {
			refused.Post("/auth/token", nil).Expect(http.StatusUnauthorized)
		}
		other.Anonymous().WithBearer(tokens.AccessToken).Get("/auth/apps").Expect(http.StatusUnauthorized)

		gateway := func(tokens apps.Tokens) *servertest.Response {
			return r.Anonymous().WithBearer(tokens.AccessToken).Get("/connect/gateway?audience=" + id)
		}
		gateway(inApp).Expect(http.StatusOK)
		sam.Delete("/api/account/tokens/" + key.String("Id")).Expect(http.StatusNoContent)
		gateway(inApp).Expect(http.StatusUnauthorized)
		holder.Get("/api/admin/settings").Expect(http.StatusUnauthorized)
		for _, dead := range []apps.Tokens{tokens, byBody, inApp} {
			refresh(r, dead).Expect(http.StatusUnauthorized)
		}

		brief := sam.Post("/api/account/tokens", JSON{"Name": "brief", "ExpiresAt": time.Now().Add(5 * time.Minute)}).Expect(http.StatusCreated)
		tokens = tokensOf(t, r.Anonymous().Post("/auth/token", JSON{"api_key": brief.String("Token")}))
		inApp = signInTo(t, r, r.Anonymous().WithBearer(brief.String("Token")), id)
		gateway(inApp).Expect(http.StatusOK)
		r.Advance(6 * time.Minute)
		gateway(inApp).Expect(http.StatusUnauthorized)
		r.Anonymous().WithBearer(tokens.AccessToken).Get("/auth/apps").Expect(http.StatusUnauthorized)
		refresh(r, tokens).Expect(http.StatusUnauthorized)
	})
}

func TestRefreshTokensStayWithTheirEndpoint(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		sam, client := r.NewUser("sam"), oauthtest.Register(t, r, nil)
		ours, theirs := signInTo(t, r, sam.Client, approved(r, "bills", nil)), client.SignIn(sam.Client, "scope", "openid offline_access")
		oauthtest.ExpectError(t, client.Refresh(ours.RefreshToken), http.StatusBadRequest, "invalid_grant")
		refresh(r, apps.Tokens{RefreshToken: theirs.Refresh}).Expect(http.StatusUnauthorized)
		r.Anonymous().WithBearer(theirs.Access).Get("/auth/apps").Expect(http.StatusUnauthorized)
		client.Refresh(theirs.Refresh).Expect(http.StatusOK)
		tokensOf(t, refresh(r, ours))
	})
}

func TestAnUpstreamIDTokenIsTraded(t *testing.T) {
	type fields = upstreamtest.Fields
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		provider, ctx := upstreamtest.New(t), r.Context()
		provider.Now = func() time.Time { return tenancy.Now(ctx) }
		r.Admin.Post("/api/admin/providers", JSON{
			"Name": "Partner", "Issuer": provider.URL, "ClientId": upstreamtest.ClientID, "ClientSecret": upstreamtest.ClientSecret, "CreateUsers": true,
		}).Expect(http.StatusCreated)
		config := r.Anonymous().Get("/auth/config").Expect(http.StatusOK)
		require.Equal(t, []string{r.Issuer, provider.URL, upstreamtest.ClientID}, []string{config.String("issuer"), config.String("providers.0.issuer"), config.String("providers.0.client_id")})
		require.NotContains(t, config.Body, "s3cret")
		trade := func(script upstreamtest.Script) *servertest.Response {
			provider.Play(script)
			return r.Anonymous().Post("/auth/exchange", JSON{"id_token": provider.IDToken()})
		}

		for _, claims := range []fields{{"aud": "another"}, {"iss": "https://other.example.com"}, {"exp": 1}, {"token_use": "access"}, {"sub": nil}} {
			trade(upstreamtest.Script{Claims: claims}).Expect(http.StatusUnauthorized)
		}
		trade(upstreamtest.Script{SignWith: &jose.SigningKey{Algorithm: jose.ES256, Key: upstreamtest.NewKey().Key}}).Expect(http.StatusUnauthorized)
		r.Anonymous().Post("/auth/exchange", nil).Expect(http.StatusUnauthorized)

		tokens := tokensOf(t, trade(upstreamtest.Script{}))
		r.NewRealm(t).Anonymous().WithBearer(provider.IDToken()).Post("/auth/exchange", nil).Expect(http.StatusUnauthorized)
		require.Equal(t, claimsOf(t, tokens).Sub, claimsOf(t, tokensOf(t, r.Anonymous().WithBearer(provider.IDToken()).Post("/auth/exchange", nil))).Sub)
		tokens = tokensOf(t, refresh(r, tokens))
		holder, id := r.Anonymous().WithBearer(tokens.AccessToken), approved(r, "bills", nil)
		holder.Get("/api/admin/settings").Expect(http.StatusForbidden)
		r.Admin.Patch("/api/admin/users/"+claimsOf(t, tokens).Sub, JSON{"Roles": []string{"bills:viewer"}}).Expect(http.StatusOK)
		inApp := signInTo(t, r, holder, id)

		r.Admin.Patch("/api/admin/providers/partner", JSON{"Enabled": false}).Expect(http.StatusOK)
		holder.Get("/auth/apps").Expect(http.StatusUnauthorized)
		refresh(r, tokens).Expect(http.StatusUnauthorized)
		refresh(r, inApp).Expect(http.StatusUnauthorized)
		require.Empty(t, r.Anonymous().Get("/auth/config").Value("providers"))

		r.Admin.Patch("/api/admin/providers/partner", JSON{"Enabled": true}).Expect(http.StatusOK)
		refresh(r, tokens).Expect(http.StatusUnauthorized)
		refresh(r, inApp).Expect(http.StatusUnauthorized)
		tokens = tokensOf(t, trade(upstreamtest.Script{}))
		_, err := r.SignInPolicy.Update(ctx, policy.Change{RequireSecondFactor: new(policy.Everybody)})
		require.NoError(t, err)
		trade(upstreamtest.Script{}).ExpectProblem(http.StatusUnauthorized, "Login.SecondFactorRequired")
		refresh(r, tokens).Expect(http.StatusUnauthorized)
	})
}

func TestALaunchByATradedTokenCannotOutrunAPasswordReset(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		sam, ctx := r.AddUser("sam"), r.Context()
		id := approved(r, "bills", nil)
		held, err := r.RBAC.ForUser(ctx, sam.ID)
		require.NoError(t, err)
		traded := &grants.Grant{UserID: sam.ID}
		_, err = grants.Open(ctx, traded, grants.Lifetimes{Access: time.Hour})
		require.NoError(t, err)
		caller := rbac.WithPrincipal(ctx, &rbac.Principal{Access: held, Credential: rbac.AdminJWT, CredentialID: traded.ID, UserID: sam.ID})

		var launched apps.Launch
		reset := make(chan error, 1)
		require.NoError(t, tenancy.Tx(caller, func(tx context.Context) (err error) {
			launched, err = r.Apps.Launch(tx, id)
			go func() { reset <- r.Users.Revoke(ctx, sam.ID, users.PasswordReset) }()
			if r.Dialect == dbpool.Postgres { // SQLite has one writer at a time
				require.Eventually(t, func() (waits bool) {
					tenancy.DB(tx).Raw("SELECT EXISTS (SELECT 1 FROM pg_locks WHERE NOT granted AND pg_backend_pid() = ANY (pg_blocking_pids(pid)))").Scan(&waits)
					return waits
				}, 20*time.Second, 5*time.Millisecond, "the reset does not wait for the launch")
			}
			return err
		}))
		require.NoError(t, <-reset)
		address, err := url.Parse(launched.URL)
		require.NoError(t, err)
		exchange(r.Anonymous(), address.Query().Get("code"), id).Expect(http.StatusUnauthorized)

		_, err = r.Apps.Launch(caller, id)
		require.ErrorIs(t, err, rbac.ErrAnonymous, "a request that was authenticated just before the reset")
	})
}
