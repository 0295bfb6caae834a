package admission_test

import (
	"fmt"
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/e2e/tourtest"
	"realmgate/oauth/oauthtest"
	"realmgate/rbac"
	"realmgate/realms/admission"
	"realmgate/realms/federation/upstream/upstreamtest"
	"realmgate/realms/login/logintest"
	"realmgate/realms/login/policy"
)

// setOwnPassword follows a reset link, and returns the browser that this signs in.
func (w *world) setOwnPassword(name, password string) *Client {
	w.t.Helper()
	require.True(w.t, w.ask("/password/forgot", name))
	browser, token := w.Anonymous(), servertest.TokenOf(logintest.MailedLink(w.t, w.Realm, w.email(name)))
	browser.CSRF = browser.Post("/api/account/bootstrap-admin", JSON{"Token": token, "Password": password}).Expect(200).String("CsrfToken")
	return browser
}

func TestAPasswordSetWhileTheProviderWasOff(t *testing.T) {
	each(t, func(t *testing.T, w *world) {
		_, olga := w.throughProvider("olga", "owner")
		w.switchProvider(false).Expect(200)
		w.manager.Patch(usersAPI+olga, JSON{"Password": temporary}).Expect(200)
		require.Contains(t, w.mailAbout(w.email("olga"), "An admin set your password"), "set one of your own")
		changePassword(w.withPassword("olga", temporary), temporary, chosen) // the manager, who hopes to make it count as hers
		w.switchProvider(true).Expect(200)

		hers := w.Anonymous()
		require.Contains(t, w.visit(hers, "", "olga", "owner").Follow().Text(), "Your new rights need credentials of your own")
		require.True(t, isAdmin(hers))
		require.Contains(t, w.mailAbout(w.email("olga"), "credentials of your own"), "Set a password of your own")

		his := w.withPassword("olga", chosen)
		require.False(t, isAdmin(his) || isAdmin(script(his)))
		require.Empty(t, his.Get(me).Value("Roles"))
		require.Equal(t, true, his.Get(me).Value("Limited"))
		his.Post("/api/account/email/change", JSON{"Email": "his@example.com", "CurrentPassword": chosen}).
			ExpectProblem(403, "Auth.CredentialOutgrown")
		changePassword(his, chosen, temporary)
		require.False(t, isAdmin(his) || isAdmin(w.withPassword("olga", temporary)))
		require.Len(t, w.Events("security.credentials_outgrown"), 2, "once for each password that the manager chose")

		require.True(t, isAdmin(w.setOwnPassword("olga", servertest.Password)))
		require.True(t, isAdmin(w.withPassword("olga", servertest.Password)))
		require.False(t, works(his))
	})
}

func TestATokenMadeWithATemporaryPassword(t *testing.T) {
	each(t, func(t *testing.T, w *world) {
		id := w.createdByManager("sam")
		made := w.withPassword("sam", temporary).Post("/api/account/tokens", JSON{"Name": "kept"}).Expect(201)
		token, sam := w.Anonymous().WithBearer(made.String("Token")), w.withPassword("sam", temporary)
		changePassword(sam, temporary, chosen)

		w.deputy.Patch(usersAPI+id, JSON{"Roles": []string{rbac.UserManager}}).Expect(200)
		token.Get("/api/admin/users").Expect(200) // the manager could have given that much
		require.Empty(t, w.Events("security.credentials_outgrown"))

		w.promote(id)
		sam.Patch("/api/account/tokens/"+made.String("Id"), JSON{"Name": "saved"}).Expect(200)
		traded := token.WithBearer(token.Post("/auth/token", nil).Expect(200).String("access_token"))
		require.False(t, isAdmin(token) || isAdmin(traded))
		require.Contains(t, w.mailAbout(w.email("sam"), "credentials of your own"), "Replace your older API tokens")
		require.Contains(t, w.Admin.Open("/admin/users/"+id).Text(), "Replace your older API tokens")

		w.confirmEmail(id, "sam").Expect(204)
		require.True(t, isAdmin(script(w.setOwnPassword("sam", servertest.Password))))
	})
}

func TestAPasswordFromAFullAdminHasNoCeiling(t *testing.T) {
	each(t, func(t *testing.T, w *world) {
		id := w.createdByManager("sam")
		w.promote(id)
		signedIn := w.Anonymous().Open("/login?return_to=/account/sessions").
			Submit("Sign in", url.Values{"username": {"sam"}, "password": {temporary}})
		require.Contains(t, signedIn.Text(), "This session does not have all of your rights")
		require.Equal(t, 1, signedIn.Find(`a.button[href="/account/sessions"]`).Length())
		w.deputy.Patch(usersAPI+w.Admin.ID, JSON{"IsActive": false}).ExpectProblem(409, "User.LastAdmin")

		w.deputy.Patch(usersAPI+id, JSON{"Password": chosen}).Expect(200)
		require.True(t, isAdmin(w.withPassword("sam", chosen)))
		w.deputy.Patch(usersAPI+w.Admin.ID, JSON{"IsActive": false}).Expect(200)
	})
}

// TestNothingThatALesserAdminCouldKnowGrows tries the table's row for a promotion. In each case
// a User Manager prepares a credential, and the function tells whether it opens an admin's rights.
func TestNothingThatALesserAdminCouldKnowGrows(t *testing.T) {
	each(t, func(t *testing.T, w *world) {
		app := oauthtest.Register(t, w.Realm, JSON{"Scopes": []string{"openid", "offline_access", "roles", "groups"}})
		type victim struct {
			name, id string
			browser  *Client
		}
		grant := func(scope string) func(victim) func() bool {
			return func(v victim) func() bool {
				tokens := app.SignIn(v.browser, "scope", scope)
				return func() bool {
					renewed := app.Tokens(app.Refresh(tokens.Refresh))
					said := fmt.Sprint(oauthtest.Claims(t, renewed.Access), oauthtest.Claims(t, renewed.ID), app.Userinfo(renewed.Access).Expect(200).Body)
					return strings.Contains(said, rbac.Admin) || strings.Contains(said, rbac.Administrators)
				}
			}
		}
		divert := func(v victim) string {
			w.manager.Patch(usersAPI+v.id, JSON{"Email": "his." + w.email(v.name), "EmailVerified": true}).Expect(200)
			return "his." + w.email(v.name)
		}
		cases := map[admission.Kind]func(victim) func() bool{
			admission.Sessions:      func(v victim) func() bool { return func() bool { return isAdmin(v.browser) } },
			admission.Grants:        grant("openid roles groups"),
			admission.OfflineGrants: grant("openid roles groups offline_access"),
			admission.APITokens: func(v victim) func() bool {
				token := script(v.browser)
				return func() bool { return isAdmin(token) }
			},
			admission.PendingSignIns: func(v victim) func() bool {
				phone, browser := logintest.AddApp(t, w.Realm, v.browser), w.Anonymous()
				logintest.ExpectPending(t, browser, logintest.Try(browser, v.name, temporary))
				return func() bool { logintest.Answer(browser, "Code", phone.Next()).Expect(200); return isAdmin(browser) }
			},
			admission.MailedLinks: func(v victim) func() bool {
				address, browser := divert(v), w.Anonymous()
				require.True(t, w.ask("/login/link", v.name))
				link := logintest.MailedLink(t, w.Realm, address)
				return func() bool { browser.Open(link).Submit("Sign in", nil); return isAdmin(browser) }
			},
			admission.Invites: func(v victim) func() bool {
				address := divert(v)
				require.True(t, w.ask("/password/forgot", v.name))
				link := logintest.MailedLink(t, w.Realm, address)
				return func() bool {
					w.deputy.Post(usersAPI+v.id+"/send-reset", nil).ExpectProblem(409, "User.EmailUnconfirmed")
					return w.Anonymous().Get(link).Status == 200 || w.ask("/password/forgot", v.name)
				}
			},
			admission.EmailChanges: func(v victim) func() bool {
				v.browser.Post("/api/account/email/change", JSON{"Email": "his." + w.email(v.name), "CurrentPassword": temporary}).Expect(202)
				token := servertest.TokenOf(logintest.MailedLink(t, w.Realm, "his."+w.email(v.name)))
				return func() bool {
					w.Anonymous().Post("/api/account/email/confirm", JSON{"Token": token}).Expect(204)
					return w.ask("/password/forgot", v.name)
				}
			},
			admission.Factors: func(v victim) func() bool {
				key, browser := tourtest.AddPasskey(t, v.browser, v.id), w.Anonymous()
				changePassword(v.browser, temporary, chosen)
				return func() bool { key.SignIn(t, browser).Expect(200); return isAdmin(browser) }
			},
			admission.RecoveryCodes: func(v victim) func() bool {
				codes := logintest.RecoveryCodes(v.browser)
				return func() bool {
					answer := w.Anonymous().Post("/api/account/password/recover", JSON{"UserName": v.name, "Code": codes[0], "NewPassword": chosen})
					return answer.Status != 403 || answer.String("code") != "Auth.CredentialOutgrown"
				}
			},
			admission.Identities: func(v victim) func() bool {
				w.provider.Play(upstreamtest.Script{Claims: upstreamtest.Fields{"sub": "his-" + v.name}})
				leaving := v.browser.Open("/account/providers").Submit("Link", nil).Expect(303)
				v.browser.Get(w.provider.Approve(t, leaving.Location().String()).String()).Expect(303)
				return func() bool {
					browser, id := w.throughProvider("his-" + v.name)
					require.Equal(t, v.id, id)
					return isAdmin(browser)
				}
			},
			admission.SupportAccess: func(v victim) func() bool {
				return func() bool { return v.browser.Post("/api/admin/support-access", JSON{"Hours": 1}).Status != 403 }
			},
		}
		for _, kind := range admission.Columns {
			require.Contains(t, cases, kind, "a new kind of credential needs its case")
			v := victim{name: servertest.Unique("u")}
			v.id = w.createdByManager(v.name)
			v.browser = w.withPassword(v.name, temporary)
			opensAdmin := cases[kind](v)
			w.promote(v.id)
			assert.False(t, opensAdmin(), kind)
		}
	})
}

func TestConfirmingAnAddressThatALesserAdminChose(t *testing.T) {
	each(t, func(t *testing.T, w *world) {
		kim, address := w.NewUser("kim"), "kim.lee@"+w.Slug+".example.com"
		w.manager.Patch(usersAPI+kim.ID, JSON{"Email": address, "EmailVerified": true}).Expect(200)
		w.promote(kim.ID)
		require.True(t, isAdmin(kim.Client))
		require.False(t, w.ask("/password/forgot", "kim"))

		kim.Post("/api/account/email/change", JSON{"Email": address, "CurrentPassword": servertest.Password}).Expect(202)
		w.Anonymous().Post("/api/account/email/confirm", JSON{"Token": servertest.TokenOf(logintest.MailedLink(t, w.Realm, address))}).Expect(204)
		require.True(t, w.ask("/password/forgot", "kim"))
	})
}

func TestAnImportedHashHasTheImportersCeiling(t *testing.T) {
	each(t, func(t *testing.T, w *world) {
		hash, err := w.Hasher.Hash(t.Context(), temporary)
		require.NoError(t, err)
		w.manager.WithHeader("Content-Type", "text/csv").Post("/api/admin/import/users", "UserName,PasswordHash\nsam,\""+hash+"\"\n").Expect(200)
		sam := w.withPassword("sam", temporary)
		w.promote(sam.Get(me).String("Id"))
		require.False(t, isAdmin(sam))
	})
}

func TestALimitedSignInCannotShutThePersonOutWithAFactor(t *testing.T) {
	each(t, func(t *testing.T, w *world) {
		w.promote(w.createdByManager("sam"))
		his := w.withPassword("sam", temporary)
		his.Post("/api/account/factors/totp-setup", nil).ExpectProblem(403, "Auth.CredentialOutgrown")
		his.Post("/api/account/recovery-codes", nil).ExpectProblem(403, "Auth.CredentialOutgrown")

		logintest.SetPolicy(t, w.Realm, policy.Change{RequireSecondFactor: new(policy.Admins)})
		logintest.ExpectPending(t, his, logintest.Try(his, "sam", temporary))
		his.Post("/api/account/login/factors/totp-setup", nil).ExpectProblem(403, "Auth.CredentialOutgrown")
		require.Equal(t, 1, his.Open("/login/second-factor").Expect(403).Find(`a[href="/forgot-password?login_hint=sam"]`).Length())
	})
}

func TestAManagerWhoChangesThePasswordBeforePassingItOn(t *testing.T) {
	each(t, func(t *testing.T, w *world) {
		id := w.createdByManager("sam")
		changePassword(w.withPassword("sam", temporary), temporary, chosen)
		changePassword(w.withPassword("sam", chosen), chosen, temporary)
		token, sam := script(w.withPassword("sam", temporary)), w.withPassword("sam", temporary)
		w.promote(id)
		require.False(t, isAdmin(token) || isAdmin(sam) || isAdmin(w.withPassword("sam", temporary)))
		changePassword(sam, temporary, chosen)
		require.False(t, isAdmin(sam) || isAdmin(w.withPassword("sam", chosen)))
	})
}

func (w *world) confirmEmail(id, name string) *servertest.Response {
	return w.deputy.Post(usersAPI+id+"/confirm-email", JSON{"Email": w.email(name)})
}

func TestTheFirstEmailOfAnAccountHasItsMakersCeiling(t *testing.T) {
	each(t, func(t *testing.T, w *world) {
		w.manager.WithHeader("Content-Type", "text/csv").Post("/api/admin/import/users", "UserName,Email\nkim,"+w.email("kim")).Expect(200)
		kim := w.deputy.Get("/api/admin/users?userName=kim").String("Items.0.Id")
		for name, id := range map[string]string{"sam": w.createdByManager("sam"), "kim": kim} {
			early := w.setOwnPassword(name, chosen) // by the manager, if the mailbox is his
			w.promote(id)
			require.False(t, isAdmin(early) || isAdmin(w.withPassword(name, chosen)) || w.ask("/password/forgot", name))
			require.Contains(t, w.mailAbout(w.email(name), "credentials of your own"), "to confirm your email address")
			w.deputy.Post(usersAPI+id+"/send-reset", nil).ExpectProblem(409, "User.EmailUnconfirmed")
			w.manager.Post(usersAPI+id+"/confirm-email", JSON{"Email": w.email(name)}).ExpectProblem(403, "Auth.Escalation")
			w.confirmEmail(id, "another").ExpectProblem(409, "User.EmailDiffers")

			done := w.Admin.Open("/admin/users/"+id+"/access").Submit("Confirm the address", nil).Expect(200)
			require.Contains(t, done.Text(), "A reset link is on its way")
			require.NotContains(t, done.Text(), "Is this really their address?")
			require.False(t, isAdmin(w.withPassword(name, chosen)), "what was made before stays as it is")
			hers, token := w.Anonymous(), servertest.TokenOf(logintest.MailedLink(t, w.Realm, w.email(name)))
			hers.Post("/api/account/bootstrap-admin", JSON{"Token": token, "Password": servertest.Password}).Expect(200)
			require.True(t, isAdmin(hers))
		}
	})
}

func TestALinkByEmailHasTheCeilingOfTheAddress(t *testing.T) {
	each(t, func(t *testing.T, w *world) {
		w.deputy.Patch(partner, JSON{"LinkByEmail": true, "Domains": []string{w.Slug + ".example.com"}}).Expect(200)
		id := w.manager.Post("/api/admin/users", JSON{"UserName": "cfo", "Email": w.email("his")}).Expect(201).String("Id")
		_, linked := w.throughProvider("his")
		require.Equal(t, id, linked)
		w.promote(id)
		w.link("his", id) // as a repeated import does
		his, _ := w.throughProvider("his")
		require.False(t, isAdmin(his))

		w.confirmEmail(id, "his").Expect(204)
		confirmed, _ := w.throughProvider("his")
		require.True(t, isAdmin(confirmed))

		kim := w.NewUser("kim")
		w.manager.Patch(usersAPI+kim.ID, JSON{"Email": w.email("olga"), "EmailVerified": true}).Expect(200)
		w.visit(w.Anonymous(), "", "olga", "owner")
		require.Empty(t, w.identities(kim.ID), "or kim's own password would get the owner's role")
	})
}

func TestLinkingAgainDoesNotLowerALinksCeiling(t *testing.T) {
	each(t, func(t *testing.T, w *world) {
		_, id := w.throughProvider("olga")
		w.deputy.Post("/api/admin/roles", JSON{"Name": "linker", "Permissions": []rbac.Permission{
			rbac.UserRead, rbac.UserWrite, rbac.ProviderRead, rbac.ProviderWrite,
		}}).Expect(201)
		require.Less(t, w.NewUser("linker", "linker").Post(partner+"/identities", JSON{"User": "olga", "Subject": "olga"}).Status, 300)
		w.promote(id)
		hers, _ := w.throughProvider("olga")
		require.True(t, isAdmin(hers))
	})
}

func TestAnAccountThatAManagerPreparedIsLinkedByEmail(t *testing.T) {
	each(t, func(t *testing.T, w *world) {
		w.deputy.Patch(partner, JSON{"LinkByEmail": true, "Domains": []string{w.Slug + ".example.com"}}).Expect(200)
		id := w.createdByManager("olga")
		his := w.withPassword("olga", temporary)
		changePassword(his, temporary, chosen)
		token := script(his)
		hers, linked := w.throughProvider("olga", "owner")
		require.Equal(t, id, linked)
		require.True(t, isAdmin(hers))
		require.False(t, isAdmin(his) || isAdmin(token) || isAdmin(w.withPassword("olga", chosen)))
	})
}
