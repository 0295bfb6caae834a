package e2e

import (
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/e2e/nodetest"
	"realmgate/e2e/tourtest"
	"realmgate/internal/secret"
	"realmgate/internal/testenv/ldaptest"
	"realmgate/realms/login/logintest"
)

// outsiders stands for the servers that a deployment gives secrets to: a mail provider's token
// URL, the operator's receiver of fleet events, and an S3 store, which refuses everything.
type outsiders struct {
	url                   string
	tokens, events, saves atomic.Int64
}

// newOutsiders adds the store to the deployment's settings.
func newOutsiders(t *testing.T, d *nodetest.Deployment, tap *wiretap) *outsiders {
	o, accessToken, storeKey := &outsiders{}, secret.New(), secret.New()
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/token":
			w.Header().Set("Content-Type", "application/json")
			fmt.Fprintf(w, `{"access_token": %q, "token_type": "Bearer", "expires_in": 3600}`, accessToken)
			o.tokens.Add(1)
		case "/events":
			tap.add("token of a fleet webhook", strings.TrimPrefix(r.Header.Get("Authorization"), "Bearer "))
			o.events.Add(1)
		default:
			http.Error(w, "<Error><Code>AccessDenied</Code></Error>", http.StatusForbidden)
			o.saves.Add(1)
		}
	}))
	t.Cleanup(server.Close)
	o.url = server.URL
	tap.add("access token for mail", accessToken)
	tap.add("S3 key", storeKey)
	d.Settings = append(d.Settings, "BACKUP_URL=s3://backups", "BACKUP_EVERY=1s", "BACKUP_S3_ENDPOINT="+o.url, "BACKUP_S3_REGION=local",
		"BACKUP_S3_ACCESS_KEY=realmgate", "BACKUP_S3_SECRET_KEY="+storeKey)
	return o
}

// sendFleetSecrets covers the control plane's, and returns what it shows or exports to those who may only read.
func (o *outsiders) sendFleetSecrets(t *testing.T, tap *wiretap, operator *servertest.Client) map[string][]byte {
	const blueprints, acme = "/api/admin/fleet/blueprints", "/api/admin/realms/acme"
	given := secret.New()
	tap.add("secret in a blueprint", given)
	manifest := "Clients:\n- {ClientId: own, Name: Own, GrantTypes: [client_credentials]}\n" +
		"- {ClientId: product, Name: Product, GrantTypes: [client_credentials], Locked: true, Secret: {Value: '" + given + "'}}\n"
	operator.Post("/api/admin/fleet/webhooks", servertest.JSON{"Url": o.url + "/events"}).Expect(201)
	for _, wrong := range []string{strings.Replace(manifest, "Locked: true, ", "", 1), strings.TrimSuffix(manifest, "'}}\n")} {
		operator.Post(blueprints, servertest.JSON{"Name": "saas", "Manifest": wrong}).Expect(400)
	}
	operator.Post(blueprints, servertest.JSON{"Name": "saas", "Manifest": manifest}).Expect(201)
	once := operator.WithHeader("Idempotency-Key", secret.New())
	require.NotEmpty(t, operator.Patch(acme, servertest.JSON{"Blueprint": "saas"}).Expect(200).String("Secrets.0.ClientSecret"))
	require.NotEmpty(t, once.Post(acme+"/rotate-secret", servertest.JSON{"ClientId": "own"}).Expect(200).String("ClientSecret"))
	operator.Patch(blueprints+"/saas", servertest.JSON{"Manifest": strings.Replace(manifest, given, given+"2", 1)}).Expect(200)
	shown := map[string][]byte{"the drift": []byte(operator.Get(acme + "/drift").Expect(200).Body)}
	rollout := "/api/admin/fleet/rollouts/" + operator.Post("/api/admin/fleet/rollouts", servertest.JSON{"Blueprint": "saas"}).
		Expect(202).String("Id")
	operator.Post(acme+"/admin-recovery", servertest.JSON{"Email": "rescuer@example.com", "Reason": "Locked out"}).Expect(201)

	require.Eventually(t, func() bool {
		failure, _ := operator.Get(acme).Value("LastBackup.Failure").(string)
		return failure != "" && o.saves.Load() > 0 && o.events.Load() > 0 && operator.Get(rollout).String("State") == "done"
	}, nodePatience, nodePoll, "a refused backup, a fleet event and the rollout's end")
	for _, path := range []string{acme, rollout + "/realms", "/api/admin/audit/export", "/api/admin/fleet/webhooks"} {
		shown["the operator's "+path] = []byte(operator.Get(path).Expect(200).Body)
	}
	return shown
}

// sendMailSecrets gets a token, which the mail server then does not take.
func (o *outsiders) sendMailSecrets(t *testing.T, admin *servertest.Client) {
	admin.Patch("/api/admin/settings", servertest.JSON{"Smtp": servertest.JSON{
		"Password": secret.New(), "OAuthTokenUrl": o.url + "/token", "OAuthClientId": "mailer", "OAuthRefreshToken": secret.New(),
	}}).Expect(200)
	admin.Post("/api/admin/settings/test-mail", servertest.JSON{}).Expect(400)
	require.Positive(t, o.tokens.Load())
}

// sendDirectorySecrets covers LDAP, and the ways to misuse a SCIM token, a set-up link and a support link.
func sendDirectorySecrets(stage tourtest.Stage, admin *servertest.Client, k tourtest.Keepsakes) {
	visitor := stage.Browser()
	directory := visitor.WithBearer(k.SCIMToken)
	directory.Post("/scim/v2/Users", servertest.JSON{"userName": "okta", "password": secret.New()}).Expect(201)
	for _, answer := range []*servertest.Response{
		directory.Post("/scim/v2/Users", servertest.JSON{"userName": "okta", "password": secret.New()}),
		directory.Post("/scim/v2/Users", `{"userName": "cut", "password": "`+tourtest.SamPassword),
		directory.Get("/api/admin/users"),
		visitor.WithBearer(k.SetupLink).Get("/scim/v2/Users"),
		visitor.Open("/setup?token=" + k.SCIMToken),
		visitor.Open("/support/enter?token=" + k.SetupLink),
	} {
		assert.GreaterOrEqual(stage.T, answer.Status, 400, "%s was to be refused", answer.URL.Path)
	}
	stage.T.Run("LDAP", func(t *testing.T) {
		password := secret.New()
		server := ldaptest.Start(t, "dn: uid=lou,"+ldaptest.BaseDN+
			"\nobjectClass: inetOrgPerson\nuid: lou\ncn: Lou\nsn: Lee\nuserPassword: "+password+"\n")
		save := func(bindPassword string) *servertest.Response {
			return admin.In(t).Post("/api/admin/providers", servertest.JSON{
				"Name": "Staff", "Kind": "ldap", "CreateUsers": true,
				"Ldap": servertest.JSON{"Url": server.URL, "BindDn": ldaptest.BindDN, "BindPassword": bindPassword, "BaseDn": ldaptest.BaseDN},
			})
		}
		save(secret.New()).Expect(400)
		save(ldaptest.BindPassword).Expect(201)
		logintest.Try(stage.Browser().In(t), "lou", secret.New()).Expect(401)
		stage.Browser().In(t).SignIn("lou", password)
	})
}

// noteSAMLKeys adds the keys of both roles, in PEM and as noteSigningKeys does in DER.
func noteSAMLKeys(t *testing.T, tap *wiretap, visitor *servertest.Client) {
	tap.add("private key in PEM", "PRIVATE KEY-----")
	for _, path := range []string{"/saml/metadata", "/providers/corp/metadata"} {
		raw, err := base64.StdEncoding.DecodeString(visitor.Get(path).Expect(200).Find("X509Certificate").First().Text())
		require.NoError(t, err)
		certificate, err := x509.ParseCertificate(raw)
		require.NoError(t, err)
		notePrivateKey(tap, certificate.PublicKey.(*rsa.PublicKey).N.Bytes())
	}
}
