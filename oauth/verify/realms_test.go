package verify_test

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"realmgate/oauth/verify"
)

func present(v *verify.Verifier, token string) (*verify.Claims, int) {
	request := httptest.NewRequest(http.MethodGet, "/", nil)
	request.Header.Set("Authorization", "Bearer "+token)
	claims, err := v.Verify(request)
	if refusal, ok := errors.AsType[*verify.Error](err); ok {
		return nil, refusal.Status
	}
	return claims, http.StatusOK
}

func TestManyRealmsByARule(t *testing.T) {
	acme, globex, stranger := newRealm(t), newRealm(t), newRealm(t)
	customers, failure := map[string]string{acme.URL: "1", globex.URL: "2"}, error(nil)
	v := acme.verifier(t, func(c *verify.Config) {
		c.Issuer, c.Realms = "", func(_ context.Context, realm verify.Realm) (bool, error) {
			return customers[realm.Issuer] == realm.ID, failure
		}
	})
	status := func(token string) int { _, status := present(v, token); return status }

	for id, r := range map[string]*realm{"1": acme, "2": globex} {
		for range 2 {
			claims, _ := present(v, r.token(t, members{"realm_id": id}))
			require.NotNil(t, claims)
			assert.Equal(t, id, claims.RealmID)
		}
		assert.EqualValues(t, 1, r.keyFetches.Load())
	}
	for name, token := range map[string]string{
		"an issuer that the rule doesn't know": stranger.token(t, members{"realm_id": "1"}),
		"no ID":                                stranger.token(t, nil),
		"another customer's ID":                globex.token(t, members{"realm_id": "1"}),
		"another customer's issuer":            globex.token(t, members{"realm_id": "1", "iss": acme.URL}),
		"the realm's admin API":                acme.token(t, members{"realm_id": "1", "aud": []string{audience, acme.URL + "/api"}}),
	} {
		assert.Equal(t, http.StatusUnauthorized, status(token), name)
	}
	assert.Zero(t, stranger.keyFetches.Load())

	customers[acme.URL] = "3" // purged, and its slug given to another
	assert.Equal(t, http.StatusUnauthorized, status(acme.token(t, members{"realm_id": "1"})))
	failure = errors.New("the database is away")
	assert.Equal(t, http.StatusServiceUnavailable, status(globex.token(t, members{"realm_id": "2"})))

	_, err := verify.New(verify.Config{Issuer: acme.URL, Realms: verify.Subdomains("https://example.com"), Audience: audience})
	assert.ErrorContains(t, err, "not both")
}

func TestMadeUpRealmsDoNotPushOutRealOnes(t *testing.T) {
	acme := newRealm(t)
	v := acme.verifier(t, func(c *verify.Config) {
		c.Issuer, c.MaxRealms, c.Realms = "", 10, func(context.Context, verify.Realm) (bool, error) { return true, nil }
	})
	good := acme.token(t, members{"realm_id": "1"})
	for n := range 200 {
		_, status := present(v, good)
		require.Equal(t, http.StatusOK, status)
		_, status = present(v, acme.token(t, members{"realm_id": "1", "iss": fmt.Sprint(acme.URL, "/", n)}))
		require.Equal(t, http.StatusUnauthorized, status, "the host knows no such realm")
	}
	assert.EqualValues(t, 1, acme.keyFetches.Load())
	assert.LessOrEqual(t, verify.CachedRealms(v), 10)
}

func TestSubdomains(t *testing.T) {
	rule := verify.Subdomains("https://id.example.com")
	for realm, expected := range map[verify.Realm]bool{
		{Slug: "acme", Issuer: "https://acme.id.example.com"}:               true,
		{Slug: "acme", Issuer: "https://globex.id.example.com"}:             false,
		{Slug: "acme", Issuer: "http://acme.id.example.com"}:                false,
		{Slug: "acme", Issuer: "https://acme.id.example.com:8443"}:          false,
		{Slug: "acme", Issuer: "https://acme.id.example.com.evil.test"}:     false,
		{Slug: "a.b", Issuer: "https://a.b.id.example.com"}:                 false,
		{Slug: "evil.test/a", Issuer: "https://evil.test/a.id.example.com"}: false,
		{Slug: "system", Issuer: "https://system.id.example.com"}:           false,
		{Slug: "", Issuer: "https://.id.example.com"}:                       false,
	} {
		allowed, err := rule(t.Context(), realm)
		require.NoError(t, err)
		assert.Equal(t, expected, allowed, "%+v", realm)
	}
	_, err := verify.Subdomains("id.example.com")(t.Context(), verify.Realm{})
	assert.ErrorContains(t, err, "must be a URL")
}
