package federation_test

import (
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/problem"
	"realmgate/oauth/oauthtest"
	"realmgate/realms/federation"
	"realmgate/realms/federation/upstream/upstreamtest"
	"realmgate/realms/users"
)

func TestAdminsMustUseTheRequiredProvider(t *testing.T) {
	each(t, nil, func(t *testing.T, f *fixture) {
		const required = "Provider.RequiredForAdmins"
		byPassword := func(name string) *servertest.Response {
			return f.Anonymous().Post("/api/account/login", body{"UserName": name, "Password": servertest.Password})
		}
		second, app, kim := upstreamtest.New(t), oauthtest.Register(t, f.Realm, nil), f.NewUser("kim")
		f.Admin.Post(providers, input(second.URL, body{"Name": "Second"})).Expect(201)
		f.Admin.Patch(partner, body{"RequiredForAdmins": true}).ExpectProblem(409, "Provider.Unproven")
		owner, _ := f.signIn(fields{"roles": "owner"})
		owner.Patch(partner, body{"RequiredForAdmins": true}).Expect(200)
		owner.Patch(partner, body{"Enabled": false}).Expect(400)
		owner.Patch(providers+"/second", body{"RequiredForAdmins": true}).ExpectProblem(409, "Provider.AlreadyRequired")

		expectAnonymous(f.Admin.Client)
		assert.Equal(t, "/login", app.Authorize(f.Admin.Client).URL.Path)
		byPassword("admin").ExpectProblem(403, required)
		assert.Equal(t, required, f.lastEvent("security.login").Reason)
		second.Play(script{Claims: fields{"roles": "auditor"}})
		_, err := f.Federation.UserForIDToken(f.Context(), second.IDToken())
		assert.True(t, problem.HasCode(err, required), err)

		byPassword("kim").Expect(200)
		require.NoError(t, f.RBAC.MakeAdministrator(f.Context(), kim.ID))
		expectAnonymous(kim.Client)
		f.NewRealm(t).Admin.Get(providers).Expect(200)

		f.provider.Play(down())
		_, err = f.Invites.EnsureAdmin(f.Context(), users.Profile{Email: f.Admin.Email}, servertest.Password)
		require.NoError(t, err)
		f.Admin.SignIn("admin", servertest.Password)
		f.Admin.Patch(partner, body{"Name": "Broken"}).Expect(200)
		byPassword("kim").ExpectProblem(403, required)

		f.Advance(federation.ExemptionLifetime + time.Second)
		expectAnonymous(f.Admin.Client)
		invite, err := f.Invites.InviteAdmin(f.Context(), users.Profile{Email: "rescue@example.com"})
		require.NoError(t, err)
		rescuer := f.Anonymous()
		rescuer.CSRF = rescuer.Post("/api/account/bootstrap-admin", body{
			"Token": servertest.TokenOf(invite.MagicLinkURL), "Password": servertest.Password,
		}).Expect(200).String("CsrfToken")
		rescuer.Patch(partner, body{"RequiredForAdmins": false}).Expect(200)
		byPassword("kim").Expect(200)
	})
}
