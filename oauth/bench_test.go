package oauth_test

import (
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/internal/dbpool"
	"realmgate/oauth/oauthtest"
)

// BenchmarkEndpoints times the handlers without a network, for profiling.
func BenchmarkEndpoints(b *testing.B) {
	r := servertest.Shared(b, dbpool.Postgres).NewRealm(b)
	web, fast := oauthtest.Register(b, r, nil), service(b, r, JSON{"AccessTokenAlg": "ES256"})
	tokens := web.SignIn(r.Admin.Client, "scope", "openid profile email")
	as := func(app *oauthtest.App, pairs ...string) url.Values {
		return oauthtest.Params(nil, append(pairs, "client_id", app.ID, "client_secret", app.Secret)...)
	}
	call := func(b *testing.B, path string, form url.Values) []byte {
		req := httptest.NewRequest(http.MethodGet, r.Issuer+path, nil)
		if form != nil {
			req = httptest.NewRequest(http.MethodPost, r.Issuer+path, strings.NewReader(form.Encode()))
			req.Header.Set("Content-Type", "application/x-www-form-urlencoded")
		}
		answer := httptest.NewRecorder()
		if r.Router.ServeHTTP(answer, req); answer.Code != http.StatusOK {
			b.Fatal(answer.Body)
		}
		return answer.Body.Bytes()
	}
	for _, work := range []struct {
		name, path string
		form       url.Values
	}{
		{"discovery", "/.well-known/openid-configuration", nil},
		{"jwks", "/.well-known/jwks.json", nil},
		{"client credentials RS256", "/connect/token", as(service(b, r, nil), "grant_type", "client_credentials")},
		{"client credentials ES256", "/connect/token", as(fast, "grant_type", "client_credentials")},
		{"introspection", "/connect/introspect", as(web, "token", tokens.Access)},
		{"userinfo", "/connect/userinfo", url.Values{"access_token": {tokens.Access}}},
	} {
		b.Run(work.name, func(b *testing.B) {
			call(b, work.path, work.form)
			for b.Loop() {
				call(b, work.path, work.form)
			}
		})
	}
	b.Run("refresh", func(b *testing.B) {
		for b.Loop() {
			require.NoError(b, json.Unmarshal(call(b, "/connect/token", as(web, "grant_type", "refresh_token", "refresh_token", tokens.Refresh)), &tokens))
		}
	})
}
