package languages_test

import (
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/internal/testenv/browser"
	"realmgate/oauth/oauthtest"
)

func TestPagesInGermanJapaneseAndArabic(t *testing.T) {
	tab := browser.New(t)
	r := servertest.Shared(t, dbpool.SQLite).NewRealm(t)
	r.Admin.Patch(settingsPath, object{"TermsUrl": "https://example.com/terms", "PrivacyUrl": "https://example.com/privacy"}).Expect(200)
	app := oauthtest.Register(t, r, nil)
	tab.Open(r.Issuer + "/login")
	tab.Eval(`document.querySelector(".languages").open = true`)
	tab.Inspect("choice-of-language")
	for _, c := range []struct{ tag, signIn, year string }{
		{"de", "Anmelden", `\d\d\.\d\d\.\d{4}`}, {"ja", "ログイン", `\d{4}/\d\d/`}, {"ar", "تسجيل الدخول", "[صم]$"},
	} {
		tab.Open(r.Issuer + "/connect/authorize?" + app.Request("ui_locales", c.tag, "prompt", "login consent").Encode())
		tab.Fill("username", r.Admin.Name)
		tab.Fill("password", "wrong")
		tab.Click(c.signIn)
		tab.Inspect(c.tag + "-sign-in")
		tab.Fill("password", servertest.Password)
		tab.Click(c.signIn)
		tab.WaitURL("/connect/authorize")
		tab.Inspect(c.tag + "-consent")
		tab.Open(r.Issuer + "/account/sessions")
		require.Regexp(t, c.year, tab.Eval(`document.querySelector("time").textContent`))
		require.Equal(t, "false", tab.Eval(`document.documentElement.scrollWidth > document.documentElement.clientWidth`), c.tag)
		tab.Inspect(c.tag + "-sessions")
	}
	tab.Open(r.Issuer + "/admin/settings/texts/edit?locale=ar&key=mail.invite.body")
	tab.Inspect("wording")
}
