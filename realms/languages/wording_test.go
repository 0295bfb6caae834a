package languages_test

import (
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/rbac"
)

const markup = `<script>alert(1)</script> {{.CSRF}} {{template "card"}} %s`

func TestARealmsWordingStaysText(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		sam := r.AddUser("sam")
		r.Admin.Patch(settingsPath, object{"TermsUrl": "https://example.com/terms", "PrivacyUrl": "https://example.com/privacy", "Texts": object{
			"en": object{
				"login.subtitle": markup + " at {realm}", "error.login.credentials": "No luck.", "script.passkey.unused": `"><b>`,
				"mail.reset.body": markup + " for {user}", "mail.reset.action": "Go",
			},
			"de": object{"login.title": "Hereinspaziert"},
		}}).Expect(200)

		page := r.Anonymous().Open("/login")
		require.Equal(t, markup+" at Acme", page.Find(".subtitle").Text())
		require.Zero(t, page.Find("body script, b").Length())
		require.Equal(t, "Sign in", page.Find("h1").Text())
		require.Equal(t, 2, page.Find(`.small-print > a[href^="https://example.com/"][rel~=noreferrer]`).Length())
		require.Contains(t, page.Submit("Sign in", url.Values{"username": {"sam"}, "password": {"wrong"}}).Text(), "No luck.")
		require.Equal(t, "Hereinspaziert", speaking(r.Anonymous(), "de").Open("/login").Find("h1").Text())
		require.Equal(t, "Anmelden", speaking(r.NewRealm(t).Anonymous(), "de").Open("/login").Find("h1").Text())
		require.NotContains(t, r.Anonymous().Post("/api/account/login", object{"UserName": "sam", "Password": "wrong"}).Body, "No luck")

		r.Anonymous().Post("/api/account/password/forgot", object{"UserName": "sam"}).Expect(204)
		r.RunJobs()
		mail := r.Mail.Wait(t, sam.Email)
		require.Contains(t, mail.Text, markup+" for sam\n\nGo:\n\n"+r.Issuer+"/bootstrap?token=")
		require.NotContains(t, mail.HTML, "<script")

		cleared := r.Admin.Patch(settingsPath, object{"TermsUrl": "", "Texts": object{"en": object{"login.subtitle": " "}}}).Expect(200)
		require.Empty(t, cleared.Value("Texts"))
		require.Empty(t, r.Admin.Get(settingsPath).Value("Texts"))
		require.Equal(t, "Use your Acme account.", r.Anonymous().Open("/login").Find(".subtitle").Text())
	})
}

func TestBadLanguageSettingsAreRefusedWhole(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		before := r.Admin.Get(settingsPath).Body
		english := func(key, text string) object { return object{"Texts": object{"en": object{key: text}}} }
		for cause, patch := range map[string]object{
			`"tlh" is not one of the languages`:    {"Locales": []string{"en", "tlh"}},
			`"xx" is not one of the languages`:     {"Texts": object{"xx": object{}}},
			"The default language, en, must":       {"Locales": []string{}},
			"The default language, de, must":       {"DefaultLocale": "de", "Locales": []string{"en"}},
			"whole web address":                    {"TermsUrl": "javascript:alert(1)"},
			"without a user name":                  {"PrivacyUrl": "https://example.com@elsewhere.example"},
			"login.titel: There is no text":        english("login.titel", "Hi"),
			"no placeholder {link}. It has {user}": english("mail.reset.body", "{link}"),
			"component.results.other":              english("component.results", "Many"),
			"line breaks":                          english("mail.reset.subject", "Hi\r\nBcc: x@example.com"),
			"at most 1000 characters":              english("login.title", strings.Repeat("x", 1001)),
		} {
			patch["Color"] = "#000000"
			assert.Contains(t, r.Admin.Patch(settingsPath, patch).ExpectProblem(400, "Request.Invalid").String("detail"), cause)
		}
		require.Equal(t, before, r.Admin.Get(settingsPath).Body)
		r.Admin.Patch(settingsPath, before).Expect(200)

		auditor := r.NewUser("auditor", rbac.Auditor)
		auditor.Post(settingsPath+"/texts/preview", object{"Key": "login.title"}).Expect(403)
		auditor.Post("/admin/settings/texts/edit", url.Values{"Text": {"Hi"}}).Expect(403)
	})
}

func TestAnAdminPreviewsSavesAndTestsAText(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		list := r.Admin.Open("/admin/settings/texts?locale=de&q=steht+bereit").Expect(200)
		page := r.Admin.Open(list.Find("td a").AttrOr("href", "")).Expect(200)
		require.Equal(t, "mail.invite.body", page.Find("h1").Text())
		require.Contains(t, page.Submit("Preview", url.Values{"Text": {"{name}"}}).Expect(400).Text(), "no placeholder {name}")

		page = page.Submit("Preview", url.Values{"Text": {"Moin\r\n{user}!"}}).Expect(200)
		require.Equal(t, "Moin sam!", page.Find(".preview .changed").Text())
		require.Contains(t, page.Find(".preview").Text(), "Sie sind zu Acme eingeladen")
		require.Empty(t, r.Admin.Get(settingsPath).Value("Texts"))
		page = page.Submit("Save this text", nil).Expect(200)
		own := r.Admin.Get(settingsPath + "/texts?locale=de&own=true")
		require.Equal(t, "Moin {user}!", own.String("Items.0.Own"))
		require.Len(t, own.Value("Items"), 1)

		to := servertest.Unique("trial") + "@example.com"
		page.Submit("Send test mail", url.Values{"To": {to}}).Expect(200)
		mail := r.Mail.Wait(t, to)
		require.Contains(t, mail.Text, "Moin sam!")
		require.Equal(t, r.Issuer+"/login", mail.Link())

		preview := r.Admin.Post(settingsPath+"/texts/preview", object{"Locale": "ar", "Key": "mail.notice.footnote", "Text": markup}).Expect(200)
		require.Contains(t, preview.String("Mail.Text"), markup)
		require.Contains(t, preview.String("Mail.Html"), "&lt;script&gt;")
		r.Admin.Post(settingsPath+"/texts/preview", object{"Key": "nothing"}).ExpectProblem(404, "Text.NotFound")
		r.Admin.Post(settingsPath+"/test-mail", object{"Key": "login.title"}).ExpectProblem(400, "Request.Invalid")
	})
}

func TestAManifestCarriesLanguagesAndWording(t *testing.T) {
	const apply, export = "/api/admin/import/manifest", "/api/admin/export/manifest"
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		r.Admin.Post(apply, `Settings:
  DefaultLocale: de
  Locales: [en, de]
  TermsUrl: https://example.com/terms
  Texts: {de: {login.title: "Hallo {{.}}"}}`).Expect(200)
		manifest, other := r.Admin.Get(export).Body, r.NewRealm(t)
		require.Empty(t, r.Admin.Post(apply, manifest).Expect(200).Value("Changes"))
		other.Admin.Post(apply, manifest).Expect(200)
		page := speaking(other.Anonymous(), "ja").Open("/login")
		require.Equal(t, "Hallo {{.}}", page.Find("h1").Text())
		require.Contains(t, page.Text(), "Nutzungsbedingungen")

		other.Admin.Post(apply, "Settings: {Color: '#000000'}").Expect(200)
		require.NotEmpty(t, other.Admin.Get(settingsPath).Value("Texts"))
		require.Contains(t, other.Admin.Post(apply, "Settings: {Texts: {de: {nothing: x}}}").Expect(400).Body, "There is no text")
	})
}
