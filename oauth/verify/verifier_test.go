package verify_test

import (
	"crypto/rand"
	"crypto/rsa"
	"encoding/base64"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/oauth/verify"
)

func TestAcceptedToken(t *testing.T) {
	r := newRealm(t)
	rsaKey, err := rsa.GenerateKey(rand.Reader, 2048)
	require.NoError(t, err)
	r.publish(jose.JSONWebKey{Key: rsaKey.Public(), KeyID: "rsa"})
	req := httptest.NewRequest(http.MethodGet, "/", nil)
	req.Header.Set("X-Tenant-Id", "acme")
	req.Header.Set("Authorization", "bearer "+sign(t, jose.RS256, rsaKey, members{"typ": "at+jwt", "kid": "rsa"},
		r.claims(members{"aud": audience, "roles": []string{"editor"}, "act": members{"sub": "relay"}, "plan": "gold"})))

	claims, err := r.verifier(t).Verify(req, "jobs:read")
	require.NoError(t, err)
	assert.Equal(t, []string{"jobs:read", "jobs:list"}, claims.Scopes)
	assert.Equal(t, "relay", claims.Actor.Subject)
	assert.True(t, claims.HasRole("editor"))
	var custom struct {
		Plan string `json:"plan"`
	}
	require.NoError(t, claims.Decode(&custom))
	assert.Equal(t, "gold", custom.Plan)

	req.Header.Set("Authorization", "Bearer "+sign(t, jose.RS256, rsaKey, members{"typ": "JWT", "kid": "rsa"}, r.claims(members{"typ": "Bearer"})))
	_, err = r.verifier(t).Verify(req)
	require.NoError(t, err)
}

func TestRefusedTokens(t *testing.T) {
	r := newRealm(t)
	header, now := members{"typ": "at+jwt", "kid": "first"}, r.now().Unix()
	unsigned := base64.RawURLEncoding.EncodeToString([]byte(`{"alg":"none","typ":"at+jwt","kid":"first"}`))
	cases := map[string]struct{ token, reason string }{
		"opaque":          {rand.Text(), "well-formed"},
		"typed ID token":  {sign(t, jose.ES256, r.key, members{"typ": "JWT", "kid": "first"}, r.claims(members{"typ": "ID"})), "typ"},
		"ID token":        {sign(t, jose.ES256, r.key, members{"typ": "JWT", "kid": "first"}, r.claims(nil)), "typ"},
		"admin token":     {r.token(t, members{"aud": r.URL + "/api"}), "admin API"},
		"both planes":     {r.token(t, members{"aud": []string{audience, r.URL + "/api"}}), "admin API"},
		"other audience":  {r.token(t, members{"aud": "ppos:other"}), "another audience"},
		"other issuer":    {r.token(t, members{"iss": "https://other.example"}), "another issuer"},
		"expired":         {r.token(t, members{"exp": now - 31}), "expired"},
		"no expiry":       {r.token(t, members{"exp": nil}), "lacks exp"},
		"not yet valid":   {r.token(t, members{"nbf": now + 31}), "not valid yet"},
		"no tenant":       {r.token(t, members{"tenantId": nil}), "tenantId"},
		"certificate cnf": {r.token(t, members{"cnf": members{"x5t#S256": "x"}}), "other than a DPoP key"},
		"other key":       {sign(t, jose.ES256, newKey(t), header, r.claims(nil)), "signature"},
		"unknown kid":     {sign(t, jose.ES256, r.key, members{"typ": "at+jwt", "kid": "x"}, r.claims(nil)), "kid"},
		"HS256":           {sign(t, jose.HS256, make([]byte, 32), header, r.claims(nil)), "alg"},
		"alg none":        {unsigned + "." + strings.Split(r.token(t, nil), ".")[1] + ".", "alg"},
		"repeated claim":  {signBytes(t, jose.ES256, r.key, header, []byte(`{"sub":"a","sub":"b"}`)), "malformed"},
		"oversized":       {strings.Repeat("a", 70_000), "too long"},
	}
	handler := guarded(r.verifier(t))
	require.Equal(t, "sam@acme", get(handler, "Authorization", "Bearer "+r.token(t, members{"exp": now - 29})).Body.String())
	for name, c := range cases {
		t.Run(name, func(t *testing.T) {
			answer := get(handler, "Authorization", "Bearer "+c.token)
			assert.Equal(t, http.StatusUnauthorized, answer.Code)
			assert.Contains(t, answer.Body.String(), `"code":"AUTHENTICATION_REQUIRED"`)
			assert.Contains(t, answer.Body.String(), c.reason)
			assert.Contains(t, answer.Header().Get("WWW-Authenticate"), `Bearer error="invalid_token"`)
		})
	}
}

func TestRequestRules(t *testing.T) {
	r := newRealm(t)
	v, bearer := r.verifier(t), "Bearer "+r.token(t, nil)

	anonymous := get(guarded(v), "Cookie", "session=abc")
	assert.Equal(t, http.StatusUnauthorized, anonymous.Code)
	assert.NotContains(t, anonymous.Header().Get("WWW-Authenticate"), "error=")
	assert.Equal(t, http.StatusUnauthorized, get(guarded(v), "Authorization", bearer, "Authorization", bearer).Code)
	assert.Equal(t, http.StatusUnauthorized, get(guarded(v), "Authorization", bearer, "X-Tenant-Id", "acme", "X-Tenant-Id", "globex").Code)

	lacking := get(guarded(v, "jobs:read", "jobs:write"), "Authorization", bearer)
	assert.Equal(t, http.StatusForbidden, lacking.Code)
	assert.Contains(t, lacking.Header().Get("WWW-Authenticate"), `scope="jobs:read jobs:write"`)
	assert.Equal(t, http.StatusForbidden, get(guarded(v, "jobs:write"), "Authorization", "Bearer "+r.token(t, members{"Scope": "jobs:write"})).Code)

	app := guarded(r.verifier(t, func(c *verify.Config) { c.AppID = "invoices" }))
	assert.Equal(t, http.StatusUnauthorized, get(app, "Authorization", bearer).Code)
	assert.Equal(t, http.StatusOK, get(app, "Authorization", "Bearer "+r.token(t, members{"app_id": "invoices"})).Code)

	other := r.verifier(t, func(c *verify.Config) { c.Audience = "ppos:other" })
	assert.Equal(t, http.StatusUnauthorized, get(v.Require()(guarded(other)), "Authorization", bearer).Code, "an outer verifier does not vouch")
}

func TestBoundToken(t *testing.T) {
	r, key := newRealm(t), newKey(t)
	v, url := r.verifier(t), "http://jobs.example/jobs"
	nested := v.Require()(guarded(v, "jobs:read"))
	token, unbound := r.token(t, members{"cnf": members{"jkt": thumbprint(t, key)}}), r.token(t, nil)
	proof := r.proof(t, key, url, token)
	require.Equal(t, http.StatusOK, get(nested, "Authorization", "DPoP "+token, "DPoP", proof).Code)

	for name, c := range map[string]struct{ authorization, proof string }{
		"replay":      {"DPoP " + token, proof},
		"as a bearer": {"Bearer " + token, r.proof(t, key, url, token)},
		"no proof":    {"DPoP " + token, ""},
		"other key":   {"DPoP " + token, r.proof(t, newKey(t), url, token)},
		"other URL":   {"DPoP " + token, r.proof(t, key, url+"/1", token)},
		"other token": {"DPoP " + token, r.proof(t, key, url, unbound)},
		"not bound":   {"DPoP " + unbound, r.proof(t, key, url, unbound)},
	} {
		assert.Equal(t, http.StatusUnauthorized, get(nested, "Authorization", c.authorization, "DPoP", c.proof).Code, name)
	}

	proxied := guarded(r.verifier(t, func(c *verify.Config) { c.PublicURL = "https://api.example/v1/" }))
	assert.Equal(t, http.StatusOK, get(proxied, "Authorization", "DPoP "+token, "DPoP", r.proof(t, key, "https://api.example/v1/jobs", token)).Code)
	assert.Equal(t, http.StatusUnauthorized, get(proxied, "Authorization", "DPoP "+token, "DPoP", r.proof(t, key, url, token)).Code)
}

func TestKeyCache(t *testing.T) {
	r, second := newRealm(t), newKey(t)
	var cause error
	handler := guarded(r.verifier(t, func(c *verify.Config) { c.OnError = func(_ *http.Request, e *verify.Error) { cause = e.Unwrap() } }))
	status := func(token string) int { return get(handler, "Authorization", "Bearer "+token).Code }
	bySecond := func() string {
		return sign(t, jose.ES256, second, members{"typ": "at+jwt", "kid": "second"}, r.claims(nil))
	}

	var callers sync.WaitGroup
	token := r.token(t, nil)
	for range 20 {
		callers.Go(func() { assert.Equal(t, http.StatusOK, status(token)) })
	}
	callers.Wait()
	assert.Equal(t, http.StatusUnauthorized, status(bySecond()))
	assert.EqualValues(t, 1, r.keyFetches.Load(), "callers share a fetch, and unknown key IDs can't force more")

	r.publish(jose.JSONWebKey{Key: r.key.Public(), KeyID: "first"}, jose.JSONWebKey{Key: second.Public(), KeyID: "second"})
	r.advance(6 * time.Second)
	assert.Equal(t, http.StatusOK, status(bySecond()), "a new kid refreshes the keys")

	r.publish(jose.JSONWebKey{Key: second.Public(), KeyID: "second"})
	r.down.Store(true)
	r.advance(59 * time.Minute)
	assert.Equal(t, http.StatusOK, status(r.token(t, nil)), "cached keys outlast a short outage")
	r.advance(time.Minute)
	assert.Equal(t, http.StatusServiceUnavailable, status(r.token(t, nil)))
	assert.ErrorContains(t, cause, "502")

	r.down.Store(false)
	r.advance(6 * time.Second)
	assert.Equal(t, http.StatusUnauthorized, status(r.token(t, nil)), "a revoked key is gone within the hour")
	assert.Equal(t, http.StatusOK, status(bySecond()))
}

func TestConfigIsChecked(t *testing.T) {
	for reason, config := range map[string]verify.Config{
		"Issuer must be a URL": {Issuer: "acme.example.com", Audience: audience},
		"must be https":        {Issuer: "http://acme.example.com", Audience: audience},
		"Audience is required": {Issuer: "https://acme.example.com"},
		"PublicURL":            {Issuer: "https://acme.example.com", Audience: audience, PublicURL: "/v1"},
	} {
		_, err := verify.New(config)
		assert.ErrorContains(t, err, reason)
	}
}

func FuzzAuthorization(f *testing.F) {
	r := newRealm(f)
	handler := guarded(r.verifier(f))
	f.Add("Bearer " + sign(f, jose.ES256, newKey(f), members{"typ": "at+jwt", "kid": "first"}, r.claims(nil)))
	f.Add("DPoP e30.e30.")
	f.Fuzz(func(t *testing.T, header string) {
		answer := get(handler, "Authorization", header)
		require.Equal(t, http.StatusUnauthorized, answer.Code)
		require.NotContains(t, answer.Header().Get("WWW-Authenticate"), "\n")
	})
}

// FuzzClaims puts arbitrary members, properly signed, beside a fixed issuer.
func FuzzClaims(f *testing.F) {
	r := newRealm(f)
	v := r.verifier(f)
	f.Add(`"sub":"sam","aud":"ppos:control","tenantId":"acme","exp":1800000900`)
	f.Add(`"sub":"sam","aud":["ppos:control",7],"tenantId":"acme","exp":1e99,"cnf":{}`)
	f.Fuzz(func(t *testing.T, rest string) {
		req := httptest.NewRequest(http.MethodGet, "/", nil)
		payload := []byte(`{"iss":"` + r.URL + `",` + rest + `}`)
		req.Header.Set("Authorization", "Bearer "+signBytes(t, jose.ES256, r.key, members{"typ": "at+jwt", "kid": "first"}, payload))
		if claims, err := v.Verify(req); err == nil {
			require.Contains(t, claims.Audience, audience)
			require.True(t, claims.ExpiresAt.After(r.now().Add(-time.Minute)))
			require.Empty(t, claims.KeyThumbprint)
		}
	})
}
