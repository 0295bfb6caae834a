package gateway_test

import (
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/oauth/clients"
	"realmgate/oauth/oauthtest"
	"realmgate/oauth/verify"
	"realmgate/rbac"
)

const forReading = "/connect/gateway?audience=" + oauthtest.Jobs + "&scope=jobs:read"

func TestMain(m *testing.M) { servertest.Main(m) }

func TestGatewayDecidesAsTheVerifierDoes(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		verifier, err := verify.New(verify.Config{Issuer: r.Issuer, Audience: oauthtest.Jobs})
		require.NoError(t, err)
		service := httptest.NewServer(verifier.Require("jobs:read")(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {})))
		defer service.Close()

		oauthtest.AddJobs(t, r)
		worker := oauthtest.RegisterWorker(t, r, servertest.JSON{"AdminRoles": []string{rbac.Admin}, "AccessTokenAlg": "ES256"})
		personal := oauthtest.Register(t, r, servertest.JSON{"ClientId": oauthtest.Jobs}).SignIn(r.Admin.Client)
		issuer, _ := url.Parse(r.Issuer)
		const unauthenticated = "AUTHENTICATION_REQUIRED"
		for name, c := range map[string]struct{ token, tenant, code string }{
			"service token":  {token: worker.Own()},
			"own tenant":     {token: worker.Own(), tenant: r.Slug},
			"other tenant":   {worker.Own(), "globex", unauthenticated},
			"missing scope":  {token: worker.Own("scope", "jobs:write"), code: "INSUFFICIENT_SCOPE"},
			"other audience": {token: worker.Own("resource", worker.ID), code: unauthenticated},
			"admin JWT":      {token: worker.Own("resource", r.Issuer+"/api"), code: unauthenticated},
			"ID token":       {token: personal.ID, code: unauthenticated},
			"refresh token":  {token: personal.Refresh, code: unauthenticated},
			"session":        {token: r.Admin.Jar.Cookies(issuer)[0].Value, code: unauthenticated},
			"API token":      {token: r.Admin.Post("/api/account/tokens", servertest.JSON{"Name": "script"}).String("Token"), code: unauthenticated},
			"other realm":    {token: oauthtest.RegisterWorker(t, r.NewRealm(t), nil).Own(), code: unauthenticated},
			"bound token":    {token: worker.Proving(oauthtest.NewProofKey(t), "token").Own(), code: unauthenticated},
			"none":           {code: unauthenticated},
		} {
			t.Run(name, func(t *testing.T) {
				status := map[string]int{"": http.StatusOK, unauthenticated: http.StatusUnauthorized, "INSUFFICIENT_SCOPE": http.StatusForbidden}[c.code]
				for path, client := range map[string]*servertest.Client{
					forReading: r.Anonymous().In(t), "/": servertest.NewClient(t, strings.TrimPrefix(service.URL, "http://"), service.URL),
				} {
					answer := client.WithBearer(c.token).WithHeader("X-Tenant-Id", c.tenant).Get(path).Expect(status)
					if c.code != "" {
						assert.Equal(t, c.code, answer.String("code"))
						assert.NotEmpty(t, answer.Header.Get("WWW-Authenticate"))
					}
				}
			})
		}
		r.Admin.Get(forReading).Expect(http.StatusUnauthorized)
		worker.HTTP.WithBearer(worker.Own("resource", r.Issuer+"/api")).Get("/connect/gateway?audience=" + r.Issuer + "/api").Expect(http.StatusUnauthorized)

		transport, err := verify.NewTransport(verify.TransportConfig{Issuer: r.Issuer, ClientID: worker.ID, ClientSecret: worker.Secret, Resource: oauthtest.Jobs})
		require.NoError(t, err)
		answer, err := (&http.Client{Transport: transport}).Get(service.URL)
		require.NoError(t, err)
		assert.Equal(t, http.StatusOK, answer.StatusCode)
	})
}

func TestTheBreakGlassTokenStaysOnTheControlPlane(t *testing.T) {
	const breakGlass = "a-control-token-of-32-characters-or-more"
	r := servertest.New(t, dbpool.SQLite, "CONTROL_TOKEN="+breakGlass).System(t)
	operator := r.Anonymous().WithBearer(breakGlass)
	operator.Get("/api/admin/realms").Expect(http.StatusOK)
	operator.Get(forReading).ExpectProblem(http.StatusUnauthorized, "AUTHENTICATION_REQUIRED")
	operator.Post("/auth/token", nil).Expect(http.StatusUnauthorized)

	verifier, err := verify.New(verify.Config{Issuer: r.Issuer, Audience: oauthtest.Jobs})
	require.NoError(t, err)
	service := httptest.NewServer(verifier.Require()(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {})))
	defer service.Close()
	caller := servertest.NewClient(t, service.Listener.Addr().String(), service.URL)
	relay := oauthtest.RegisterWorker(t, r, servertest.JSON{"GrantTypes": []string{clients.GrantClientCredentials, clients.GrantExchange}})
	caller.WithBearer(relay.Own()).Get("/").Expect(http.StatusOK)
	caller.WithBearer(breakGlass).Get("/").ExpectProblem(http.StatusUnauthorized, "AUTHENTICATION_REQUIRED")

	oauthtest.ExpectError(t, relay.Call("token", "grant_type", clients.GrantExchange, "subject_token", breakGlass,
		"subject_token_type", "urn:ietf:params:oauth:token-type:access_token"), http.StatusBadRequest, "invalid_request")
}

func TestIdentityAndRevocation(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		oauthtest.AddJobs(t, r)
		app := oauthtest.Register(t, r, servertest.JSON{
			"Audiences": []string{oauthtest.Jobs}, "Scopes": []string{"jobs:read", "profile", "email", "roles"}, "AccessTokenFormat": "opaque",
		})
		sam := r.NewUser("säm", rbac.Viewer, rbac.Manager)
		token := app.SignIn(sam.Client, "scope", "jobs:read profile roles").Access
		caller := app.HTTP.WithBearer(token)

		header := caller.Get(forReading).Expect(http.StatusOK).Header
		for name, want := range map[string]string{
			"X-Auth-Subject": sam.ID, "X-Auth-User": "s%C3%A4m", "X-Auth-Email": "", "X-Auth-Client-Id": app.ID,
			"X-Auth-Roles": "global:manager,global:read", "X-Auth-Scope": "jobs:read profile roles", "X-Tenant-Id": r.Slug,
		} {
			assert.Equal(t, []string{want}, header.Values(name), name)
		}
		caller.Get(forReading + "&scope=jobs:write").Expect(http.StatusForbidden)
		caller.Get(forReading + "&app_id=invoices").Expect(http.StatusUnauthorized)
		for _, misconfigured := range []string{"/connect/gateway", forReading + "&scopes=jobs:write", forReading + "&audience=other"} {
			caller.Get(misconfigured).Expect(http.StatusBadRequest)
		}

		app.Call("revoke", "token", token).Expect(http.StatusOK)
		caller.Get(forReading).Expect(http.StatusUnauthorized)
	})
}
