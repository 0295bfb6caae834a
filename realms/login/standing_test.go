package login_test

import (
	"net/url"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/oauth/oauthtest"
	"realmgate/realms/login"
	"realmgate/realms/login/logintest"
	"realmgate/realms/login/policy"
)

func TestRefreshTokensFromBeforeAFactorWasRequired(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		client, sam, kim := oauthtest.Register(t, r, nil), r.NewUser("sam"), r.NewUser("kim")
		app := "/auth/apps/" + r.Admin.Post("/auth/apps", JSON{
			"name": "Bills", "slug": "bills", "description": "Bills", "url": "https://bills.example.com", "roles": []JSON{{"name": "bills:viewer"}},
			"default_permissions": []JSON{{"identity_name": "sam", "roles": []string{"bills:viewer"}}},
		}).Expect(201).String("id")
		r.Admin.Post(app+"/approve", nil).Expect(200)
		launched, err := url.Parse(sam.Post(app+"/launch", nil).Expect(200).String("launch_url"))
		require.NoError(t, err)
		inLauncher := r.Anonymous().Post("/auth/apps/exchange-code", JSON{"code": launched.Query().Get("code"), "app_id": launched.Query().Get("app_id")})
		refreshLaunched := func() *servertest.Response {
			return r.Anonymous().Post("/auth/refresh", JSON{"refresh_token": inLauncher.Expect(200).String("refresh_token")})
		}
		weak, code := client.SignIn(sam.Client, "scope", "openid offline_access"), client.Code(kim.Client)
		logintest.AddApp(t, r, sam.Client)
		strong := client.SignIn(sam.Client, "scope", "openid offline_access")

		logintest.SetPolicy(t, r, policy.Change{RequireSecondFactor: new(policy.Admins)})
		weak, inLauncher = client.Tokens(client.Refresh(weak.Refresh)), refreshLaunched().Expect(200)

		require.NoError(t, r.RBAC.MakeAdministrator(r.Context(), sam.ID))
		oauthtest.ExpectError(t, client.Refresh(weak.Refresh), 400, "invalid_grant")
		refreshLaunched().Expect(401)
		client.Refresh(strong.Refresh).Expect(200)

		logintest.SetPolicy(t, r, policy.Change{RequireSecondFactor: new(policy.Everybody)})
		oauthtest.ExpectError(t, client.Redeem(code), 400, "invalid_grant")
	})
}

func TestAPITokensFromBeforeAFactorWasRequired(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		const tokens, me, paused = "/api/account/tokens", "/api/account/me", "ApiToken.SecondFactorRequired"
		holding := func(made *servertest.Response) *servertest.Client {
			return r.Anonymous().WithBearer(made.Expect(201).String("Token"))
		}
		made := r.Admin.Post(tokens, JSON{"Name": "script", "Permissions": []string{}})
		script, members := holding(made), holding(r.NewUser("sam").Post(tokens, JSON{"Name": "script"}))
		traded := script.Post("/auth/token", nil).Expect(200)

		logintest.AddApp(t, r, r.Admin.Client)
		newer := holding(r.Admin.Post(tokens, JSON{"Name": "newer"}))
		logintest.SetPolicy(t, r, policy.Change{RequireSecondFactor: new(policy.Admins)})
		members.Get(me).Expect(200)
		newer.Get(me).Expect(200)
		for _, refused := range []*servertest.Response{
			script.Get(me), script.Post("/auth/token", nil), r.Anonymous().WithBearer(traded.String("access_token")).Get(me),
			r.Anonymous().Post("/auth/refresh", JSON{"refresh_token": traded.String("refresh_token")}),
		} {
			refused.ExpectProblem(401, paused)
		}

		newer.Patch(tokens+"/"+made.String("Id"), JSON{}).Expect(403)
		require.Equal(t, login.MultiFactor, r.Admin.Patch(tokens+"/"+made.String("Id"), JSON{}).Expect(200).String("Acr"))
		script.Get(me).Expect(200)
	})
}
