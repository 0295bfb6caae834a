package dpop

import (
	"context"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"encoding/base64"
	"encoding/json"
	"errors"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v3"
	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"
)

const tokenURL = "https://acme.example/connect/token"

func now() time.Time { return time.Unix(1_800_000_000, 0) }

func newChecker() Checker { return Checker{Store: &MemoryStore{Now: now}, Now: now} }

func ecKey(t testing.TB) *ecdsa.PrivateKey {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	require.NoError(t, err)
	return key
}

func thumbprint(t testing.TB, key crypto.Signer) string {
	sum, err := (&jose.JSONWebKey{Key: key.Public()}).Thumbprint(crypto.SHA256)
	require.NoError(t, err)
	return base64.RawURLEncoding.EncodeToString(sum)
}

// draft is a valid proof for POST tokenURL until a test changes it.
type draft struct {
	key    jose.SigningKey
	header map[jose.HeaderKey]any
	claims map[string]any
}

func newDraft(alg jose.SignatureAlgorithm, key crypto.Signer) *draft {
	return &draft{
		key:    jose.SigningKey{Algorithm: alg, Key: key},
		header: map[jose.HeaderKey]any{"typ": "dpop+jwt", "jwk": jose.JSONWebKey{Key: key.Public()}},
		claims: map[string]any{"jti": rand.Text(), "htm": "POST", "htu": tokenURL, "iat": now().Unix()},
	}
}

func (d *draft) sign(t testing.TB) string {
	payload, err := json.Marshal(d.claims)
	require.NoError(t, err)
	return d.signPayload(t, payload)
}

func (d *draft) signPayload(t testing.TB, payload []byte) string {
	signer, err := jose.NewSigner(d.key, &jose.SignerOptions{ExtraHeaders: d.header})
	require.NoError(t, err)
	signed, err := signer.Sign(payload)
	require.NoError(t, err)
	compact, err := signed.CompactSerialize()
	require.NoError(t, err)
	return compact
}

func request(proofs ...string) Request {
	return Request{Header: http.Header{"Dpop": proofs}, Method: "POST", URL: tokenURL}
}

func TestEveryListedAlgorithm(t *testing.T) {
	rsaKey, err := rsa.GenerateKey(rand.Reader, 2048)
	require.NoError(t, err)
	keys := map[string]crypto.Signer{"ES256": ecKey(t), "RS256": rsaKey, "PS256": rsaKey}
	for _, alg := range Algorithms() {
		proof, err := newChecker().Check(t.Context(), request(newDraft(jose.SignatureAlgorithm(alg), keys[alg]).sign(t)))
		require.NoError(t, err, alg)
		assert.Equal(t, thumbprint(t, keys[alg]), proof.Thumbprint)
	}
}

func TestRefusedProofs(t *testing.T) {
	key := ecKey(t)
	weak, err := rsa.GenerateKey(rand.Reader, 1024) //nolint:gosec // It has to be refused.
	require.NoError(t, err)
	for name, tc := range map[string]struct {
		change func(*draft)
		want   string
	}{
		"plain JWT":   {func(d *draft) { d.header["typ"] = "JWT" }, "typ"},
		"no type":     {func(d *draft) { delete(d.header, "typ") }, "typ"},
		"alg none":    {func(d *draft) { d.header["alg"] = "none" }, "its alg is not"},
		"MAC":         {func(d *draft) { d.key = jose.SigningKey{Algorithm: jose.HS256, Key: make([]byte, 32)} }, "its alg is not"},
		"alg for RSA": {func(d *draft) { d.header["alg"] = "RS256" }, "does not suit"},
		"weak key":    {func(d *draft) { *d = *newDraft(jose.RS256, weak) }, "does not suit"},
		"no key":      {func(d *draft) { delete(d.header, "jwk") }, "jwk is missing"},
		"private key": {func(d *draft) { d.header["jwk"] = jose.JSONWebKey{Key: key} }, "well-formed"},
		"other key":   {func(d *draft) { d.key.Key = ecKey(t) }, "signature"},
		"extension":   {func(d *draft) { d.header["crit"] = []string{"b64"} }, "extension"},
		"no jti":      {func(d *draft) { delete(d.claims, "jti") }, "jti"},
		"long jti":    {func(d *draft) { d.claims["jti"] = strings.Repeat("a", 257) }, "jti"},
		"method":      {func(d *draft) { d.claims["htm"] = "post" }, "htm"},
		"URL":         {func(d *draft) { d.claims["htu"] = tokenURL + "s" }, "htu"},
		"no iat":      {func(d *draft) { delete(d.claims, "iat") }, "iat"},
		"old":         {func(d *draft) { d.claims["iat"] = now().Unix() - 61 }, "iat"},
		"early":       {func(d *draft) { d.claims["iat"] = now().Unix() + 61 }, "iat"},
		"absurd iat":  {func(d *draft) { d.claims["iat"] = 1e300 }, "iat"},
		"wrong type":  {func(d *draft) { d.claims["htm"] = 1 }, "malformed"},
		"huge":        {func(d *draft) { d.claims["pad"] = strings.Repeat("a", maxProofBytes) }, "too long"},
	} {
		d, store := newDraft(jose.ES256, key), &MemoryStore{Now: now}
		tc.change(d)
		_, err := Checker{Store: store, Now: now}.Check(t.Context(), request(d.sign(t)))
		require.ErrorIs(t, err, ErrInvalidProof, name)
		assert.ErrorContains(t, err, tc.want, name)
		assert.Empty(t, store.seen, name)
	}
}

func TestHeaderShape(t *testing.T) {
	proof := newDraft(jose.ES256, ecKey(t)).sign(t)
	_, err := newChecker().Check(t.Context(), request())
	require.ErrorIs(t, err, ErrNoProof)
	parsed, err := jose.ParseSigned(proof)
	require.NoError(t, err)
	for _, values := range [][]string{
		{""}, {proof, proof}, {proof + "," + proof}, {proof + "=="}, {proof + "\n"}, {parsed.FullSerialize()},
	} {
		_, err := newChecker().Check(t.Context(), request(values...))
		require.ErrorIs(t, err, ErrInvalidProof)
		assert.NotErrorIs(t, err, ErrNoProof)
	}
}

func TestBinding(t *testing.T) {
	key := ecKey(t)
	// The SHA-256 of "abc".
	const hash = "ungWv48Bz-pBQUDeXa4iI7ADYaOWF3qctBD_YfIAFa0"
	for name, tc := range map[string]struct {
		ath, token, jkt string
		want            error
	}{
		"resource":            {hash, "abc", thumbprint(t, key), nil},
		"refresh":             {"", "", thumbprint(t, key), nil},
		"no ath":              {"", "abc", thumbprint(t, key), ErrInvalidProof},
		"another token":       {hash, "abd", thumbprint(t, key), ErrInvalidProof},
		"another key":         {hash, "abc", thumbprint(t, ecKey(t)), ErrWrongKey},
		"refresh, other key":  {"", "", thumbprint(t, ecKey(t)), ErrWrongKey},
		"token without a key": {hash, "abc", "", ErrWrongKey},
	} {
		d := newDraft(jose.ES256, key)
		d.claims["ath"] = tc.ath
		req := request(d.sign(t))
		req.AccessToken, req.Thumbprint = tc.token, tc.jkt
		_, err := newChecker().Check(t.Context(), req)
		assert.ErrorIs(t, err, tc.want, name)
	}
}

func TestReplayIsRefusedForTheWholeWindow(t *testing.T) {
	at := now().Add(-time.Minute)
	clock := func() time.Time { return at }
	checker := Checker{Store: &MemoryStore{Now: clock}, Now: clock}
	d := newDraft(jose.ES256, ecKey(t))
	_, err := checker.Check(t.Context(), request(d.sign(t)))
	require.NoError(t, err)

	at = now().Add(time.Minute)
	_, err = checker.Check(t.Context(), request(d.sign(t)))
	require.ErrorContains(t, err, "used before", "a new signature over the same jti")

	other := newDraft(jose.ES256, ecKey(t))
	other.claims["jti"] = d.claims["jti"]
	_, err = checker.Check(t.Context(), request(other.sign(t)))
	assert.NoError(t, err, "another key has its own jti values")
}

type brokenStore struct{}

func (brokenStore) Use(context.Context, string, time.Time) (bool, error) {
	return true, errors.New("down")
}

func TestStoreFailureIsNotTheSendersFault(t *testing.T) {
	for _, store := range []ReplayStore{nil, brokenStore{}} {
		_, err := Checker{Store: store, Now: now}.Check(t.Context(), request(newDraft(jose.ES256, ecKey(t)).sign(t)))
		require.Error(t, err)
		assert.NotErrorIs(t, err, ErrInvalidProof)
	}
}

func TestSameTarget(t *testing.T) {
	for _, pair := range [][2]string{
		{"HTTPS://API.example:443/a", "https://api.example/a"}, {"http://a:80", "http://a/"},
		{"https://a/b?x=1#y", "https://a/b?z"}, {"https://a/%7eb%2f", "https://a/~b%2F"},
	} {
		assert.True(t, sameTarget(pair[0], pair[1]), pair)
	}
	for _, pair := range [][2]string{
		{"http://a/", "https://a/"}, {"https://a:80/", "https://a/"}, {"https://a/", "https://b/"},
		{"https://a/B", "https://a/b"}, {"https://a/b/", "https://a/b"}, {"https://a/b%2Fc", "https://a/b/c"},
		{"https://a/|%2Fc", "https://a/|/c"}, {"https://a/x/../b", "https://a/b"}, {"https://u@a/", "https://a/"},
		{"/b", "/b"}, {"", ""},
	} {
		assert.False(t, sameTarget(pair[0], pair[1]), pair)
	}
}
