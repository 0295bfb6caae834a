package federation_test

import (
	"net/url"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/oauth/oauthtest"
)

func TestEmailAloneNeverLinks(t *testing.T) {
	each(t, nil, func(t *testing.T, f *fixture) {
		kim, browser := f.AddUser("kim"), f.Anonymous()
		claims := fields{"email": kim.Email, "email_verified": true}
		assert.Contains(t, f.attempt(browser, claims).Follow().Expect(200).Text(), "not linked to an account")
		expectAnonymous(browser)
		assert.Equal(t, "/login", browser.Post("/providers/link", url.Values{}).Location().Path)
		f.Admin.Open("/providers/link").Expect(400) // another browser has nothing to link

		browser.Open("/providers/link").Submit("Sign in", url.Values{"username": {"kim"}, "password": {"wrong"}}).Expect(401)
		confirm := browser.Open("/providers/link").Submit("Sign in", url.Values{"username": {"kim"}, "password": {servertest.Password}})
		assert.Contains(t, confirm.Text(), "Link these accounts?")
		browser.Post("/providers/link", url.Values{}).Expect(403)
		assert.Equal(t, "0", f.Admin.Get(partner+"/identities").String("TotalCount"))

		assert.Contains(t, confirm.Submit("Link accounts", nil).Expect(200).Text(), "Partner is linked to your account.")
		events := f.Events("security.identity_link")
		confirm.Submit("Link accounts", nil).Expect(200) // a repeat gets the first answer
		assert.Equal(t, events, f.Events("security.identity_link"))
		browser.Open("/providers/link").Expect(400)
		assert.Contains(t, f.Mail.Wait(t, kim.Email).Text, "can now be signed in to through Partner")
		_, me := f.signIn(claims)
		assert.Equal(t, kim.ID, me.String("Id"))
	})
}

func TestLinkingNeedsTheSameRecentSession(t *testing.T) {
	each(t, body{"CreateUsers": false}, func(t *testing.T, f *fixture) {
		kim, lee := f.NewUser("kim"), f.AddUser("lee")
		back := f.provider.Approve(t, kim.Open("/account/providers").Submit("Link", nil).Location().String())
		kim.SignIn(lee.Name, servertest.Password)
		expectFailure(t, kim.Get(back.String()), 403, "Identity.SessionEnded")

		f.Advance(11 * time.Minute)
		assert.Equal(t, "login", kim.Open("/account/providers").Submit("Link", nil).URL.Query().Get("prompt"))
		f.attempt(kim.Client, nil)
		assert.Equal(t, "login", kim.Open("/providers/link").URL.Query().Get("prompt"))
		assert.Equal(t, "0", f.Admin.Get(partner+"/identities").String("TotalCount"))
	})
}

func TestUnlink(t *testing.T) {
	each(t, nil, func(t *testing.T, f *fixture) {
		const mine = "/api/account/identities"
		kim, lee := f.NewUser("kim"), f.NewUser("lee")
		f.link(kim.Client, fields{"sub": "k", "email": "kim@partner.example"}).Expect(200)
		expectFailure(t, f.link(lee.Client, fields{"sub": "k"}), 409, "Identity.Taken")
		viaProvider, _ := f.signIn(fields{"sub": "k", "email": "kim@partner.example", "roles": "auditor"})

		listed := kim.Get(mine).Expect(200)
		assert.Equal(t, "kim@partner.example", listed.String("Items.0.Label"))
		assert.Contains(t, f.Admin.Get("/api/admin/users/"+kim.ID+"/export").Expect(200).Body, listed.String("Items.0.Id"))
		assert.Equal(t, "0", lee.Get(mine).String("TotalCount"))
		lee.Delete(mine+"/"+listed.String("Items.0.Id")).ExpectProblem(404, "Identity.NotFound")
		kim.Delete(mine + "/" + listed.String("Items.0.Id")).Expect(204)
		expectAnonymous(viaProvider)
		assert.Empty(t, kim.Get("/api/account/me").Value("Roles"))

		sam, me := f.signIn(nil)
		id := sam.Get(mine).String("Items.0.Id")
		sam.Delete(mine+"/"+id).ExpectProblem(409, "Identity.LastWayIn")
		f.Admin.Delete(partner).Expect(204)
		f.Admin.Post(providers, input(f.provider.URL, nil)).Expect(201)
		sam, again := f.signIn(nil)
		assert.Equal(t, me.String("Id"), again.String("Id"), "an identity outlives its provider's settings")

		assert.Contains(t, f.Admin.Open("/admin/providers/partner/identities").Submit("Unlink", nil).Text(), "Nobody is linked yet")
		expectAnonymous(sam)
		assert.Equal(t, me.String("Id"), f.lastEvent("security.identity_unlink").TargetID)
	})
}

func TestUnlinkRevokesExchangedTokens(t *testing.T) {
	each(t, nil, func(t *testing.T, f *fixture) {
		const mine = "/api/account/identities"
		trade := func(subject string) body {
			f.provider.Play(script{Claims: fields{"sub": subject}})
			return body{"refresh_token": f.Anonymous().Post("/auth/exchange", body{"id_token": f.provider.IDToken()}).Expect(200).String("refresh_token")}
		}
		kim := f.NewUser("kim")
		f.link(kim.Client, fields{"sub": "old"}).Expect(200)
		unlinked, bystander := trade("old"), trade("lee")
		kim.Delete(mine + "/" + kim.Get(mine).String("Items.0.Id")).Expect(204)
		f.link(kim.Client, fields{"sub": "new"}).Expect(200)
		f.Anonymous().Post("/auth/refresh", unlinked).Expect(401)
		f.Anonymous().Post("/auth/refresh", bystander).Expect(200)
	})
}

func TestOfflineAccessEndsWithTheProvider(t *testing.T) {
	each(t, nil, func(t *testing.T, f *fixture) {
		app := oauthtest.Register(t, f.Realm, nil)
		offline := func(browser *servertest.Client) string {
			return app.SignIn(browser, "scope", "openid offline_access").Refresh
		}
		f.link(f.Admin.Client, fields{"sub": "admin"}).Expect(200)
		browser, _ := f.signIn(fields{"sub": "admin"})
		vouched, byPassword := offline(browser), offline(f.Admin.Client)
		f.Admin.Patch(partner, body{"Enabled": false}).Expect(200)
		oauthtest.ExpectError(t, app.Refresh(vouched), 400, "invalid_grant")
		app.Refresh(byPassword).Expect(200)
	})
}
