package oauth_test

import (
	"net/http"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/oauth/clients"
	"realmgate/oauth/oauthtest"
)

func TestSwitchingAccountBeforeAllowing(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *Realm) {
		app := oauthtest.Register(t, r, JSON{"RequireConsent": true, "GrantTypes": list(clients.GrantCode, clients.GrantDevice)})
		kim, browser := r.AddUser("kim"), r.NewUser("sam")
		switchTo := func(name string, page *servertest.Response) *servertest.Response {
			link := page.Expect(http.StatusOK).Find(`a:contains("Use another account")`).AttrOr("href", "")
			return signIn(t, browser.Open(link), name).Expect(http.StatusOK)
		}
		allowed := switchTo("kim", app.Authorize(browser.Client)).Submit("Allow", nil)
		require.Equal(t, kim.ID, oauthtest.Claims(t, app.Tokens(app.Redeem(app.CodeIn(allowed))).Access)["sub"])

		device := app.Call("device", "scope", "openid").Expect(http.StatusOK)
		switchTo("sam", browser.Open("/device?user_code="+device.String("user_code"))).Submit("Allow", nil).Expect(http.StatusOK)
		tokens := app.Tokens(app.Call("token", "grant_type", clients.GrantDevice, "device_code", device.String("device_code")))
		require.Equal(t, browser.ID, oauthtest.Claims(t, tokens.Access)["sub"])
	})
}
