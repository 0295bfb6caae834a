package upstream_test

import (
	"crypto/rand"
	"crypto/rsa"
	"encoding/base64"
	"encoding/json"
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/realms/federation/upstream"
	"realmgate/realms/federation/upstream/upstreamtest"
)

func TestIDTokenRules(t *testing.T) {
	const us = upstreamtest.ClientID
	claim := func(name string, value any) script { return script{Claims: fields{name: value}} }
	stranger := &jose.SigningKey{Algorithm: jose.ES256, Key: upstreamtest.NewKey().Key}
	encode := func(s string) string { return base64.RawURLEncoding.EncodeToString([]byte(s)) }
	for name, c := range map[string]struct {
		script script
		want   upstream.Reason
	}{
		"correct":                   {script{}, ""},
		"no kid":                    {script{Header: fields{"kid": nil}}, ""},
		"another key, same kid":     {script{SignWith: stranger}, upstream.BadSignature},
		"another key, no kid":       {script{SignWith: stranger, Header: fields{"kid": nil}}, upstream.UnknownKey},
		"unknown kid":               {script{Header: fields{"kid": "other"}}, upstream.UnknownKey},
		"HMAC by the client secret": {script{SignWith: &jose.SigningKey{Algorithm: jose.HS256, Key: []byte(upstreamtest.ClientSecret)}}, upstream.Malformed},
		"alg none": {script{Tamper: func(token string) string {
			return encode(`{"alg":"none"}`) + "." + strings.Split(token, ".")[1] + "."
		}}, upstream.Malformed},
		"payload changed": {script{Tamper: func(token string) string {
			parts := strings.Split(token, ".")
			payload, _ := base64.RawURLEncoding.DecodeString(parts[1])
			return parts[0] + "." + encode(strings.Replace(string(payload), `"sam"`, `"kim"`, 1)) + "." + parts[2]
		}}, upstream.BadSignature},
		"other iss":              {claim("iss", "https://other.example"), upstream.WrongIssuer},
		"no iss":                 {claim("iss", nil), upstream.WrongIssuer},
		"other aud":              {claim("aud", "other"), upstream.WrongAudience},
		"aud in other case":      {script{Claims: fields{"aud": nil, "AUD": us}}, upstream.WrongAudience},
		"aud as a list":          {claim("aud", []string{us}), ""},
		"two aud, no azp":        {claim("aud", []string{us, "other"}), upstream.WrongParty},
		"two aud, other azp":     {script{Claims: fields{"aud": []string{us, "other"}, "azp": "other"}}, upstream.WrongParty},
		"two aud, our azp":       {script{Claims: fields{"aud": []string{us, "other"}, "azp": us}}, ""},
		"one aud, other azp":     {claim("azp", "other"), upstream.WrongParty},
		"expired":                {claim("exp", epoch.Unix()-60), upstream.Expired},
		"expired within leeway":  {claim("exp", epoch.Unix()-59), ""},
		"no exp":                 {claim("exp", nil), upstream.Malformed},
		"exp as text":            {claim("exp", "never"), upstream.Malformed},
		"no iat":                 {claim("iat", nil), upstream.Malformed},
		"nbf ahead":              {claim("nbf", epoch.Unix()+61), upstream.NotYetValid},
		"nbf within leeway":      {claim("nbf", epoch.Unix()+60), ""},
		"iat ahead":              {claim("iat", epoch.Unix()+61), upstream.NotYetValid},
		"other nonce":            {claim("nonce", "other"), upstream.WrongNonce},
		"no nonce":               {claim("nonce", nil), upstream.WrongNonce},
		"no sub":                 {claim("sub", nil), upstream.BadSubject},
		"sub with NUL":           {claim("sub", "a\x00"), upstream.BadSubject},
		"RFC 9068 access token":  {script{Header: fields{"typ": "application/AT+JWT"}}, upstream.WrongType},
		"Cognito's access token": {claim("token_use", "access"), upstream.WrongType},
		"Keycloak access token":  {claim("typ", "Bearer"), upstream.WrongType},
		"logout token":           {claim("events", fields{}), upstream.WrongType},
		"marked as an ID token":  {script{Claims: fields{"token_use": "id", "typ": "ID"}}, ""},
	} {
		t.Run(name, func(t *testing.T) {
			identity, err := setup(t, c.script).signIn()
			assertReason(t, c.want, err)
			assert.Equal(t, c.want == "", identity.Subject == "sam")
		})
	}
}

func TestKeysAreCachedAndRefetchedOnce(t *testing.T) {
	f := setup(t, script{})
	expect := func(token string, want upstream.Reason, fetches int) {
		t.Helper()
		var group sync.WaitGroup
		for range 8 {
			group.Go(func() { assertReason(t, want, f.validate(token)) })
		}
		group.Wait()
		assert.Len(t, f.Seen(upstreamtest.Keys), fetches)
	}
	first := f.IDToken()
	expect(first, "", 1)

	f.Rotate()
	expect(f.IDToken(), "", 2)
	expect(first, upstream.UnknownKey, 2)
	f.elapsed.Add(int64(upstream.RefetchInterval))
	expect(first, upstream.UnknownKey, 3)

	withdrawn := f.IDToken()
	f.Rotate()
	expect(withdrawn, "", 3)
	f.elapsed.Add(int64(upstream.CacheLifetime))
	assertReason(t, upstream.UnknownKey, f.validate(withdrawn))
	expect(f.IDToken(), "", 4)

	f.registration.Tenant = "other"
	expect(f.IDToken(), "", 5)

	f.Play(script{Handlers: map[string]http.HandlerFunc{upstreamtest.Keys: upstreamtest.Answer(500, "")}})
	f.elapsed.Add(int64(upstream.CacheLifetime))
	assertReason(t, upstream.Unreachable, f.validate(f.IDToken()))
	f.Play(script{})
	expect(f.IDToken(), "", 7)
}

func TestUnfitKeysAreIgnored(t *testing.T) {
	weak, err := rsa.GenerateKey(rand.Reader, 1024)
	require.NoError(t, err)
	private, encrypting := upstreamtest.NewKey(), upstreamtest.NewKey()
	encrypting.Use = "enc"
	published, err := json.Marshal(jose.JSONWebKeySet{Keys: []jose.JSONWebKey{{Key: weak.Public()}, private, encrypting.Public(), {Key: []byte("shared")}}})
	require.NoError(t, err)
	f := setup(t, script{Handlers: map[string]http.HandlerFunc{upstreamtest.Keys: upstreamtest.Answer(200, string(published))}})
	assertReason(t, upstream.BadKeys, f.validate(f.IDToken()))
}

func TestFreshSignIn(t *testing.T) {
	earlier := epoch.Add(-time.Hour)
	f := setup(t, script{Claims: fields{"auth_time": earlier.Unix()}})
	identity, err := f.signIn()
	require.NoError(t, err)
	assert.Equal(t, earlier, identity.AuthTime)

	request, answer := f.begin(true)
	asked := f.Seen(upstreamtest.Authorize)[1]
	assert.Equal(t, []string{"login", "0", "sam+ops@example.com"}, []string{asked.Get("prompt"), asked.Get("max_age"), asked.Get("login_hint")})
	_, err = f.client.Complete(t.Context(), f.registration, request, answer)
	assertReason(t, upstream.SignInNotFresh, err)
}

func TestClaims(t *testing.T) {
	var claims upstream.Claims
	require.NoError(t, json.Unmarshal([]byte(`{"cognito:groups": ["a", 1, "b"], "https://example.com/roles": "c d", "yes": "true", "no": "false",
		"resource_access": {"my.app": {"roles": ["e"]}}}`), &claims))
	for name, want := range map[string][]string{
		"cognito:groups": {"a", "b"}, "https://example.com/roles": {"c d"}, "resource_access.my.app.roles": {"e"},
		"resource_access": nil, "yes.no": nil, "": nil,
	} {
		assert.Equal(t, want, claims.List(name), name)
	}
	assert.True(t, claims.True("yes"))
	assert.False(t, claims.True("no"))
}
