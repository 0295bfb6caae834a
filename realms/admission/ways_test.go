package admission_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/e2e/tourtest"
	"realmgate/oauth/oauthtest"
	"realmgate/realms/login/logintest"
	"realmgate/realms/login/policy"
	"realmgate/tenancy"
)

func TestAProvidersPasskeyIsNoWayInForTheLastAdmin(t *testing.T) {
	each(t, func(t *testing.T, w *world) {
		browser, id := w.throughProvider("olga")
		tourtest.AddPasskey(t, browser, id)
		w.promote(id)
		w.deputy.Delete(usersAPI + w.Admin.ID).Expect(204)
		browser.Patch(partner, JSON{"Enabled": false}).ExpectProblem(409, "User.LastAdmin")
		browser.Delete(partner).ExpectProblem(409, "User.LastAdmin")
		w.unlink(id).ExpectProblem(409, "User.LastAdmin")
		require.True(t, isAdmin(browser), "a refusal ends nothing")

		w.deputy.Patch(usersAPI+id, JSON{"Password": chosen}).Expect(200)
		w.switchProvider(false).Expect(200)
	})
}

func TestAnUnlinkedAccountStaysTheProviders(t *testing.T) {
	each(t, func(t *testing.T, w *world) {
		for name, recorded := range map[string]bool{"olga": true, "older": false} {
			browser, id := w.throughProvider(name)
			key := tourtest.AddPasskey(t, browser, id)
			if !recorded { // as a node of version 1.0 leaves it
				w.exec("UPDATE users SET owner = '' WHERE id = ?", id)
			}
			key.SignIn(t, w.Anonymous()).ExpectProblem(403, "Login.ProviderFirst")
			w.unlink(id).Expect(204)
			key.SignIn(t, w.Anonymous()).ExpectProblem(403, "Login.ProviderFirst")
			require.False(t, w.ask("/login/link", name) || w.ask("/password/forgot", name))

			w.deputy.Patch(usersAPI+id, JSON{"Password": chosen}).Expect(200)
			key.SignIn(t, w.Anonymous()).Expect(200)
		}
	})
}

func TestALinkMailedBeforeTheAccountBecameAProviders(t *testing.T) {
	each(t, func(t *testing.T, w *world) {
		id := w.deputy.Post("/api/admin/users", JSON{"UserName": "sam", "Email": w.email("sam"), "SendInvite": false}).Expect(201).String("Id")
		require.True(t, w.ask("/login/link", "sam"))
		token := servertest.TokenOf(logintest.MailedLink(t, w.Realm, w.email("sam")))
		require.True(t, w.ask("/password/forgot", "sam"))
		reset := servertest.TokenOf(logintest.MailedLink(t, w.Realm, w.email("sam")))
		w.link("sam", id)
		w.Anonymous().Post("/api/account/bootstrap-admin", JSON{"Token": reset, "Password": chosen}).
			ExpectProblem(400, "BootstrapInvite.TokenUsed")
		w.Anonymous().Post("/api/account/login/link/use", JSON{"Token": token}).ExpectProblem(403, "Login.NoMailedLink")
	})
}

func TestUnlinkingEndsASignInThatWaitsForItsSecondFactor(t *testing.T) {
	each(t, func(t *testing.T, w *world) {
		browser, id := w.throughProvider("olga")
		phone, waiting := logintest.AddApp(t, w.Realm, browser), w.Anonymous()
		require.Equal(t, "/login/second-factor", w.visit(waiting, "", "olga").Location().Path)
		w.unlink(id).Expect(204)
		w.link("olga", id)
		logintest.Answer(waiting, "Code", phone.Next()).ExpectProblem(401, "Login.NotPending")
	})
}

func TestAPITokensEndWithADeletedProvider(t *testing.T) {
	each(t, func(t *testing.T, w *world) {
		browser, id := w.throughProvider("olga")
		older, kim := script(browser), w.NewUser("kim")
		w.link("kim", kim.ID)
		unrelated := script(kim.Client)
		w.exec("UPDATE api_tokens SET provider_id = NULL WHERE user_id IN (?, ?)", id, kim.ID) // as version 1.0 made them
		token := script(browser)
		traded := token.Post("/auth/token", nil).Expect(200)

		w.deputy.Delete(partner).Expect(204)
		require.False(t, works(token) || works(older) || works(token.WithBearer(traded.String("access_token"))))
		w.Anonymous().Post("/auth/refresh", JSON{"refresh_token": traded.String("refresh_token")}).Expect(401)
		require.Zero(t, w.count("api_tokens", "user_id = ?", id), "so that a node of version 1.0 refuses them too")
		require.True(t, works(unrelated))
	})
}

func TestASessionWithoutARecordedCeilingGetsThePasswords(t *testing.T) {
	each(t, func(t *testing.T, w *world) {
		id := w.createdByManager("sam")
		browser := w.withPassword("sam", temporary)
		w.exec("UPDATE sessions SET ceiling = NULL")
		w.promote(id)
		require.False(t, isAdmin(browser) || isAdmin(script(browser)))
	})
}

func TestAnInviteFromBeforeTheAccountWasLinked(t *testing.T) {
	each(t, func(t *testing.T, w *world) {
		made := w.deputy.Post("/api/admin/users", JSON{"UserName": "sam", "Email": w.email("sam")}).Expect(201)
		accept := func(link string) *servertest.Response {
			return w.Anonymous().Post("/api/account/bootstrap-admin", JSON{"Token": servertest.TokenOf(link), "Password": chosen})
		}
		w.link("sam", made.String("Id"))
		accept(made.String("Invite.MagicLinkUrl")).ExpectProblem(400, "BootstrapInvite.TokenUsed")
		accept(w.deputy.Post(usersAPI+made.String("Id")+"/send-reset", nil).String("MagicLinkUrl")).Expect(200)
	})
}

func TestANewRuleRefusesAccessTokensAtOnce(t *testing.T) {
	each(t, func(t *testing.T, w *world) {
		app := oauthtest.Register(t, w.Realm, JSON{"Scopes": []string{"openid", "offline_access"}})
		accepted := func(tokens oauthtest.Tokens) []bool {
			gateway := w.Anonymous().WithBearer(tokens.Access).Get("/connect/gateway?audience=" + app.ID)
			return []bool{app.Active(tokens.Access), app.Active(tokens.Refresh), app.Userinfo(tokens.Access).Status == 200, gateway.Status == 200}
		}
		all, none := []bool{true, true, true, true}, make([]bool, 4)
		kim := w.NewUser("kim")
		kims, revoked := app.SignIn(kim.Client, "scope", "openid offline_access"), app.SignIn(kim.Client)
		browser, _ := w.throughProvider("olga")
		olgas := app.SignIn(browser, "scope", "openid offline_access")

		logintest.SetPolicy(t, w.Realm, policy.Change{RequireSecondFactor: new(policy.Admins)})
		require.Equal(t, all, accepted(kims))
		require.NoError(t, w.RBAC.MakeAdministrator(w.Context(), kim.ID))
		require.Equal(t, none, accepted(kims))
		require.Equal(t, all, accepted(olgas))
		app.Call("revoke", "token", revoked.Access).Expect(200)
		logintest.SetPolicy(t, w.Realm, policy.Change{RequireSecondFactor: new(policy.Everybody)})
		require.Equal(t, none, accepted(olgas))
		logintest.SetPolicy(t, w.Realm, policy.Change{RequireSecondFactor: new(policy.Nobody)})
		require.Equal(t, all, accepted(kims))
		require.False(t, app.Active(revoked.Access), "it was revoked while the rule refused it")

		w.exec("UPDATE providers SET enforced = TRUE, domains = ?", `["`+w.Slug+`.example.com"]`)
		tenancy.Changed(w.Context())
		require.Equal(t, none, accepted(kims))
		require.Equal(t, all, accepted(olgas))
	})
}

func TestABreakGlassAdminNeedsAPasswordWithAllRights(t *testing.T) {
	each(t, func(t *testing.T, w *world) {
		w.deputy.Patch(partner, JSON{"Domains": []string{w.Slug + ".example.com"}}).Expect(200)
		id := w.createdByManager("sam")
		w.link("sam", id)
		w.promote(id)
		browser, _ := w.throughProvider("sam")
		require.True(t, isAdmin(browser) && !isAdmin(w.withPassword("sam", temporary)), "only the provider gives him his rights")

		enforce := JSON{"Enforced": true, "BreakGlassAdmin": "sam"}
		require.Equal(t, "BreakGlassAdmin", browser.Patch(partner, enforce).Expect(400).String("errors.0.field"))
		w.deputy.Patch(usersAPI+id, JSON{"Password": chosen}).Expect(200)
		w.deputy.Patch(partner, enforce).Expect(200)
		require.True(t, isAdmin(w.withPassword("sam", chosen)))
	})
}
