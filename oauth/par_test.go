package oauth_test

import (
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/oauth/oauthtest"
	"realmgate/tenancy"
)

func TestPushedAuthorization(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *servertest.Realm) {
		app := oauthtest.Register(t, r, servertest.JSON{"ClientId": "web", "RequirePar": true})
		push := func(from *oauthtest.App, pairs ...string) *servertest.Response {
			return from.HTTP.Post("/connect/par", app.Request(append([]string{"client_secret", from.Secret}, pairs...)...))
		}
		pushed := func(from *oauthtest.App, pairs ...string) string {
			query := url.Values{"client_id": {"web"}, "request_uri": {push(from, pairs...).Expect(http.StatusCreated).String("request_uri")}}
			return "/connect/authorize?" + query.Encode()
		}
		other := oauthtest.Register(t, r, nil)

		assert.Equal(t, "invalid_request", app.Authorize(r.Admin.Client).Location().Query().Get("error"), "it must push")
		oauthtest.ExpectError(t, push(other), http.StatusUnauthorized, "invalid_client")
		oauthtest.ExpectError(t, push(app, "redirect_uri", "https://elsewhere.example"), http.StatusBadRequest, "invalid_request")
		oauthtest.ExpectError(t, push(app, "request_uri", "urn:x"), http.StatusBadRequest, "invalid_request")
		oauthtest.ExpectError(t, push(app, "code_challenge", ""), http.StatusBadRequest, "invalid_request")
		oauthtest.ExpectError(t, push(app, "scope", "unknown"), http.StatusBadRequest, "invalid_scope")
		push(app, "state", strings.Repeat("s", 40_000)).Expect(http.StatusRequestEntityTooLarge)

		address := pushed(app, "state", "a b&c")
		var stored string
		assert.NoError(t, tenancy.DB(r.Context()).Raw("SELECT params FROM pushed_requests").Scan(&stored).Error)
		assert.Contains(t, stored, "code_challenge")
		assert.NotContains(t, stored, app.Secret)
		r.Admin.Open(strings.Replace(address, "=web", "="+other.ID, 1)).Expect(http.StatusBadRequest)
		twin := r.NewRealm(t)
		oauthtest.Register(t, twin, servertest.JSON{"ClientId": "web"})
		twin.Admin.Open(address).Expect(http.StatusBadRequest)

		back := r.Admin.Open(address + "&state=forged&scope=email")
		assert.Equal(t, "a b&c", back.Location().Query().Get("state"))
		assert.Equal(t, "openid", app.Tokens(app.Redeem(app.CodeIn(back))).Scope)
		assert.Contains(t, r.Admin.Open(address).Expect(http.StatusBadRequest).Text(), "already used")

		key, thief := oauthtest.NewProofKey(t), oauthtest.NewProofKey(t)
		oauthtest.ExpectError(t, push(app.Proving(key, "par"), "dpop_jkt", thief.Thumbprint), http.StatusBadRequest, "invalid_dpop_proof")
		app.Proving(thief, "token").Redeem(app.CodeIn(r.Admin.Open(pushed(app.Proving(key, "par"))))).Expect(http.StatusBadRequest)
		app.Proving(key, "token").Redeem(app.CodeIn(r.Admin.Open(pushed(app.Proving(key, "par"))))).Expect(http.StatusOK)

		late, login := pushed(app), r.Anonymous().Open(pushed(app)).Expect(http.StatusOK)
		r.Advance(5 * time.Minute)
		r.Admin.Open(late).Expect(http.StatusBadRequest)
		app.CodeIn(login.Submit("Sign in", url.Values{"username": {"admin"}, "password": {servertest.Password}}))
	})
}
