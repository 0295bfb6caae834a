package apps_test

import (
	"net/http"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/oauth/apps"
	"realmgate/oauth/oauthtest"
	"realmgate/rbac"
	"realmgate/realms/federation/upstream/upstreamtest"
	"realmgate/realms/login/policy"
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

		sam.Delete("/api/account/tokens/" + key.String("Id")).Expect(http.StatusNoContent)
		holder.Get("/api/admin/settings").Expect(http.StatusUnauthorized)
		for _, dead := range []apps.Tokens{tokens, byBody, inApp} {
			refresh(r, dead).Expect(http.StatusUnauthorized)
		}

		brief := sam.Post("/api/account/tokens", JSON{"Name": "brief", "ExpiresAt": time.Now().Add(5 * time.Minute)}).Expect(http.StatusCreated)
		tokens = tokensOf(t, r.Anonymous().Post("/auth/token", JSON{"api_key": brief.String("Token")}))
		r.Advance(6 * time.Minute)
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
