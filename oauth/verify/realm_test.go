package verify_test

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"strconv"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/stretchr/testify/require"

	"realmgate/oauth/verify"
)

const audience = "ppos:control"

type members map[string]any

// realm stands in for an issuer, so that tests can sign what a real one never would.
type realm struct {
	*httptest.Server
	key                     *ecdsa.PrivateKey
	elapsed                 atomic.Int64
	down                    atomic.Bool
	keyFetches, tokenGrants atomic.Int64

	mu        sync.Mutex
	published []jose.JSONWebKey
}

func newRealm(t testing.TB) *realm {
	r := &realm{key: newKey(t)}
	r.publish(jose.JSONWebKey{Key: r.key.Public(), KeyID: "first"})
	mux := http.NewServeMux()
	mux.HandleFunc("GET /.well-known/jwks.json", func(w http.ResponseWriter, _ *http.Request) {
		r.keyFetches.Add(1)
		r.mu.Lock()
		defer r.mu.Unlock()
		r.reply(w, jose.JSONWebKeySet{Keys: r.published})
	})
	mux.HandleFunc("POST /connect/token", func(w http.ResponseWriter, req *http.Request) {
		if id, secret, _ := req.BasicAuth(); id != "worker" || secret != "a%2Bb" || req.FormValue("resource") != audience {
			http.Error(w, `{"error": "invalid_client"}`, http.StatusUnauthorized)
			return
		}
		r.reply(w, members{"access_token": "own-" + strconv.FormatInt(r.tokenGrants.Add(1), 10), "token_type": "bearer", "expires_in": 900})
	})
	r.Server = httptest.NewServer(mux)
	t.Cleanup(r.Close)
	return r
}

func (r *realm) reply(w http.ResponseWriter, body any) {
	if r.down.Load() {
		w.WriteHeader(http.StatusBadGateway)
		return
	}
	_ = json.NewEncoder(w).Encode(body)
}

func (r *realm) publish(keys ...jose.JSONWebKey) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.published = keys
}

func (r *realm) now() time.Time { return time.Unix(1_800_000_000, r.elapsed.Load()) }

func (r *realm) advance(d time.Duration) { r.elapsed.Add(int64(d)) }

func (r *realm) verifier(t testing.TB, edits ...func(*verify.Config)) *verify.Verifier {
	config := verify.Config{Issuer: r.URL, Audience: audience, Now: r.now}
	for _, edit := range edits {
		edit(&config)
	}
	v, err := verify.New(config)
	require.NoError(t, err)
	return v
}

// claims returns those of a good token, after changes in which nil deletes.
func (r *realm) claims(changes members) members {
	claims := members{
		"iss": r.URL, "sub": "sam", "aud": []string{audience}, "iat": r.now().Unix(), "exp": r.now().Unix() + 900,
		"client_id": "worker", "scope": "jobs:read jobs:list", "tenantId": "acme",
	}
	for name, value := range changes {
		if claims[name] = value; value == nil {
			delete(claims, name)
		}
	}
	return claims
}

func (r *realm) token(t testing.TB, changes members) string {
	return sign(t, jose.ES256, r.key, members{"typ": "at+jwt", "kid": "first"}, r.claims(changes))
}

func (r *realm) proof(t testing.TB, key *ecdsa.PrivateKey, url, token string) string {
	hash := sha256.Sum256([]byte(token))
	return sign(t, jose.ES256, key, members{"typ": "dpop+jwt", "jwk": jose.JSONWebKey{Key: key.Public()}},
		members{"jti": rand.Text(), "htm": "GET", "htu": url, "iat": r.now().Unix(), "ath": base64.RawURLEncoding.EncodeToString(hash[:])})
}

func newKey(t testing.TB) *ecdsa.PrivateKey {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	require.NoError(t, err)
	return key
}

func thumbprint(t testing.TB, key *ecdsa.PrivateKey) string {
	sum, err := (&jose.JSONWebKey{Key: key.Public()}).Thumbprint(crypto.SHA256)
	require.NoError(t, err)
	return base64.RawURLEncoding.EncodeToString(sum)
}

func sign(t testing.TB, alg jose.SignatureAlgorithm, key any, header, claims members) string {
	payload, err := json.Marshal(claims)
	require.NoError(t, err)
	return signBytes(t, alg, key, header, payload)
}

func signBytes(t testing.TB, alg jose.SignatureAlgorithm, key any, header members, payload []byte) string {
	var options jose.SignerOptions
	for name, value := range header {
		options.WithHeader(jose.HeaderKey(name), value)
	}
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: alg, Key: key}, &options)
	require.NoError(t, err)
	signed, err := signer.Sign(payload)
	require.NoError(t, err)
	token, err := signed.CompactSerialize()
	require.NoError(t, err)
	return token
}

// get sends a request with pairs of header names and values to a handler.
func get(handler http.Handler, headers ...string) *httptest.ResponseRecorder {
	req := httptest.NewRequest(http.MethodGet, "http://jobs.example/jobs?page=2", nil)
	for i := 0; i < len(headers); i += 2 {
		req.Header.Add(headers[i], headers[i+1])
	}
	answer := httptest.NewRecorder()
	handler.ServeHTTP(answer, req)
	return answer
}

func greet(w http.ResponseWriter, r *http.Request) {
	claims, _ := verify.ClaimsFrom(r.Context())
	_, _ = w.Write([]byte(claims.Subject + "@" + claims.TenantID))
}

func guarded(v *verify.Verifier, scopes ...string) http.Handler {
	return v.Require(scopes...)(http.HandlerFunc(greet))
}
