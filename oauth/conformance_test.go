package oauth_test

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
	"realmgate/oauth/oauthtest"
)

// These tests follow what the OpenID Foundation's Basic, Config, Form Post, RP-Initiated Logout
// and Back-Channel Logout plans check, warnings included. They are not that suite.

// relyingParty makes requests as the plans do: with a nonce and HTTP Basic, and without PKCE.
type relyingParty struct {
	*oauthtest.App
	t    *testing.T
	r    *Realm
	mode string
}

func newRelyingParty(t *testing.T, r *Realm, mode string, options JSON) relyingParty {
	all := JSON{"RequirePkce": false, "MinimalIdToken": true,
		"Scopes": list("openid", "profile", "email", "address", "phone", "offline_access")}
	maps.Copy(all, options)
	return relyingParty{oauthtest.Register(t, r, all), t, r, mode}
}

func (rp relyingParty) request(pairs ...string) url.Values {
	return rp.Request(append(list("code_challenge", "", "code_challenge_method", "", "nonce", "n1", "response_mode", rp.mode), pairs...)...)
}

func (rp relyingParty) open(browser *servertest.Client, pairs ...string) *servertest.Response {
	return browser.In(rp.t).Open("/connect/authorize?" + rp.request(pairs...).Encode())
}

// callback returns what reaches the redirect URI, which must come in the mode that was asked for.
func (rp relyingParty) callback(answer *servertest.Response) url.Values {
	rp.t.Helper()
	got := url.Values{}
	if rp.mode == "" {
		require.True(rp.t, strings.HasPrefix(answer.Location().String(), oauthtest.Callback+"?"))
		got = answer.Location().Query()
	} else {
		form := answer.Expect(http.StatusOK).Find(`form[method=post][action="` + oauthtest.Callback + `"]`)
		for _, field := range form.Find("input").EachIter() {
			got.Add(field.AttrOr("name", ""), field.AttrOr("value", ""))
		}
	}
	require.Subset(rp.t, got, url.Values{"state": {"s1"}, "iss": {rp.r.Issuer}})
	expected := list("code", "iss", "state")
	if got.Has("error") {
		expected = list("error", "error_description", "iss", "state")
		require.Regexp(rp.t, `^[ !#-\[\]-~]+$`, got.Get("error_description"))
	}
	require.Equal(rp.t, expected, slices.Sorted(maps.Keys(got)))
	return got
}

func (rp relyingParty) redeem(code string, pairs ...string) *servertest.Response {
	return withBasic(rp.App, rp.ID, rp.Secret,
		append(list("grant_type", "authorization_code", "code", code, "redirect_uri", oauthtest.Callback), pairs...)...)
}

func (rp relyingParty) finish(answer *servertest.Response) (oauthtest.Tokens, map[string]any) {
	rp.t.Helper()
	code := rp.callback(answer).Get("code")
	require.GreaterOrEqual(rp.t, len(code), 32)
	return rp.check(rp.redeem(code))
}

// check holds a token response and its ID token to the rules, and returns the latter's claims.
func (rp relyingParty) check(answer *servertest.Response) (oauthtest.Tokens, map[string]any) {
	rp.t.Helper()
	tokens := rp.Tokens(answer)
	require.Contains(rp.t, answer.Header.Get("Content-Type"), "application/json")
	require.Contains(rp.t, answer.Header.Get("Cache-Control"), "no-store")
	require.Equal(rp.t, "Bearer", tokens.Type)
	require.Positive(rp.t, tokens.ExpiresIn)
	require.Regexp(rp.t, `^[ -~]{32,}$`, tokens.Refresh)
	claims, digest := rp.verify(tokens.ID), sha256.Sum256([]byte(tokens.Access))
	require.Equal(rp.t, base64.RawURLEncoding.EncodeToString(digest[:16]), claims["at_hash"])
	require.LessOrEqual(rp.t, claims["auth_time"], claims["iat"])
	return tokens, claims
}

func (rp relyingParty) verify(raw string) (claims map[string]any) {
	rp.t.Helper()
	var keys jose.JSONWebKeySet
	rp.HTTP.Get("/.well-known/jwks.json").Decode(&keys)
	token, err := jwt.ParseSigned(raw, []jose.SignatureAlgorithm{jose.RS256})
	require.NoError(rp.t, err)
	require.Len(rp.t, keys.Key(token.Headers[0].KeyID), 1)
	require.NoError(rp.t, token.Claims(keys, &claims))
	require.Subset(rp.t, claims, JSON{"iss": rp.r.Issuer, "aud": rp.ID})
	require.NotEmpty(rp.t, claims["sub"])
	require.Greater(rp.t, claims["exp"], claims["iat"])
	return claims
}

func TestPlansBasicAndFormPost(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *Realm) {
		sam := r.NewUser("sam")
		attributes := JSON{"phone_number": "+1 555 0100", "locality": "Springfield", "birthdate": "1990-01-02"}
		for _, name := range list("middle_name", "nickname", "profile", "picture", "website", "gender", "zoneinfo", "locale") {
			attributes[name] = "x"
		}
		stored, err := json.Marshal(attributes)
		require.NoError(t, err)
		exec(t, r, "UPDATE users SET firstname = 'Sam', lastname = 'Lee', attributes = ? WHERE id = ?", string(stored), sam.ID)
		for _, mode := range list("", "form_post") {
			for name, check := range map[string]func(relyingParty, *servertest.User){
				"claims": checkClaims, "parameters": checkParameters, "sessions": checkSessions, "errors": checkErrors, "tokens": checkTokens,
			} {
				t.Run(name+" "+mode, func(t *testing.T) { check(newRelyingParty(t, r, mode, nil), sam) })
			}
		}
	})
}

func checkClaims(rp relyingParty, sam *servertest.User) {
	const profile = `name given_name family_name middle_name nickname profile picture website gender birthdate zoneinfo locale
		updated_at preferred_username`
	for scope, want := range map[string]string{
		"openid": "", "openid profile": profile, "email openid": "email email_verified", "openid address": "address",
		"openid phone":                       "phone_number phone_number_verified",
		"openid email phone address profile": profile + " email email_verified address phone_number phone_number_verified",
	} {
		tokens, claims := rp.finish(rp.open(sam.Client, "scope", scope))
		require.ElementsMatch(rp.t, strings.Fields("iss sub aud azp exp iat auth_time nonce acr amr sid at_hash"),
			slices.Collect(maps.Keys(claims)))
		require.Equal(rp.t, "n1", claims["nonce"])
		bearer := rp.HTTP.WithBearer(tokens.Access)
		for _, answer := range []*servertest.Response{
			bearer.Get("/connect/userinfo"), bearer.Post("/connect/userinfo", nil),
			rp.HTTP.Post("/connect/userinfo", url.Values{"access_token": {tokens.Access}}),
		} {
			var info map[string]any
			answer.Expect(http.StatusOK).Decode(&info)
			require.Contains(rp.t, answer.Header.Get("Content-Type"), "application/json")
			require.ElementsMatch(rp.t, strings.Fields("sub "+want), slices.Collect(maps.Keys(info)))
			require.Equal(rp.t, claims["sub"], info["sub"])
		}
	}
	tokens, claims := rp.finish(rp.open(sam.Client, "claims", `{"userinfo": {"name": {"essential": true}}}`))
	require.NotContains(rp.t, claims, "name")
	require.Equal(rp.t, "Sam Lee", rp.Userinfo(tokens.Access).Value("name"))
}

func checkParameters(rp relyingParty, sam *servertest.User) {
	for _, pairs := range [][]string{
		{"display", "page"}, {"display", "popup"}, {"extra", "foobar"}, {"login_hint", "buffy@example.com"}, {"ui_locales", "se"},
		{"claims_locales", "se"},
	} {
		require.Equal(rp.t, "/login", rp.open(rp.r.Anonymous(), pairs...).Expect(http.StatusOK).URL.Path)
		rp.finish(rp.open(sam.Client, pairs...))
	}
	_, claims := rp.finish(rp.open(sam.Client, "nonce", ""))
	require.NotContains(rp.t, claims, "nonce")
	levels := list("urn:realmgate:acr:single-factor", "urn:realmgate:acr:multi-factor")
	_, claims = rp.finish(rp.open(sam.Client, "acr_values", strings.Join(levels, " ")))
	require.Contains(rp.t, levels, claims["acr"])
	rp.finish(signIn(rp.t, rp.r.Anonymous().Post("/connect/authorize", rp.request()).Follow(), sam.Name))
}

func checkSessions(rp relyingParty, sam *servertest.User) {
	first, before := rp.finish(rp.open(sam.Client, "max_age", "15000"))
	rp.r.Advance(2 * time.Second)
	for _, pairs := range [][]string{{"prompt", "none"}, {"max_age", "10000"}, {"prompt", "none", "id_token_hint", first.ID}} {
		_, claims := rp.finish(rp.open(sam.Client, pairs...))
		require.Subset(rp.t, claims, JSON{"sub": before["sub"], "auth_time": before["auth_time"]})
	}
	for _, pairs := range [][]string{{"prompt", "login"}, {"max_age", "1"}} {
		rp.r.Advance(2 * time.Second)
		_, claims := rp.finish(signIn(rp.t, rp.open(sam.Client, pairs...), sam.Name))
		require.Greater(rp.t, claims["auth_time"], before["auth_time"])
		before = claims
	}
}

func checkErrors(rp relyingParty, sam *servertest.User) {
	require.Equal(rp.t, "login_required", rp.callback(rp.open(rp.r.Anonymous(), "prompt", "none")).Get("error"))
	require.Equal(rp.t, "invalid_request", rp.callback(rp.open(sam.Client, "response_type", "")).Get("error"))
	require.Equal(rp.t, "request_uri_not_supported", rp.callback(rp.open(sam.Client, "request_uri", "https://app.example.com/r")).Get("error"))
	object := unsignedJWT(rp.t, JSON{"redirect_uri": oauthtest.Callback, "state": "s1", "response_mode": rp.mode})
	require.Equal(rp.t, "request_not_supported",
		rp.callback(rp.open(sam.Client, "request", object, "state", "", "response_mode", "")).Get("error"))
	rp.open(sam.Client, "redirect_uri", oauthtest.Callback+"/x").Expect(http.StatusBadRequest)
	rp.open(sam.Client, "redirect_uri", oauthtest.Callback+"/x", "request", object).Expect(http.StatusBadRequest)
}

func checkTokens(rp relyingParty, sam *servertest.User) {
	for _, wait := range []time.Duration{0, 30 * time.Second} {
		code := rp.callback(rp.open(sam.Client)).Get("code")
		tokens, _ := rp.check(rp.Redeem(code, "code_verifier", "")) // client_secret_post
		rp.r.Advance(wait)
		refused(rp.t, rp.redeem(code), "invalid_grant")
		refused(rp.t, rp.Userinfo(tokens.Access), "invalid_token")
	}
	proof := list("code_challenge", rp.Request().Get("code_challenge"), "code_challenge_method", "S256")
	rp.check(rp.redeem(rp.callback(rp.open(sam.Client, proof...)).Get("code"), "code_verifier", oauthtest.Verifier))

	const scope = "openid offline_access"
	first, before := rp.finish(rp.open(sam.Client, "scope", scope, "prompt", "consent").Submit("Allow", nil))
	rp.r.Advance(time.Second)
	next, claims := rp.check(rp.Refresh(first.Refresh, "scope", scope))
	require.NotEqual(rp.t, first.Access, next.Access)
	require.Greater(rp.t, claims["iat"], before["iat"])
	require.Subset(rp.t, claims, JSON{"sub": before["sub"], "azp": before["azp"], "auth_time": before["auth_time"]})
	rp.Userinfo(next.Access).Expect(http.StatusOK)
	refused(rp.t, newRelyingParty(rp.t, rp.r, "", nil).Refresh(next.Refresh), "invalid_grant")
}

func TestPlanConfig(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *Realm) {
		answer := r.Anonymous().Get("/.well-known/openid-configuration").Expect(http.StatusOK)
		require.Equal(t, "application/json", answer.Header.Get("Content-Type"))
		require.Equal(t, r.Issuer, answer.Value("issuer"))
		for _, name := range list("authorization_endpoint", "token_endpoint", "userinfo_endpoint", "jwks_uri", "end_session_endpoint") {
			require.True(t, strings.HasPrefix(answer.String(name), r.Issuer+"/"), name)
		}
		for name, value := range map[string]string{
			"response_types_supported": "code", "subject_types_supported": "public", "id_token_signing_alg_values_supported": "RS256",
			"scopes_supported": "openid", "claims_supported": "sub", "grant_types_supported": "refresh_token",
			"response_modes_supported":                    "form_post",
			"request_object_signing_alg_values_supported": "RS256", "code_challenge_methods_supported": "S256",
			"token_endpoint_auth_methods_supported": "client_secret_basic",
		} {
			require.Contains(t, answer.Value(name), value, name)
		}
		for _, name := range list("claims_parameter", "request_parameter", "backchannel_logout", "backchannel_logout_session") {
			require.Equal(t, true, answer.Value(name+"_supported"), name)
		}
		var keys jose.JSONWebKeySet
		r.Anonymous().Get(answer.String("jwks_uri")).Decode(&keys)
		require.NotEmpty(t, keys.Keys)
		for _, key := range keys.Keys {
			require.True(t, key.Valid() && key.IsPublic() && key.KeyID != "")
			require.Len(t, keys.Key(key.KeyID), 1)
		}
	})
}

func TestPlansLogout(t *testing.T) {
	servertest.Each(t, func(t *testing.T, r *Realm) {
		const back = "https://app.example.com/bye"
		notices := make(chan url.Values, 100)
		site := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, req *http.Request) {
			if req.ParseForm() == nil {
				notices <- req.PostForm
			}
		}))
		defer site.Close()
		rp, sam := newRelyingParty(t, r, "", JSON{"PostLogoutRedirectUris": list(back), "BackchannelLogoutUri": site.URL}), r.AddUser("sam")
		var claims map[string]any
		logOut := func(pairs ...string) *servertest.Response {
			var tokens oauthtest.Tokens
			tokens, claims = rp.finish(signIn(t, rp.open(sam.Client, "prompt", "login"), "sam"))
			return sam.Open(logoutPath(append(list("id_token_hint", tokens.ID, "post_logout_redirect_uri", back, "state", "s2"), pairs...)...))
		}
		requireOut := func() {
			require.Equal(t, "login_required", rp.callback(rp.open(sam.Client, "prompt", "none")).Get("error"))
		}

		require.Equal(t, back+"?state=s2", logOut().Location().String())
		requireOut()
		select {
		case notice := <-notices:
			require.Len(t, notice, 1)
			token := rp.verify(notice.Get("logout_token"))
			require.Subset(t, token, JSON{
				"sub": sam.ID, "sid": claims["sid"], "events": map[string]any{"http://schemas.openid.net/event/backchannel-logout": map[string]any{}},
			})
			require.NotEmpty(t, token["jti"])
			require.NotContains(t, token, "nonce")
		case <-time.After(patience):
			t.Fatal("no logout token arrived")
		}

		require.Equal(t, back, logOut("state", "").Location().String())
		require.Contains(t, logOut("post_logout_redirect_uri", "").Text(), "You are signed out")
		for _, pairs := range [][]string{{}, {"post_logout_redirect_uri", ""}, {"post_logout_redirect_uri", "", "state", ""}} {
			require.Contains(t, logOut(append(pairs, "id_token_hint", "")...).Submit("Sign out", nil).Expect(http.StatusOK).Text(),
				"You are signed out")
			requireOut()
		}

		other := r.NewRealm(t)
		foreign := oauthtest.Register(t, other, JSON{"ClientId": rp.ID}).SignIn(other.Admin.Client).ID
		for _, pairs := range [][]string{
			{"post_logout_redirect_uri", back + "/x"}, {"post_logout_redirect_uri", back + "?foo=bar"},
			{"id_token_hint", unsignedJWT(t, claims)}, {"id_token_hint", foreign},
		} {
			logOut(pairs...).Expect(http.StatusBadRequest)
			require.True(t, signedIn(sam.Client))
		}
	})
}
