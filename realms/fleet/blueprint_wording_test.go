package fleet_test

import (
	"net/url"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
)

func TestABlueprintRewordsTextsBesideTheTenant(t *testing.T) {
	const first = `Settings: {DefaultLocale: de, TermsUrl: "https://example.com/terms", Texts: {de: {login.title: "Eins {{.}}"}}}`
	eachVendor(t, first, func(t *testing.T, v *vendor) {
		r := v.customer(servertest.JSON{})
		require.Equal(t, "Eins {{.}}", r.Anonymous().Open("/login").Find("h1").Text())
		require.Empty(t, v.drift(r))
		reword := func(key, text string) *servertest.Response {
			page := r.Admin.Open("/admin/settings/texts/edit?locale=de&key=" + key)
			return page.Submit("Preview", url.Values{"Text": {text}}).Submit("Save this text", nil)
		}
		reword("login.subtitle", "Bei {realm}").Expect(200)

		v.roll(`Settings: {DefaultLocale: de, TermsUrl: "https://example.com/terms", Texts: {de: {login.title: Zwei}}}`)
		page := r.Anonymous().Open("/login")
		require.Equal(t, []string{"Zwei", "Bei Acme"}, []string{page.Find("h1").Text(), page.Find(".subtitle").Text()})
		require.Contains(t, page.Text(), "Nutzungsbedingungen")

		const editor = "/admin/settings/texts/edit?locale=de&key=login.title"
		opened := r.Admin.Open(editor).Submit("Preview", url.Values{"Text": {"Unser"}})
		v.roll(`Settings: {Locked: true, DefaultLocale: de, Texts: {de: {login.title: Zwei}}}`)
		opened.Submit("Save this text", nil).Expect(403)
		require.Empty(t, r.Admin.Open(editor).Find("main form[method=post] button").Nodes)
		require.Equal(t, "Zwei", r.Anonymous().Open("/login").Find("h1").Text())
	})
}
