package mfa_test

import (
	"encoding/json"
	"fmt"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/internal/testenv"
	"realmgate/internal/testenv/browser"
	"realmgate/realms/federation"
	"realmgate/realms/limits"
	"realmgate/realms/login"
	"realmgate/realms/login/logintest"
	"realmgate/tenancy"
)

// answer has the browser's own JSON conversions answer a challenge. Each change is
// JavaScript that edits the options.
func answer(tab *browser.Tab, challenge *servertest.Response, operation string, changes ...string) JSON {
	var asked struct{ Options json.RawMessage }
	challenge.Expect(200).Decode(&asked)
	parse := map[string]string{"create": "parseCreationOptionsFromJSON", "get": "parseRequestOptionsFromJSON"}[operation]
	credential := tab.Eval(fmt.Sprintf(`(async (options) => { %s; return JSON.stringify(await navigator.credentials.%s({publicKey: PublicKeyCredential.%s(options)})) })(%s)`,
		strings.Join(changes, ";"), operation, parse, asked.Options))
	return JSON{"Ceremony": challenge.String("Ceremony"), "Credential": json.RawMessage(credential)}
}

func TestPasskeysByAPI(t *testing.T) {
	tab := browser.New(t)
	tab.AddAuthenticator()
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		tab.Open(r.Issuer + "/login")
		logintest.SetLimits(t, r, func(l *limits.Settings) { l.LoginPerName.Max = 50 })
		sam := r.NewUser("sam")
		created := answer(tab, sam.Post(factors+"/passkey-setup", nil), "create")
		r.Admin.Post(factors, created).ExpectProblem(400, "Mfa.CeremonyExpired")
		sam.Post(factors, JSON{"Ceremony": sam.Post(factors+"/passkey-setup", nil).String("Ceremony"), "Credential": created["Credential"]}).ExpectProblem(400, "Mfa.InvalidPasskey")
		added := sam.Post(factors, created).Expect(201)
		require.Equal(t, r.Host, added.String("Domain"))

		const second, alone = "/api/account/login/mfa", "/api/account/login/passkey"
		waiting := logintest.Begin(t, r, "sam")
		signed := answer(tab, waiting.Post(second+"/passkey-challenge", nil), "get")
		r.Anonymous().Post(alone, signed).ExpectProblem(400, "Mfa.CeremonyExpired")
		waiting.Post(second, signed).Expect(200)
		require.Equal(t, []any{"pwd", "hwk", "mfa"}, waiting.Get("/api/account/me").Value("Amr"))
		logintest.Begin(t, r, "sam").Post(second, signed).Expect(401)

		visitor := r.Anonymous()
		sign := func(changes ...string) JSON {
			return answer(tab, visitor.Post(alone+"-challenge", nil), "get", changes...)
		}
		older, signed := sign(), sign()
		r.NewRealm(t).Anonymous().Post(alone, signed).ExpectProblem(400, "Mfa.CeremonyExpired")
		require.Equal(t, 1, logintest.Together(4, func(int) *servertest.Response { return visitor.Post(alone, signed) })[200])
		me := visitor.Get("/api/account/me").Expect(200)
		require.Equal(t, []any{sam.ID, login.MultiFactor}, []any{me.Value("Id"), me.Value("Acr")})
		visitor.Post(alone, older).ExpectProblem(401, "Mfa.InvalidPasskey") // its counter is behind, as a copy's would be

		named := `options.allowCredentials = [{type: "public-key", id: ` + strconv.Quote(credentialID(t, created)) + `}]`
		visitor.Post(alone, sign(named)).Expect(200)
		visitor.Post(alone, sign(named, `options.userVerification = "discouraged"`)).ExpectProblem(401, "Mfa.InvalidPasskey")

		// Somebody else's passkey does not pass the admin's second step.
		logintest.AddApp(t, r, r.Admin.Client)
		waiting = logintest.Begin(t, r, "admin")
		waiting.Post(second+"/passkey-challenge", nil).ExpectProblem(409, "Mfa.NoPasskey")
		r.Admin.Post(factors, answer(tab, r.Admin.Post(factors+"/passkey-setup", nil), "create")).Expect(201)
		waiting.Post(second, answer(tab, waiting.Post(second+"/passkey-challenge", nil), "get", named)).ExpectProblem(401, "Mfa.InvalidPasskey")

		// Without a password it still signs in, until the account is a provider's.
		require.NoError(t, tenancy.DB(r.Context()).Exec("UPDATE users SET password_hash = '' WHERE id = ?", sam.ID).Error)
		visitor.Post(alone, sign(named)).Expect(200)
		_, err := r.Federation.Import(r.Context(), "partner", federation.ProviderInput{Name: new("Partner"), Issuer: new("https://id.example.com"), ClientID: new("us")})
		require.NoError(t, err)
		require.NoError(t, r.Federation.Link(r.Context(), "partner", "sam", sam.ID))
		visitor.Post(alone, sign(named)).ExpectProblem(403, "Login.ProviderFirst")

		require.NoError(t, tenancy.DB(r.Context()).Exec("UPDATE users SET active = false WHERE id = ?", sam.ID).Error)
		visitor.Post(alone, sign(named)).ExpectProblem(401, "Mfa.InvalidPasskey")
		require.NoError(t, tenancy.DB(r.Context()).Exec("UPDATE users SET active = true WHERE id = ?", sam.ID).Error)
		signed = sign(named)
		r.Advance(30 * time.Minute)
		visitor.Post(alone, signed).ExpectProblem(400, "Mfa.CeremonyExpired")
		require.NoError(t, r.Factors.Reset(r.Context(), sam.ID))
		visitor.Post(alone, sign(named)).ExpectProblem(401, "Mfa.InvalidPasskey")
	})
}

func credentialID(t *testing.T, created JSON) string {
	var credential struct{ ID string }
	require.NoError(t, json.Unmarshal(created["Credential"].(json.RawMessage), &credential))
	return credential.ID
}

func TestNoPasskeysOnAnIPAddress(t *testing.T) {
	testenv.Engines(t, func(t *testing.T, dialect dbpool.Dialect) {
		address := servertest.Shared(t, dialect).Address
		visitor := servertest.NewClient(t, address, "http://"+address)
		require.NotContains(t, visitor.Open("/login").Expect(200).Text(), "passkey")
		visitor.Post("/api/account/login/passkey-challenge", nil).ExpectProblem(409, "Mfa.PasskeyNeedsDomain")
	})
}
