package console_test

import (
	"bytes"
	"encoding/base64"
	"image"
	"image/color"
	"image/draw"
	"image/png"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/internal/testenv/smtptest"
	"realmgate/rbac"
	"realmgate/realms/settings"
	"realmgate/templates"
	"realmgate/tenancy"
)

const settingsAPI = "/api/admin/settings"

func pngLogo(t *testing.T) []byte {
	t.Helper()
	picture := image.NewRGBA(image.Rect(0, 0, 64, 64))
	draw.Draw(picture, image.Rect(8, 8, 56, 56), image.NewUniform(color.RGBA{R: 13, G: 148, B: 136, A: 255}), image.Point{}, draw.Src)
	var out bytes.Buffer
	require.NoError(t, png.Encode(&out, picture))
	return out.Bytes()
}

// serverAt is the Smtp setting for a test's mail server.
func serverAt(t *testing.T, server *smtptest.Server) JSON {
	t.Helper()
	u, err := url.Parse(server.URL())
	require.NoError(t, err)
	port, _ := strconv.Atoi(u.Port())
	return JSON{"Host": u.Hostname(), "Port": port, "Security": "none", "FromAddress": "id@acme.example"}
}

func TestLookReachesPagesAndMails(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		other, logo := r.NewRealm(t), pngLogo(t)
		logoURL := r.NewUser("manager", rbac.Manager).Patch(settingsAPI, JSON{"DisplayName": " <b>Bolt</b> ", "Color": "#0D9488", "Logo": logo}).
			Expect(http.StatusOK).String("LogoUrl")

		login := r.Anonymous().Open("/login")
		require.Equal(t, "<b>Bolt</b>", login.Find(".brand-name").Text())
		require.Equal(t, logoURL, login.Find("img.logo").AttrOr("src", ""))
		require.Contains(t, login.Body, "theme.css?c=0d9488")
		require.Equal(t, string(logo), r.Anonymous().Get(logoURL).Expect(http.StatusOK).Body)
		other.Anonymous().Get(logoURL).Expect(http.StatusNotFound)
		require.Equal(t, "Acme", other.Anonymous().Get("/api/app-info").String("DisplayName"))

		r.Admin.Post(settingsAPI+"/test-mail", nil).Expect(http.StatusOK)
		mail := r.Mail.Wait(t, r.Admin.Email)
		require.Contains(t, mail.HTML, r.Issuer+logoURL)
		require.Contains(t, mail.HTML, "&lt;b&gt;Bolt")
		require.Equal(t, "<b>Bolt</b>", mail.FromName)

		svg := "data:image/svg+xml;base64," + base64.StdEncoding.EncodeToString([]byte(`<?xml version="1.0"?><svg><script>alert(1)</script></svg>`))
		served := r.Anonymous().Get(r.Admin.Patch(settingsAPI, JSON{"Logo": svg}).Expect(http.StatusOK).String("LogoUrl"))
		require.Contains(t, served.Header.Get("Content-Security-Policy"), "sandbox")

		r.Admin.Patch(settingsAPI, r.Admin.Get(settingsAPI).Body).Expect(http.StatusOK)
		reset := r.Admin.Patch(settingsAPI, JSON{"DisplayName": "", "Logo": ""}).Expect(http.StatusOK)
		require.Equal(t, "Acme", reset.String("DisplayName"))
		r.Anonymous().Get(logoURL).Expect(http.StatusNotFound)
	})
}

func TestBadSettingsChangeNothing(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		before := r.Admin.Get(settingsAPI).Body
		smtp := func(field string, value any) JSON {
			server := JSON{"Host": "smtp.example.com", "FromAddress": "id@example.com"}
			server[field] = value
			return JSON{"Smtp": server}
		}
		for _, c := range []struct {
			field string
			patch JSON
		}{
			{"Color", JSON{"Color": "red;}"}}, {"DisplayName", JSON{"DisplayName": "a\r\nBcc: b"}},
			{"Logo", JSON{"Logo": []byte("<html><svg>")}}, {"Logo", JSON{"Logo": "not base64!"}},
			{"Logo", JSON{"Logo": append(pngLogo(t), make([]byte, 256<<10)...)}}, {"LogoUrl", JSON{"LogoUrl": "https://example.com/a.png"}},
			{"SessionLifetimeSeconds", JSON{"SessionLifetimeSeconds": 8 * 86400}}, {"AccessTokenLifetimeSeconds", JSON{"AccessTokenLifetimeSeconds": 0}},
			{"Smtp.Host", smtp("Host", "10.0.0.1")}, {"Smtp.Host", smtp("Host", "0xa9fe0001")}, {"Smtp.Host", smtp("Host", "unix:///run/smtp")},
			{"Smtp.Host", smtp("Host", "")}, {"Smtp.Port", smtp("Port", 70000)}, {"Smtp.Security", smtp("Security", "maybe")},
			{"Smtp.FromAddress", smtp("FromAddress", "a@b\nc")}, {"Smtp.Username", smtp("Password", "alone")},
		} {
			c.patch["RefreshTokenIdleSeconds"] = 5
			require.Contains(t, r.Admin.Patch(settingsAPI, c.patch).Expect(http.StatusBadRequest).Body, `"`+c.field+`"`)
		}
		require.Equal(t, before, r.Admin.Get(settingsAPI).Body)
		r.NewUser("viewer", rbac.Viewer).Patch(settingsAPI, JSON{"Color": ""}).Expect(http.StatusForbidden)
	})
}

func TestLifetimes(t *testing.T) {
	for typed, want := range map[string]settings.Seconds{"15m": 900, " 2 HRS": 7200, "1 day": 86400, "45s": 45, "90 minutes": 5400} {
		got, err := settings.ParseSeconds("f", typed)
		require.NoError(t, err)
		require.Equal(t, want, got, typed)
	}
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		refused := r.Admin.Open("/admin/settings").Submit("Save lifetimes", url.Values{"SessionLifetimeSeconds": {"2 months"}}).Expect(http.StatusBadRequest)
		require.Equal(t, "2 months", refused.Find("[aria-invalid]").AttrOr("value", ""))
		saved := refused.Submit("Save lifetimes", url.Values{"SessionLifetimeSeconds": {"120m"}}).Expect(http.StatusOK)
		require.Equal(t, "2 hours", saved.Find("[name=SessionLifetimeSeconds]").AttrOr("value", ""))
		sam := r.NewUser("sam")
		r.Advance(119 * time.Minute)
		sam.Get("/api/account/me").Expect(http.StatusOK)
		r.Advance(2 * time.Minute)
		sam.Get("/api/account/me").Expect(http.StatusUnauthorized)
	})
}

func TestOwnMailServer(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		own, other := smtptest.New(t), r.NewRealm(t)
		r.Admin.Patch(settingsAPI, JSON{"Smtp": serverAt(t, own)}).Expect(http.StatusOK)
		for _, realm := range []*servertest.Realm{r, other} {
			require.NoError(t, r.Outbox.Queue(realm.Context(), realm.Admin.Email, templates.Mail{Subject: "Hello"}, time.Now().Add(time.Hour)))
		}
		require.Equal(t, "id@acme.example", own.Wait(t, r.Admin.Email).From)
		r.Mail.Wait(t, other.Admin.Email)
		require.Empty(t, append(r.Mail.Received(r.Admin.Email), own.Received(other.Admin.Email)...))

		own.Set(smtptest.RefusePermanently)
		require.Contains(t, r.Admin.Open("/admin/settings/mail").Submit("Send a test mail", nil).Expect(http.StatusBadRequest).Text(), "550")
		r.Admin.Open("/admin/settings/mail").Submit("Remove server", nil).Expect(http.StatusOK)
		r.Admin.Post(settingsAPI+"/test-mail", JSON{"To": r.Admin.Email}).Expect(http.StatusOK)
		r.Mail.Wait(t, r.Admin.Email)
	})
}

func TestOnlyAFullAdminRoutesMail(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		manager, server := r.NewUser("manager", rbac.Manager), serverAt(t, smtptest.New(t))
		manager.Patch(settingsAPI, JSON{"Smtp": server}).ExpectProblem(http.StatusForbidden, "Auth.Escalation")
		r.Admin.Patch(settingsAPI, JSON{"Smtp": server}).Expect(http.StatusOK)
		for _, change := range []JSON{{"Host": "smtp.example.com"}, {"Host": ""}, {"FromAddress": manager.Email}, {"Password": ""}} {
			manager.Patch(settingsAPI, JSON{"Smtp": change}).ExpectProblem(http.StatusForbidden, "Auth.Escalation")
		}
		manager.Post("/admin/settings/mail/remove", url.Values{"csrf_token": {manager.CSRF}}).Expect(http.StatusForbidden)
		manager.Patch(settingsAPI, JSON{"Smtp": server, "Color": "#000000"}).Expect(http.StatusOK)

		r.Advance(rbac.RecentSignIn + time.Minute)
		r.Admin.Patch(settingsAPI, JSON{"Smtp": JSON{"Host": ""}}).ExpectProblem(http.StatusForbidden, "Auth.StepUpRequired")
	})
}

func TestTheMailPasswordIsWriteOnly(t *testing.T) {
	const password = "smtp-secret-4711"
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		server := JSON{"Host": "smtp.example.com", "FromAddress": "id@example.com", "Username": "id", "Password": password}
		saved := r.Admin.Patch(settingsAPI, JSON{"Smtp": server}).Expect(http.StatusOK)
		require.Equal(t, "587", saved.String("Smtp.Port"))
		page := r.Admin.Open("/admin/settings/mail").Submit("Save", url.Values{"Smtp.FromName": {"Acme ID"}}).Expect(http.StatusOK)
		sender, _, err := r.Settings.MailServer(r.Context())
		require.NoError(t, err)
		require.Equal(t, password, sender.Password)

		var stored []string
		require.NoError(t, tenancy.DB(r.Context()).Table("settings").Pluck("value", &stored).Error)
		log := r.Admin.Get("/api/admin/audit").Body
		require.Contains(t, log, "Smtp.Password")
		require.NotContains(t, saved.Body+page.Body+log+r.Logs()+strings.Join(stored, ""), password)

		for _, move := range []JSON{{"Host": "smtp.example.org"}, {"Security": "none"}, {"Port": 2525}} {
			require.Contains(t, r.Admin.Patch(settingsAPI, JSON{"Smtp": move}).Expect(http.StatusBadRequest).Body, "Enter the password again")
		}
	})
}

// production has no mail server of its own.
func production(t *testing.T) *servertest.Deployment {
	return servertest.New(t, dbpool.SQLite, "ENV=production", "MASTER_KEY="+base64.StdEncoding.EncodeToString(bytes.Repeat([]byte{7}, 32)), "SMTP_URL=")
}

func TestARealmWithoutMail(t *testing.T) {
	r := production(t).Realm(t, tenancy.SystemSlug)
	sam := r.AddUser("sam", rbac.Admin)
	// This is what a proxy that ends TLS sends on.
	visitor := func() *servertest.Client { return servertest.NewClient(t, r.Address, "http://"+r.Host) }
	signedIn := visitor().Post("/api/account/login", JSON{"UserName": "sam", "Password": servertest.Password}).Expect(http.StatusOK)
	cookie, _, _ := strings.Cut(signedIn.Header.Get("Set-Cookie"), ";")
	sam.Client = visitor().WithHeader("Cookie", cookie)
	sam.CSRF = signedIn.String("CsrfToken")

	require.Contains(t, open(t, sam), "mail")
	sam.Post(settingsAPI+"/test-mail", nil).ExpectProblem(http.StatusConflict, "Mail.NotConfigured")
	sam.Post("/api/account/email/change", JSON{"Email": "new@example.com", "CurrentPassword": servertest.Password}).ExpectProblem(http.StatusConflict, "Mail.NotConfigured")

	invited := sam.Post("/api/admin/users", JSON{"UserName": "kim", "Email": "kim@example.com"}).Expect(http.StatusCreated)
	require.Equal(t, false, invited.Value("Invite.IsMailed"))
	accept := func(link, password string) {
		visitor().Post("/api/account/bootstrap-admin", JSON{"Token": servertest.TokenOf(link), "Password": password}).Expect(http.StatusOK)
	}
	accept(invited.String("Invite.MagicLinkUrl"), servertest.Password)
	reset := sam.Post("/admin/users/"+invited.String("Id")+"/send-reset", url.Values{"csrf_token": {sam.CSRF}}).Expect(http.StatusOK)
	require.Contains(t, reset.Text(), "No mail was sent")
	accept(reset.Find(".secret code").Text(), "Another-Horse-8-Staple")

	var queued int64
	require.NoError(t, tenancy.DB(r.Context()).Table("outbox").Count(&queued).Error)
	require.Zero(t, queued)
}

func TestProductionKeepsRealmsOffItsOwnNetwork(t *testing.T) {
	d, own := production(t), smtptest.New(t)
	ctx := d.Realm(t, tenancy.SystemSlug).Context()
	_, err := d.Settings.Update(ctx, settings.Patch{SMTP: &settings.SMTPPatch{Host: new("localhost"), FromAddress: new("id@example.com")}})
	require.ErrorContains(t, err, "loopback")

	// A name can come to lead there later, so the dial is guarded too.
	stored := `{"Host": "127.0.0.1", "Security": "none", "Port": ` + own.URL()[len("smtp://127.0.0.1:"):strings.Index(own.URL(), "?")] + `}`
	require.NoError(t, tenancy.DB(ctx).Exec("INSERT INTO settings (section, value) VALUES ('smtp', ?)", stored).Error)
	tenancy.Changed(ctx)
	server, _, err := d.Settings.MailServer(ctx)
	require.NoError(t, err)
	_, err = server.Dial(ctx, "tcp", "127.0.0.1:"+strconv.Itoa(server.Port))
	require.ErrorContains(t, err, "address refused")
}
