package e2e

import (
	"encoding/base64"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/e2e/nodetest"
	"realmgate/e2e/tourtest"
	"realmgate/internal/secret"
	"realmgate/oauth/clients"
	"realmgate/oauth/oauthtest"
	"realmgate/realms/login/logintest"
	"realmgate/tenancy"
)

func TestNoSecretIsLeftAnywhere(t *testing.T) {
	t.Parallel()
	nodetest.Each(t, func(t *testing.T, d *nodetest.Deployment) {
		masterKey, controlToken := base64.StdEncoding.EncodeToString([]byte(secret.New()[:32])), secret.New()
		d.Settings = append(d.Settings, "LOG_LEVEL=debug", "MASTER_KEY="+masterKey, "CONTROL_TOKEN="+controlToken)
		tap := newWiretap()
		outside, node := newOutsiders(t, d, tap), d.Start()
		tap.listen(t, node.Address)
		tap.add("master key", masterKey)
		if address, _ := url.Parse(d.Setting("DATABASE_URL")); address.User != nil && os.Getenv("REALMGATE_TEST_DATABASE_URL") == "" {
			password, _ := address.User.Password()
			tap.add("database password", password)
		}
		var calls atomic.Int64
		receiver := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
			tap.noteRequest(r)
			calls.Add(1)
		}))
		defer receiver.Close()
		stage := tourtest.Stage{
			T: t, Product: openBeside(t, d), Now: time.Now, Receiver: receiver.URL, Link: func(to string) string { return d.Mail.Wait(t, to).Link() },
			Browser: func() *servertest.Client { return node.Client("acme.localhost").Via(tap.Address) },
		}

		// The link that the first boot prints is meant for the operator, so standard output is not searched.
		system := node.Client("localhost").Via(tap.Address)
		system.CSRF = system.Post("/api/account/bootstrap-admin", servertest.JSON{
			"Token": servertest.TokenOf(inviteLink.FindString(node.Stdout())), "UserName": "operator", "Email": "operator@example.com", "Password": secret.New(),
		}).Expect(200).String("CsrfToken")
		system.WithBearer(controlToken).Post("/api/admin/realms", servertest.JSON{
			"Slug": "acme", "DisplayName": "Acme", "InitialAdmin": servertest.JSON{"UserName": "admin", "Email": "admin@example.com"},
		}).Expect(201)
		admin := stage.Browser()
		admin.CSRF = admin.Post("/api/account/bootstrap-admin", servertest.JSON{"Token": servertest.TokenOf(stage.Link("admin@example.com")), "Password": servertest.Password}).
			Expect(200).String("CsrfToken")

		k := stage.Leave(admin)
		realmKey, err := tenancy.Key(stage.Operator())
		require.NoError(t, err)
		tap.add("realm key", base64.StdEncoding.EncodeToString(realmKey[:]))
		stage.Product.Close() // reading SQLite's files would drop this process's locks on them
		texts := map[string][]byte{}
		for name, content := range storedBytes(t, d) {
			texts[name+", with every credential unused"] = content
		}
		stage.Resume(k)
		require.Eventually(t, func() bool { return calls.Load() >= 2 }, nodePatience, nodePoll, "a webhook call and a logout notice")
		admin = stage.Browser()
		admin.SignIn("admin", servertest.Password)
		sendMoreSecrets(d, tap, admin, k)
		outside.sendMailSecrets(t, admin)
		provokeRefusals(stage, admin, k)
		sendDirectorySecrets(stage, admin, k)
		maps.Copy(texts, outside.sendFleetSecrets(t, tap, system))
		texts["the archive"] = runCommands(t, d, tap)
		noteSigningKeys(tap, admin)
		noteSAMLKeys(t, tap, admin)
		for path := range strings.FieldsSeq(`audit/export export/manifest export/users users/` + k.SamID + `/export
			settings mail providers scim-tokens setup-links support-access clients/wiki/problems`) {
			texts[path] = []byte(admin.Via(node.Address).Get("/api/admin/" + path).Expect(200).Body)
		}
		maps.Copy(texts, storedBytes(t, d))
		require.Zero(t, node.Stop())
		texts["the log"] = []byte(node.Logs())
		secrets, refusals := tap.seen()
		maps.Copy(texts, refusals)
		assert.Empty(t, strings.Join(findSecrets(secrets, texts), "\n"))

		// The wiretap did hear the secrets, and the search does reach all three kinds of place.
		require.Subset(t, slices.Collect(maps.Keys(secrets)), []string{
			tourtest.SamPassword, tourtest.DraftPassword, controlToken, k.CSRF, k.TOTPSeed, k.RecoveryCode, k.Invite, k.LoginLink, k.EmailChange, k.APIToken, k.RegistrationToken,
			k.WikiSecret, k.PreviousWorkerSecret, k.Tokens.Access, k.Tokens.Refresh, k.Tokens.ID, k.Code, k.PushedRequest, k.DeviceCode, k.UserCode,
			k.OpaqueToken, k.LaunchCode, k.AppRefreshToken, strings.SplitN(k.Cookies[0], "=", 2)[1],
			k.SCIMToken, k.SetupLink, strings.SplitN(k.Support[0], "=", 2)[1],
		})
		for harmless, place := range map[string]string{secret.Hash(k.Invite): "with every credential unused", "/connect/token": "the log", "invalid_grant": "400 Bad Request"} {
			require.Contains(t, strings.Join(findSecrets(map[string]string{harmless: "no secret"}, texts), "\n"), place)
		}
		t.Logf("searched %d texts, %d of them refusals, for %d secrets", len(texts), len(refusals), len(secrets))
	})
}

// sendMoreSecrets covers the ways in that the tour does not take.
func sendMoreSecrets(d *nodetest.Deployment, tap *wiretap, admin *servertest.Client, k tourtest.Keepsakes) {
	admin.Patch("/api/admin/users/"+k.SamID, servertest.JSON{"Password": secret.New()}).Expect(200)
	inManifest := secret.New()
	tap.add("secret in a manifest", inManifest)
	manifest := "Clients: [{ClientId: billing, Name: Billing, GrantTypes: [client_credentials], Secret: {Value: '" + inManifest + "'}}]"
	admin.Upload("/admin/import/manifest", url.Values{"csrf_token": {admin.CSRF}}, manifest).Expect(200).Submit("Confirm", nil).Expect(200)
	admin.Post("/api/admin/import/manifest", strings.Replace(manifest, "{Value: '"+inManifest+"'}", "'"+inManifest+"'", 1)).Expect(400)
	admin.Post("/api/admin/import/manifest", strings.TrimSuffix(manifest, "'}}]")).Expect(400)
	admin.Post("/api/admin/import/users", "UserName,Password\nclear,"+inManifest+"\n").Expect(400)

	mail, _ := url.Parse(d.Mail.URL()) // it takes no password, so sending fails
	admin.Patch("/api/admin/settings", `{"Smtp": {"Host": "127.0.0.1", "Port": `+mail.Port()+
		`, "Security": "none", "Username": "mailer", "Password": "`+secret.New()+`", "FromAddress": "id@example.com"}}`).Expect(200)
	admin.Post("/api/admin/settings/test-mail", servertest.JSON{}).Expect(400)
}

// provokeRefusals sends spent, wrong and misplaced secrets, as people and programs do.
func provokeRefusals(stage tourtest.Stage, admin *servertest.Client, k tourtest.Keepsakes) {
	visitor, wiki := stage.Browser(), oauthtest.Existing(stage.T, stage.Browser(), "wiki", k.WikiSecret)
	const weak = "qwertyuiop"
	for _, answer := range []*servertest.Response{
		logintest.Try(visitor, tourtest.SamPassword, logintest.NewPassword), // the password in the name's field
		visitor.Open("/login").Submit("Sign in", url.Values{"username": {"admin"}, "password": {secret.New()}}),
		visitor.Post("/api/account/login", `{"UserName": "admin", "Password": "`+servertest.Password+`"`),
		visitor.Post("/api/account/login", servertest.JSON{"UserName": 7, "Password": []string{servertest.Password}}),
		visitor.Post("/api/account/login", servertest.JSON{"UserName": "admin", "Passwrod": servertest.Password}),
		visitor.Post("/api/account/bootstrap-admin", servertest.JSON{"Token": k.Invite, "Password": servertest.Password}),
		visitor.Open("/bootstrap?token=" + k.Invite),
		visitor.Post("/api/account/login/link/use", servertest.JSON{"Token": k.LoginLink}),
		visitor.Post("/api/account/email/confirm", servertest.JSON{"Token": k.EmailChange}),
		visitor.Post("/api/account/password/recover", servertest.JSON{"UserName": "sam", "Code": k.RecoveryCode, "NewPassword": logintest.NewPassword}),
		visitor.WithBearer(k.Tokens.Access).Get("/api/admin/users"),
		visitor.Get("/api/admin/users?access_token=" + k.APIToken),
		visitor.Post("/auth/apps/exchange-code", servertest.JSON{"code": k.LaunchCode, "app_id": k.AppID}),
		visitor.Post("/auth/refresh", servertest.JSON{"refresh_token": k.AppRefreshToken}),
		visitor.Post("/auth/exchange", servertest.JSON{"id_token": k.Tokens.ID}),
		admin.Post("/api/account/password/change", servertest.JSON{"CurrentPassword": secret.New(), "NewPassword": logintest.NewPassword}),
		admin.Post("/api/admin/users", servertest.JSON{"UserName": "weak", "Password": weak}),
		admin.Post("/api/admin/users", servertest.JSON{"UserName": "sam", "Password": logintest.NewPassword}),
		admin.Post("/api/admin/providers", servertest.JSON{"Name": "Other", "Issuer": "no address", "ClientId": "other", "ClientSecret": secret.New()}),
		admin.Open("/connect/authorize?client_id=wiki&request_uri=" + k.PushedRequest),
		wiki.Redeem(k.Code), wiki.Refresh(k.Tokens.Refresh), wiki.Refresh(k.APIToken), wiki.Userinfo(k.Tokens.ID),
		wiki.Call("token", "grant_type", clients.GrantDevice, "device_code", k.DeviceCode),
		wiki.Proving(oauthtest.NewProofKey(stage.T), "par").Refresh(k.Tokens.Refresh),
		wiki.OwnToken("client_secret", k.WorkerSecret),
		wiki.OwnToken("client_id", k.WikiSecret, "client_secret", "wiki"), // swapped
	} {
		assert.GreaterOrEqual(stage.T, answer.Status, 400, "%s was to be refused", answer.URL.Path)
	}
}

// runCommands gives secrets to commands, notes what those write to standard error, and returns an archive.
func runCommands(t *testing.T, d *nodetest.Deployment, tap *wiretap) []byte {
	password, passphrase, file := secret.New(), secret.New(), filepath.Join(t.TempDir(), "acme.archive")
	tap.add("password for a command", password)
	tap.add("passphrase", passphrase)
	run := func(code int, stdin string, args ...string) {
		result := d.Try(stdin, args...)
		require.Equal(t, code, result.Code, result.Stderr)
		tap.addRefusal(strings.Join(args[:2], " "), result.Stdout+result.Stderr)
	}
	run(0, password, "recover", "bootstrap-admin", "--realm", "system", "--email", "second@example.com", "--password-stdin")
	run(0, passphrase, "realm", "backup", "--slug", "acme", "--out", file, "--passphrase-stdin")
	run(1, password, "realm", "restore", "--file", file, "--passphrase-stdin")
	run(1, "", "doctor", "--json") // the store refuses
	archive, err := os.ReadFile(file)
	require.NoError(t, err)
	return archive
}

// noteSigningKeys adds keys that never leave the server.
func noteSigningKeys(tap *wiretap, visitor *servertest.Client) {
	var set struct{ Keys []struct{ N string } }
	visitor.Get("/.well-known/jwks.json").Expect(200).Decode(&set)
	for _, public := range set.Keys {
		if modulus, _ := base64.RawURLEncoding.DecodeString(public.N); len(modulus) > 0 {
			notePrivateKey(tap, modulus)
		}
	}
}

// notePrivateKey relies on an RSA key's DER, where only the private one goes on after the modulus and the public exponent.
func notePrivateKey(tap *wiretap, modulus []byte) {
	tap.add("private signing key", base64.StdEncoding.EncodeToString(append(modulus[len(modulus)-18:], 2, 3, 1, 0, 1, 2)))
}
