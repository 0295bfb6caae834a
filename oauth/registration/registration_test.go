package registration_test

import (
	"maps"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/oauth/oauthtest"
)

const (
	endpoint = "/connect/register"
	api      = "/api/admin/registration"
)

type body = servertest.JSON

func TestMain(m *testing.M) { servertest.Main(m) }

func register(c *servertest.Client, changes body) *servertest.Response {
	metadata := body{"client_name": "Assistant", "redirect_uris": []string{oauthtest.Callback}}
	maps.Copy(metadata, changes)
	return c.Post(endpoint, metadata)
}

// play returns an App that acts as a client which has registered itself.
func play(t *testing.T, r *servertest.Realm, registered *servertest.Response) *oauthtest.App {
	app := oauthtest.Register(t, r, nil)
	app.ID = registered.Expect(http.StatusCreated).String("client_id")
	app.Secret, _ = registered.Value("client_secret").(string)
	return app
}

func TestOpenRegistration(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		const discovery = "/.well-known/oauth-authorization-server"
		stranger := r.Anonymous()
		register(stranger, nil).ExpectProblem(http.StatusNotFound, "Route.NotFound")
		assert.Nil(t, stranger.Get(discovery).Value("registration_endpoint"))

		oauthtest.AddJobs(t, r)
		for _, bad := range []body{{"Mode": "on"}, {"MaxClients": 0}, {"Scopes": []string{"jobs:read"}}, {"Audiences": []string{r.Issuer + "/api"}}} {
			r.Admin.Patch(api, bad).Expect(http.StatusBadRequest)
		}
		r.Admin.Open("/admin/registration").Submit("Save", url.Values{"Mode": {"open"}, "Audiences": {oauthtest.Jobs}}).Expect(http.StatusOK)
		assert.Equal(t, r.Issuer+endpoint, stranger.Get(discovery).Value("registration_endpoint"))
		assert.Equal(t, "*", stranger.Do(http.MethodOptions, endpoint, nil).Expect(http.StatusNoContent).Header.Get("Access-Control-Allow-Origin"))
		register(r.NewRealm(t).Anonymous(), nil).Expect(http.StatusNotFound)

		for code, all := range map[string][]body{
			"invalid_redirect_uri": {{"redirect_uris": nil}, {"redirect_uris": []string{"http://app.example.com/cb"}}, {"redirect_uris": []string{"javascript:x"}}},
			"invalid_client_metadata": {
				{"grant_types": []string{"client_credentials"}}, {"grant_types": []string{"refresh_token"}},
				{"response_types": []string{"token"}}, {"token_endpoint_auth_method": "tls_client_auth"}, {"token_endpoint_auth_method": "private_key_jwt"},
				{"client_name": 7}, {"client_name": "a\x00b"}, {"client_name": strings.Repeat("a", 20_000)},
			},
		} {
			for _, bad := range all {
				oauthtest.ExpectError(t, register(stranger, bad), http.StatusBadRequest, code)
			}
		}

		registered := register(stranger, body{
			"grant_types": []string{"authorization_code", "refresh_token"}, "scope": "openid roles jobs:read",
			"client_id": "chosen", "AdminRoles": []string{"global:admin"}, "RequireConsent": false, "logo_uri": "ignored",
		})
		app := play(t, r, registered)
		assert.NotEqual(t, "chosen", app.ID)
		assert.Equal(t, "openid profile email offline_access jobs:read jobs:write", registered.String("scope"))
		assert.Equal(t, "0", registered.String("client_secret_expires_at"))
		oauthtest.ExpectError(t, app.OwnToken("resource", r.Issuer+"/api"), http.StatusBadRequest, "unauthorized_client")
		// Until a person has consented, an error reaches such a client only through a link that they choose to follow.
		refused := app.Authorize(r.Admin.Client, "resource", r.Issuer+"/api")
		assert.Empty(t, refused.Header.Get("Location"))
		assert.Contains(t, refused.Find(`a[href^="`+oauthtest.Callback+`"]`).AttrOr("href", ""), "error=invalid_target")
		r.Admin.Patch("/api/admin/clients/"+app.ID, body{"RequireConsent": false}).Expect(http.StatusBadRequest)
		consent := app.Authorize(r.Admin.Client, "resource", oauthtest.Jobs, "scope", "jobs:read").Expect(http.StatusOK)
		tokens := app.Tokens(app.Redeem(app.CodeIn(consent.Submit("Allow", nil))))
		assert.Equal(t, []any{oauthtest.Jobs}, oauthtest.Claims(t, tokens.Access)["aud"])

		r.Admin.Patch(api, body{"Audiences": []string{}, "MaxClients": 3}).Expect(http.StatusOK)
		app.Refresh(tokens.Refresh).Expect(http.StatusBadRequest)

		var strangers sync.WaitGroup
		for range 6 {
			strangers.Go(func() { register(stranger, body{"token_endpoint_auth_method": "none"}) })
		}
		strangers.Wait()
		assert.Contains(t, r.Admin.Open("/admin/registration").Text(), "There are 3 now.")
		oauthtest.ExpectError(t, register(stranger, nil), http.StatusForbidden, "access_denied")

		r.Advance(25 * time.Hour)
		register(stranger, nil).Expect(http.StatusCreated)
		register(stranger, nil).Expect(http.StatusCreated)
		register(stranger, nil).Expect(http.StatusForbidden)
		r.Admin.Get("/api/admin/clients/" + app.ID).Expect(http.StatusOK)

		for tries := 0; stranger.Post(endpoint, "[]").Status != http.StatusTooManyRequests; tries++ {
			if tries > 100 {
				t.Fatal("registration is not limited")
			}
		}
	})
}

func TestInitialTokens(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		twin := r.NewRealm(t)
		for _, realm := range []*servertest.Realm{r, twin} {
			realm.Admin.Patch(api, body{"Mode": "token"}).Expect(http.StatusOK)
		}
		create := func(in body) *servertest.Response { return r.Admin.Post(api+"/tokens", in).Expect(http.StatusCreated) }
		refused := func(c *servertest.Client) {
			t.Helper()
			oauthtest.ExpectError(t, register(c, nil), http.StatusUnauthorized, "invalid_token")
		}
		token := create(body{"Name": "partner", "Uses": 2}).String("Token")
		holder := r.Anonymous().WithBearer(token)
		assert.NotContains(t, r.Admin.Get(api+"/tokens").Body+r.Admin.Get("/api/admin/audit").Body, token)

		refused(r.Admin.Client)
		refused(twin.Anonymous().WithBearer(token))
		holder.Get(api).Expect(http.StatusUnauthorized)
		register(holder, body{"redirect_uris": nil}).Expect(http.StatusBadRequest) // which costs no use
		register(holder, nil).Expect(http.StatusCreated)
		register(holder, nil).Expect(http.StatusCreated)
		refused(holder)

		revoked, expired := create(body{"Name": "revoked"}), create(body{"Name": "expired", "ValidDays": 1})
		twin.Admin.Delete(api + "/tokens/" + revoked.String("Id")).Expect(http.StatusNotFound)
		r.Admin.Delete(api + "/tokens/" + revoked.String("Id")).Expect(http.StatusNoContent)
		refused(r.Anonymous().WithBearer(revoked.String("Token")))
		r.Advance(24 * time.Hour)
		refused(r.Anonymous().WithBearer(expired.String("Token")))

		page := r.Admin.Open("/admin/registration").Submit("Create token", url.Values{"Name": {"by page"}}).Expect(http.StatusOK)
		assert.Contains(t, page.Text(), "Copy the token now")
		assert.Contains(t, page.Submit("Revoke", nil).Text(), "There are none.")
	})
}

func TestAClientCanAskForMoreThanItFirstNamed(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		oauthtest.AddJobs(t, r)
		r.Admin.Patch(api, body{"Mode": "open", "Audiences": []string{oauthtest.Jobs}}).Expect(http.StatusOK)
		app := play(t, r, register(r.Anonymous(), body{"grant_types": []string{"authorization_code", "refresh_token"}, "scope": "jobs:read"}))
		for _, scope := range []string{"jobs:read", "jobs:write offline_access"} {
			consent := app.Authorize(r.Admin.Client, "scope", scope).Expect(http.StatusOK)
			granted := app.Tokens(app.Redeem(app.CodeIn(consent.Submit("Allow", nil)))).Scope
			assert.ElementsMatch(t, strings.Fields(scope), strings.Fields(granted))
		}
		assert.Equal(t, "invalid_scope", app.Authorize(r.Admin.Client, "scope", "roles").Location().Query().Get("error"), "the policy is the ceiling")
	})
}

func TestNoUnaskedRedirectToAnAppsOwnScheme(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		const own, loopback = "com.example.app://callback/", "http://127.0.0.1/callback"
		r.Admin.Patch(api, body{"Mode": "open"}).Expect(http.StatusOK)
		stranger := r.Anonymous()
		app := play(t, r, register(stranger, body{"redirect_uris": []string{own, loopback}, "post_logout_redirect_uris": []string{own}}))
		mistaken := func(uri string) *servertest.Response {
			return stranger.Get("/connect/authorize?" + app.Request("redirect_uri", uri, "response_type", "x").Encode())
		}
		logout := stranger.Get("/connect/logout?" + url.Values{"client_id": {app.ID}, "post_logout_redirect_uri": {own}}.Encode())
		for _, page := range []*servertest.Response{mistaken(own), logout} {
			assert.Equal(t, 1, page.Expect(http.StatusOK).Find(`a[href^="`+own+`"]`).Length(), page.Body)
		}
		assert.Equal(t, "unsupported_response_type", mistaken(loopback).Location().Query().Get("error"))
	})
}
