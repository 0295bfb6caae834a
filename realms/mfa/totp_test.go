package mfa_test

import (
	"bytes"
	"encoding/base32"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/pquerna/otp"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/problem"
	"realmgate/realms/limits"
	"realmgate/realms/login"
	"realmgate/realms/login/logintest"
	"realmgate/tenancy"
)

const factors = "/api/account/factors"

func TestAddingAnApp(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		sam := r.NewUser("sam+ops")
		setup := sam.Post(factors+"/totp-setup", nil).Expect(200)
		key, err := otp.NewKeyFromURL(setup.String("Uri"))
		require.NoError(t, err)
		require.Equal(t, []string{"totp", "Acme", "sam+ops", setup.String("Secret")}, []string{key.Type(), key.Issuer(), key.AccountName(), key.Secret()})
		app := logintest.App{T: t, Realm: r, Secret: key.Secret()}
		add := func(c *servertest.Client, code string) *servertest.Response {
			return c.Post(factors, JSON{"Ceremony": setup.String("Ceremony"), "Code": code, "Name": "Phone"})
		}
		add(sam.Client, app.At(time.Hour)).ExpectProblem(400, "Mfa.InvalidCode")
		add(r.Admin.Client, app.At(0)).ExpectProblem(400, "Mfa.CeremonyExpired")
		add(r.NewRealm(t).Admin.Client, app.At(0)).ExpectProblem(400, "Mfa.CeremonyExpired")
		require.Empty(t, sam.Get(factors).Value("Factors"))

		used := app.At(0)
		require.Equal(t, true, add(sam.Client, used).Expect(201).Value("OfferRecoveryCodes"))
		add(sam.Client, used).ExpectProblem(400, "Mfa.CeremonyExpired")
		require.Equal(t, "Phone", sam.Get(factors).String("Factors.0.Name"))
		require.Equal(t, login.MultiFactor, sam.Get("/api/account/me").String("Acr"))
		logintest.Answer(logintest.Begin(t, r, sam.Name), "Code", used).ExpectProblem(401, "Mfa.InvalidCode")

		var sealed [][]byte
		require.NoError(t, tenancy.DB(r.Context()).Table("factors").Pluck("sealed_seed", &sealed).Error)
		seed, err := base32.StdEncoding.DecodeString(app.Secret)
		require.NoError(t, err)
		require.Len(t, sealed, 1)
		require.False(t, bytes.Contains(sealed[0], seed))
		require.NotContains(t, r.Admin.Get("/api/admin/audit").Body+sam.Get(factors).Body+r.Logs(), app.Secret)
	})
}

func TestMistypedCodeKeepsTheQRCode(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		page := r.Admin.Open("/account/security/add")
		again := page.Submit("Add the app", url.Values{"code": {"1"}}).Expect(400)
		require.Equal(t, page.Find(".qr path").AttrOr("d", "first"), again.Find(".qr path").AttrOr("d", "second"))
		code := logintest.App{T: t, Realm: r, Secret: page.Find(".copy code").Text()}.At(0)
		require.Contains(t, again.Submit("Add the app", url.Values{"code": {code[:3] + " " + code[3:]}}).Text(), "Get recovery codes")
	})
}

func TestACodeIsAcceptedOnce(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		app := logintest.AddApp(t, r, r.Admin.Client)
		logintest.SetLimits(t, r, func(l *limits.Settings) { l.LoginPerName.Max = 50 })
		browsers := []*servertest.Client{logintest.Begin(t, r, "admin"), logintest.Begin(t, r, "admin"), logintest.Begin(t, r, "admin"), logintest.Begin(t, r, "admin")}
		code := app.Next()
		require.Equal(t, map[int]int{200: 1, 401: 3}, logintest.Together(4, func(i int) *servertest.Response { return logintest.Answer(browsers[i], "Code", code) }))

		r.Advance(5*time.Minute - time.Duration(tenancy.Now(r.Context()).Unix()%30)*time.Second) // to the start of a step
		browser := logintest.Begin(t, r, "admin")
		logintest.Answer(browser, "Code", app.At(-time.Minute)).Expect(401)
		logintest.Answer(browser, "Code", app.At(time.Minute)).Expect(401)
		logintest.Answer(browser, "Code", app.At(-30*time.Second)).Expect(200)
		logintest.Answer(logintest.Begin(t, r, "admin"), "Code", app.At(30*time.Second)).Expect(200)
		logintest.Answer(logintest.Begin(t, r, "admin"), "Code", app.At(0)).Expect(401)
	})
}

// The seeds and codes are the test vectors of RFC 6238 for the time 20,000,000,000 s,
// which is step 666,666,666. Here the period is 10 s, so that step comes sooner.
func TestImportedSeeds(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		r.Advance(time.Until(time.Unix(666_666_666*10, 0)))
		for algorithm, vector := range map[string]struct {
			length int
			code   string
		}{"SHA1": {20, "65353130"}, "SHA256": {32, "77737706"}, "SHA512": {64, "47863826"}} {
			user, seed := r.AddUser(algorithm), []byte(strings.Repeat("1234567890", 7)[:vector.length])
			for range 2 {
				require.NoError(t, r.Factors.ImportTOTP(r.Context(), user.ID, seed, algorithm, 8, 10))
			}
			browser := logintest.Begin(t, r, algorithm)
			r.Advance(time.Unix(666_666_666*10, 0).Sub(tenancy.Now(r.Context())))
			logintest.Answer(browser, "Code", vector.code).Expect(200)
			require.Len(t, browser.Get(factors).Value("Factors"), 1)
		}
		require.True(t, problem.HasCode(r.Factors.ImportTOTP(r.Context(), r.Admin.ID, make([]byte, 20), "MD5", 6, 30), "Mfa.UnsupportedTotp"))
		require.True(t, problem.HasCode(r.Factors.ImportTOTP(r.Context(), r.Admin.ID, make([]byte, 20), "SHA1", 6, 0), "Mfa.UnsupportedTotp"))
	})
}
