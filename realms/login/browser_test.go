package login_test

import (
	"fmt"
	"image/png"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/makiuchi-d/gozxing"
	"github.com/makiuchi-d/gozxing/qrcode"
	"github.com/pquerna/otp"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/internal/testenv/browser"
	"realmgate/oauth/oauthtest"
	"realmgate/realms/login/logintest"
	"realmgate/realms/login/policy"
	"realmgate/tenancy"
)

func typePassword(tab *browser.Tab, name, password string) {
	tab.Fill("username", name)
	tab.Fill("password", password)
	tab.Click("Sign in")
}

// scan reads the page's QR code from its pixels, as a phone does.
func scan(t *testing.T, tab *browser.Tab) *otp.Key {
	t.Helper()
	path := filepath.Join(t.TempDir(), "page.png")
	tab.Screenshot(path)
	file, err := os.Open(path)
	require.NoError(t, err)
	defer file.Close()
	picture, err := png.Decode(file)
	require.NoError(t, err)
	pixels, err := gozxing.NewBinaryBitmapFromImage(picture)
	require.NoError(t, err)
	read, err := qrcode.NewQRCodeReader().Decode(pixels, map[gozxing.DecodeHintType]any{gozxing.DecodeHintType_TRY_HARDER: true})
	require.NoError(t, err)
	key, err := otp.NewKeyFromURL(read.GetText())
	require.NoError(t, err)
	return key
}

func TestSigningInWithABrowser(t *testing.T) {
	r := servertest.Shared(t, dbpool.SQLite).NewRealm(t)
	site := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { fmt.Fprint(w, "Back at the app") }))
	defer site.Close()
	client := oauthtest.Register(t, r, JSON{"RedirectUris": []string{site.URL + "/callback"}})
	tab := browser.New(t)
	device := tab.AddAuthenticator()
	authorize := func() {
		tab.Open(r.Issuer + "/connect/authorize?" + client.Request("redirect_uri", site.URL+"/callback", "prompt", "login").Encode())
	}
	arrived := func() any {
		tab.WaitText("Back at the app")
		callback, err := url.Parse(tab.URL())
		require.NoError(t, err)
		return oauthtest.Claims(t, client.Tokens(client.Redeem(callback.Query().Get("code"), "redirect_uri", site.URL+"/callback")).ID)["amr"]
	}
	logintest.SetPolicy(t, r, policy.Change{RequireSecondFactor: new(policy.Everybody), MailedLinks: new(true), SelfRegistration: new(true)})

	// A required passkey is added on the way to an app.
	authorize()
	tab.Inspect("login")
	typePassword(tab, "admin", servertest.Password)
	tab.Inspect("enrol")
	tab.Click("Add a passkey")
	tab.WaitText("Get recovery codes")
	tab.Inspect("codes-offer")
	tab.Click("Show my codes")
	codes := strings.Fields(tab.Value(".secret code"))
	require.Len(t, codes, 10)
	tab.Inspect("codes")
	tab.Click("I have saved them")
	require.Equal(t, []any{"pwd", "hwk", "mfa"}, arrived())

	// It then serves as the second factor, and alone.
	authorize()
	typePassword(tab, "admin", servertest.Password)
	tab.Click("Use a passkey")
	require.Equal(t, []any{"pwd", "hwk", "mfa"}, arrived())
	authorize()
	tab.Click("Use a passkey")
	require.Equal(t, []any{"hwk", "mfa"}, arrived())

	// Adding an app later needs a step-up, which leads back to the form.
	r.Advance(11 * time.Minute)
	tab.Open(r.Issuer + "/account/security")
	tab.Click("Add a second factor")
	tab.WaitText("Confirm that it is you")
	tab.Click("Use a passkey")
	tab.WaitText("Code from the app")
	tab.Click("Add a passkey")
	tab.WaitText("This device already has a passkey")
	key := scan(t, tab)
	require.Equal(t, []string{"totp", "Acme", "admin", tab.Value(".copy code")}, []string{key.Type(), key.Issuer(), key.AccountName(), key.Secret()})
	tab.Dark(true)
	require.Equal(t, key.URL(), scan(t, tab).URL(), "in the dark scheme")
	tab.Dark(false)
	app := logintest.App{T: t, Realm: r, Secret: key.Secret()}
	tab.Fill("code", app.At(0))
	tab.Click("Add the app")
	tab.WaitText("Time-based codes")
	tab.Inspect("factors")
	tab.Open(r.Issuer + "/admin/limits")
	tab.Inspect("limits")

	// A step-up in the middle of a change keeps what was typed.
	r.Advance(11 * time.Minute)
	tab.Open(r.Issuer + "/admin/sign-in")
	tab.Fill("AllowedEmailDomains", r.Slug+".example.com")
	tab.Click("Save policy")
	tab.Click("Use a passkey")
	tab.WaitText("not saved yet")
	require.Equal(t, r.Slug+".example.com", tab.Value("[name=AllowedEmailDomains]"))
	tab.Inspect("sign-in")

	device.Verifies(false)
	authorize()
	tab.Click("Use a passkey")
	tab.WaitText("No passkey was used")
	typePassword(tab, "admin", servertest.Password)
	tab.Inspect("question")
	tab.Fill("code", app.Next())
	tab.Click("Verify")
	require.Equal(t, []any{"pwd", "otp", "mfa"}, arrived())

	// After a reset by mail, a recovery code stands in for the factor.
	authorize()
	tab.Click("Forgot your password?")
	tab.Inspect("forgot")
	tab.Fill("username", "admin")
	tab.Click("Send the link")
	tab.Inspect("sent")
	tab.Open(logintest.MailedLink(t, r, r.Admin.Email))
	tab.Fill("password", logintest.NewPassword)
	tab.Fill("confirm", logintest.NewPassword)
	tab.Click("Save and sign in")
	tab.Click("Use a recovery code")
	tab.Inspect("question-lost")
	tab.Fill("recovery_code", codes[3])
	tab.Click("Verify")
	tab.Click("Not now")
	require.Equal(t, []any{"pwd", "recovery", "mfa"}, arrived())

	// A newcomer registers, and later signs in by mail.
	logintest.SetPolicy(t, r, policy.Change{RequireSecondFactor: new(policy.Admins)})
	email := "sam@" + r.Slug + ".example.com"
	tab.Open(r.Issuer + "/register")
	tab.Fill("email", email)
	tab.Click("Send the link")
	tab.Open(logintest.MailedLink(t, r, email))
	tab.Inspect("register")
	tab.Fill("password", servertest.Password)
	tab.Fill("confirm", servertest.Password)
	tab.Click("Create the account")
	authorize()
	tab.Click("Mail me a link")
	tab.Fill("username", email)
	tab.Click("Send the link")
	tab.Open(logintest.MailedLink(t, r, email))
	tab.Click("Sign in")
	require.Equal(t, []any{"email"}, arrived())
}

func TestPagesOfMailedLinksAndRecovery(t *testing.T) {
	r, tab := servertest.Shared(t, dbpool.SQLite).NewRealm(t), browser.New(t)
	logintest.SetPolicy(t, r, policy.Change{MailedLinks: new(true), SelfRegistration: new(true)})
	for name, path := range map[string]string{"recover": "/recover", "register-ask": "/register"} {
		tab.Open(r.Issuer + path)
		tab.Inspect(name)
	}
	sam := r.AddUser("sam")
	tab.Open(r.Issuer + "/login/link")
	tab.Inspect("link-ask")
	tab.Fill("username", "sam")
	tab.Click("Send the link")
	tab.Open(logintest.MailedLink(t, r, sam.Email))
	tab.Inspect("link-use")
	tab.Click("Sign in")

	require.NoError(t, tenancy.DB(r.Context()).Exec("UPDATE users SET email_verified = false WHERE id = ?", sam.ID).Error)
	tab.Open(r.Issuer + "/account/security")
	tab.Click("Send a verification link")
	tab.Inspect("factors-none")
	tab.Open(logintest.MailedLink(t, r, sam.Email))
	tab.Inspect("verify")
	tab.Click("Verify this address")
	tab.WaitText("Your email is verified")
}
