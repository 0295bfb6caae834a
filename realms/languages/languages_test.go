package languages_test

import (
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/oauth/oauthtest"
	"realmgate/realms/login/logintest"
	"realmgate/templates"
	"realmgate/templates/locales"
	"realmgate/tenancy"
)

const settingsPath = "/api/admin/settings"

type object = servertest.JSON

func TestMain(m *testing.M) { servertest.Main(m) }

func speaking(c *servertest.Client, accepted string) *servertest.Client {
	return c.WithHeader("Accept-Language", accepted)
}

func langOf(page *servertest.Response) string { return page.Find("html").AttrOr("lang", "") }

func password(name string) url.Values {
	return url.Values{"username": {name}, "password": {servertest.Password}}
}

func TestTheLanguageIsThePersonsThenTheAppsThenTheBrowsersThenTheRealms(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		require.Len(t, r.Admin.Get(settingsPath).Value("Locales"), len(locales.All()))
		require.Equal(t, "en", langOf(r.Anonymous().Open("/login")))
		r.Admin.Patch(settingsPath, object{"DefaultLocale": "ar", "Locales": []string{"ar", "JA", "de-AT", "en"}}).Expect(200)
		require.Equal(t, []any{"en", "de", "ja", "ar"}, r.Anonymous().Get("/.well-known/openid-configuration").Value("ui_locales_supported"))

		for accepted, want := range map[string]string{
			"": "ar", "fr, sv": "ar", "fr, de-CH;q=0.4, ja;q=0.8": "ja", "de;q=0, *": "ar", ";;=, ?, de": "de", strings.Repeat("x-", 4000): "ar",
		} {
			page := speaking(r.Anonymous(), accepted).Open("/login").Expect(200)
			assert.Equal(t, want, langOf(page), accepted)
			assert.Equal(t, want == "ar", page.Find("html[dir=rtl]").Length() == 1)
		}
		browser := speaking(r.Anonymous(), "en")
		page := browser.Open("/login?ui_locales=fr+ja+de&login_hint=sam")
		require.Equal(t, "ja", langOf(page))
		page = browser.Open("/login" + page.Find(".languages a[lang=de]").AttrOr("href", ""))
		require.Equal(t, "sam", page.Find("[name=username]").AttrOr("value", ""))
		require.Equal(t, "de", langOf(browser.Open("/login?ui_locales=ja")))

		sam := r.NewUser("sam")
		require.Equal(t, "ja", sam.Patch("/api/account/profile", object{"Locale": "ja-JP"}).Expect(200).String("Locale"))
		sam.Patch("/api/account/profile", object{"Locale": "fr"}).ExpectProblem(400, "Request.Invalid")
		require.Equal(t, "ja", r.Admin.Get("/api/admin/users/"+sam.ID).String("Attributes.locale"))
		profile := page.Submit("Anmelden", password("sam")).Expect(200)
		require.Equal(t, "ja", langOf(profile))
		profile = browser.Open("/account").Submit("言語を設定", url.Values{"Locale": {""}}).Expect(200)
		require.Contains(t, profile.Text(), "言語を保存しました。", "the app's wish is next")

		sam.Patch("/api/account/profile", object{"Locale": "de"}).Expect(200)
		r.Admin.Patch(settingsPath, object{"Locales": []string{"ar", "en"}}).Expect(200)
		require.Equal(t, "ar", langOf(sam.Open("/account")), "a choice that is no longer offered")
		require.Equal(t, "en", langOf(speaking(r.Admin.Client, "ar").Open("/admin/settings")))
		require.Equal(t, "ja", langOf(speaking(r.NewRealm(t).Anonymous(), "ja").Open("/login")), "another realm")
	})
}

func TestUILocalesHoldThroughOneSignIn(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		r.AddUser("sam")
		app := oauthtest.Register(t, r, nil)
		pushed := app.Call("par", flat(app.Request("ui_locales", "de", "prompt", "consent"))...).Expect(201).String("request_uri")
		for _, query := range []url.Values{
			app.Request("ui_locales", "de", "prompt", "consent"), {"client_id": {app.Request().Get("client_id")}, "request_uri": {pushed}},
		} {
			browser := speaking(r.Anonymous(), "ja")
			page := browser.Open("/connect/authorize?" + query.Encode())
			require.Equal(t, "de", langOf(browser.Open("/recover")))
			page = page.Submit("Anmelden", url.Values{"username": {"sam"}, "password": {"wrong"}}).Expect(401)
			require.Contains(t, page.Text(), "Benutzername oder Passwort ist falsch.")
			page = page.Submit("Anmelden", password("sam")).Expect(200)
			require.Contains(t, page.Text(), "Erfahren, wer Sie sind")
			require.NotEmpty(t, app.CodeIn(page.Submit("Zulassen", nil)))
			require.Equal(t, "ja", langOf(browser.Open("/account")))
		}

		browser := speaking(r.Anonymous(), "ja")
		first := app.Authorize(browser, "ui_locales", "de")
		require.Equal(t, "ja", langOf(app.Authorize(browser)))
		require.Equal(t, "de", langOf(first.Submit("Anmelden", url.Values{"username": {"sam"}, "password": {"wrong"}})), "each tab keeps its own")
		require.Contains(t, app.Authorize(browser, "ui_locales", "de", "client_id", "nobody").Text(), "ist nicht registriert")

		refusal := speaking(r.Anonymous(), "de").Post("/api/account/login", object{"UserName": "sam", "Password": "wrong"})
		require.Equal(t, "The user name or password is not right.", refusal.ExpectProblem(401, "Login.InvalidCredentials").String("detail"))
	})
}

func TestThePersonsChoiceCountsBeforeTheirSignInIsFinished(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		r.Admin.Patch(settingsPath+"/sign-in", object{"MailedLinks": true}).Expect(200)
		sam, browser := r.NewUser("sam"), speaking(r.Anonymous(), "de")
		sam.Patch("/api/account/profile", object{"Locale": "ja"}).Expect(200)
		logintest.AddApp(t, r, sam.Client)
		for _, asking := range []string{"/api/account/password/forgot", "/api/account/login/link"} {
			browser.Post(asking, object{"UserName": "sam"}).Expect(204)
			require.Equal(t, "ja", langOf(browser.Open(logintest.MailedLink(t, r, sam.Email)).Expect(200)), asking)
		}
		page := browser.Open("/login").Submit("Anmelden", url.Values{"username": {"sam"}, "password": {"wrong"}})
		require.Equal(t, "de", langOf(page), "a name alone tells nothing of an account")
		page = page.Submit("Anmelden", password("sam")).Expect(200)
		require.NotEqual(t, "/account", page.URL.Path)
		require.Equal(t, "ja", langOf(page))
	})
}

func flat(values url.Values) (pairs []string) {
	for name := range values {
		pairs = append(pairs, name, values.Get(name))
	}
	return pairs
}

func TestAMailIsInItsRecipientsLanguage(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		r.Admin.Patch(settingsPath, object{"DefaultLocale": "ar"}).Expect(200)
		sam, admin := r.NewUser("sam"), speaking(r.Admin.Client, "ja")
		subject := func(to string) string { r.RunJobs(); return r.Mail.Wait(t, to).Subject }

		r.Anonymous().Open("/forgot-password?ui_locales=de").Submit("Link senden", url.Values{"username": {"sam"}}).Expect(200)
		r.RunJobs()
		mail := r.Mail.Wait(t, sam.Email)
		require.Equal(t, "Setzen Sie Ihr Passwort für Acme zurück", mail.Subject)
		require.Contains(t, mail.Text, "für das Konto sam angefordert")
		require.Contains(t, mail.HTML, `<html lang="de">`)

		admin.Delete("/api/admin/users/" + sam.ID + "/factors").Expect(204)
		r.RunJobs()
		mail = r.Mail.Wait(t, sam.Email)
		require.Contains(t, mail.HTML, `<html lang="ar" dir="rtl">`, "not the admin's language")
		require.Contains(t, mail.Text, " sam.", "a name that can be copied")

		sam.SignIn("sam", servertest.Password)
		sam.Patch("/api/account/profile", object{"Locale": "ja"}).Expect(200)
		speaking(r.Anonymous(), "de").Post("/api/account/password/forgot", object{"UserName": "sam"}).Expect(204)
		require.Equal(t, "Acme のパスワードの再設定", subject(sam.Email))

		moved := servertest.Unique("moved") + "@example.com"
		speaking(sam.Client, "de").Post("/api/account/email/change", object{"Email": moved, "CurrentPassword": servertest.Password}).Expect(202)
		r.RunJobs()
		mail = r.Mail.Wait(t, moved)
		require.Equal(t, "メールアドレスを確認してください", mail.Subject)
		speaking(r.Anonymous(), "de").Post("/api/account/email/confirm", object{"Token": servertest.TokenOf(mail.Link())}).Expect(204)
		require.Equal(t, "メールアドレスが変更されました", subject(sam.Email))
	})
}

func TestARealmFromBeforeLanguagesStaysEnglish(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		ctx := r.Context()
		require.NoError(t, tenancy.DB(ctx).Exec("DELETE FROM settings WHERE section = 'languages'").Error)
		r.Admin.Patch(settingsPath, object{"Color": "#0f766e"}).Expect(200)
		page := speaking(r.Anonymous(), "de").Open("/login?ui_locales=de")
		require.Equal(t, "en", langOf(page))
		require.Zero(t, page.Find(".small-print").Length())
		require.Zero(t, r.Admin.Open("/account").Find("[name=Locale]").Length())

		r.Admin.Open("/admin/settings/languages").Submit("Save languages", url.Values{"Locales": {"de"}}).Expect(400)
		r.Admin.Open("/admin/settings/languages").Submit("Save languages", url.Values{"Locales": {"de"}, "DefaultLocale": {"de"}}).Expect(200)
		require.Equal(t, "de", langOf(speaking(r.Anonymous(), "en").Open("/login")))
	})
}

// Japanese leaves any English word in plain sight.
func TestNoPageOfAnEndUserShowsEnglish(t *testing.T) {
	english := regexp.MustCompile(`\b[A-Z]?[a-z]+ [a-z]{2,}\b|^[A-Z][a-z]+$`)
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		r.Admin.Patch(settingsPath+"/sign-in", object{"MailedLinks": true, "SelfRegistration": true}).Expect(200)
		sam, seen := r.NewUser("sam"), 0
		for _, route := range r.Router.Table() {
			if !route.IsPage || route.Method != http.MethodGet || templates.IsAdminPath(route.Path) {
				continue
			}
			address := regexp.MustCompile(`\{\w+\}`).ReplaceAllString(route.Path, "7")
			for _, visitor := range []*servertest.Client{r.Anonymous(), sam.Client} {
				page := speaking(visitor, "ja").Open(address)
				if langOf(page) == "" {
					continue
				}
				seen++
				assert.Equal(t, "ja", langOf(page), address)
				body := page.Find("body")
				body.Find(".languages ul, textarea, code, .mono, .brand, .viewer, .menu p, .person, option[value]:not([value=''])").Remove()
				for _, node := range body.Find("*").Contents().Not("*").EachIter() {
					assert.NotRegexp(t, english, strings.TrimSpace(node.Text()), address)
				}
			}
		}
		require.Greater(t, seen, 50)
		nowhere := speaking(r.Anonymous(), "ja").WithHeader("Host", "nobody.localhost").Open("/login").Expect(404)
		require.Contains(t, nowhere.Text(), "このアドレスではログインできません")
	})
}
