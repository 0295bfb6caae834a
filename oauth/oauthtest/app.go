// Package oauthtest plays a registered client against a realm of servertest.
package oauthtest

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"maps"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
)

// What every App uses unless told otherwise. Nothing ever connects to Callback.
const (
	Callback = "https://app.example.com/callback"
	Verifier = "a-code-verifier-that-is-long-enough-for-rfc-7636"
)

// App is a client as its own code sees it.
type App struct {
	ID, Secret string
	// HTTP sends the app's own requests, without cookies or credentials.
	HTTP *servertest.Client

	t testing.TB
}

// Tokens is an answer of the token endpoint.
type Tokens struct {
	Access    string `json:"access_token"`
	Refresh   string `json:"refresh_token"`
	ID        string `json:"id_token"`
	Type      string `json:"token_type"`
	Scope     string
	ExpiresIn int `json:"expires_in"`
}

// Register adds a client through the API, with options laid over those of a web app.
func Register(t testing.TB, r *servertest.Realm, options servertest.JSON) *App {
	t.Helper()
	return RegisterAs(t, r.Admin.Client, r.Anonymous(), options)
}

// RegisterAs is Register for a server in another process. The app calls it through anonymous.
func RegisterAs(t testing.TB, admin, anonymous *servertest.Client, options servertest.JSON) *App {
	t.Helper()
	body := servertest.JSON{"ClientId": servertest.Unique("app"), "Name": "Invoices", "RedirectUris": []string{Callback}}
	maps.Copy(body, options)
	created := admin.In(t).Post("/api/admin/clients", body).Expect(http.StatusCreated)
	secret, _ := created.Value("ClientSecret").(string)
	return Existing(t, anonymous, created.String("ClientId"), secret)
}

// Known plays a client that the realm already has.
func Known(t testing.TB, r *servertest.Realm, id, secret string) *App {
	return Existing(t, r.Anonymous(), id, secret)
}

// Existing is Known for a server in another process.
func Existing(t testing.TB, anonymous *servertest.Client, id, secret string) *App {
	return &App{ID: id, Secret: secret, HTTP: anonymous.In(t), t: t}
}

// Params makes parameters of names and values in turn. An empty value removes a default.
func Params(defaults url.Values, pairs ...string) url.Values {
	params := url.Values{}
	maps.Copy(params, defaults)
	for i := 0; i < len(pairs); i += 2 {
		if params.Set(pairs[i], pairs[i+1]); pairs[i+1] == "" {
			params.Del(pairs[i])
		}
	}
	return params
}

// Request returns the parameters of a sound authorization request, with changes.
func (a *App) Request(pairs ...string) url.Values {
	challenge := sha256.Sum256([]byte(Verifier))
	return Params(url.Values{
		"client_id": {a.ID}, "response_type": {"code"}, "redirect_uri": {Callback}, "scope": {"openid"}, "state": {"s1"},
		"code_challenge": {base64.RawURLEncoding.EncodeToString(challenge[:])}, "code_challenge_method": {"S256"},
	}, pairs...)
}

// Authorize sends a browser to the authorization endpoint and follows it while it stays with us.
func (a *App) Authorize(browser *servertest.Client, pairs ...string) *servertest.Response {
	a.t.Helper()
	return browser.In(a.t).Open("/connect/authorize?" + a.Request(pairs...).Encode())
}

// Code returns the code that a signed-in browser gets.
func (a *App) Code(browser *servertest.Client, pairs ...string) string {
	a.t.Helper()
	return a.CodeIn(a.Authorize(browser, pairs...))
}

// CodeIn returns the code in a redirect to the app.
func (a *App) CodeIn(redirect *servertest.Response) string {
	a.t.Helper()
	location := redirect.Location()
	require.NotEmpty(a.t, location.Query().Get("code"), "no code in %s", location)
	return location.Query().Get("code")
}

// Call posts to an endpoint under /connect with the app's credential in the form.
func (a *App) Call(endpoint string, pairs ...string) *servertest.Response {
	a.t.Helper()
	return a.HTTP.Post("/connect/"+endpoint, Params(Params(nil, "client_id", a.ID, "client_secret", a.Secret), pairs...))
}

// Redeem trades a code in.
func (a *App) Redeem(code string, pairs ...string) *servertest.Response {
	a.t.Helper()
	return a.Call("token", append([]string{"grant_type", "authorization_code", "code", code, "redirect_uri", Callback, "code_verifier", Verifier}, pairs...)...)
}

// Refresh trades a refresh token in.
func (a *App) Refresh(token string, pairs ...string) *servertest.Response {
	a.t.Helper()
	return a.Call("token", append([]string{"grant_type", "refresh_token", "refresh_token", token}, pairs...)...)
}

// OwnToken asks for a client-credentials token.
func (a *App) OwnToken(pairs ...string) *servertest.Response {
	a.t.Helper()
	return a.Call("token", append([]string{"grant_type", "client_credentials"}, pairs...)...)
}

// SignIn runs the whole code flow for a signed-in browser.
func (a *App) SignIn(browser *servertest.Client, pairs ...string) Tokens {
	a.t.Helper()
	return a.Tokens(a.Redeem(a.Code(browser, pairs...)))
}

// Tokens reads a successful answer of the token endpoint.
func (a *App) Tokens(answer *servertest.Response) (tokens Tokens) {
	a.t.Helper()
	answer.Expect(http.StatusOK).Decode(&tokens)
	return tokens
}

// Active reports what introspection tells the app about a token.
func (a *App) Active(token string) bool {
	a.t.Helper()
	return a.Call("introspect", "token", token).Expect(http.StatusOK).Value("active") == true
}

// Userinfo presents an access token.
func (a *App) Userinfo(token string) *servertest.Response {
	a.t.Helper()
	return a.HTTP.WithBearer(token).Get("/connect/userinfo")
}

// ExpectError ends the test unless the answer is this OAuth error.
func ExpectError(t testing.TB, answer *servertest.Response, status int, code string) {
	t.Helper()
	require.Equal(t, code, answer.Expect(status).Value("error"), answer.Body)
}

// Claims returns the payload of a JWT, without verifying it.
func Claims(t testing.TB, token string) map[string]any { t.Helper(); return segment(t, token, 1) }

// Header returns the header of a JWT.
func Header(t testing.TB, token string) map[string]any { t.Helper(); return segment(t, token, 0) }

func segment(t testing.TB, token string, i int) (decoded map[string]any) {
	t.Helper()
	parts := strings.Split(token, ".")
	require.Len(t, parts, 3, "not a JWT: %q", token)
	raw, err := base64.RawURLEncoding.DecodeString(parts[i])
	require.NoError(t, err)
	require.NoError(t, json.Unmarshal(raw, &decoded))
	return decoded
}
