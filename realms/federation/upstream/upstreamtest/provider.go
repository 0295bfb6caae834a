// Package upstreamtest runs OpenID Connect providers on loopback: one that
// misbehaves on demand, and the independent oidc-provider from npm.
package upstreamtest

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/json"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/stretchr/testify/require"
	"golang.org/x/oauth2"
)

// The client that both providers know. Its secret needs encoding in a header.
const (
	ClientID     = "realmgate"
	ClientSecret = "s3cret+with/odd:characters-0123456789"
)

// The paths of a Provider.
const (
	Discovery = "/.well-known/openid-configuration"
	Keys      = "/keys"
	Authorize = "/authorize"
	Token     = "/token"
	UserInfo  = "/userinfo"
	Logout    = "/logout"
)

// Fields are laid over a JSON object. A nil value removes the field.
type Fields map[string]any

func (f Fields) with(changes Fields) Fields {
	maps.Copy(f, changes)
	maps.DeleteFunc(f, func(_ string, value any) bool { return value == nil })
	return f
}

// Script says how a Provider departs from signing "sam" in at once and correctly.
type Script struct {
	Metadata, Header, Claims, UserInfo Fields
	// SignWith replaces the published key as the signer.
	SignWith *jose.SigningKey
	// Tamper changes the ID token after it is signed.
	Tamper func(token string) string
	// SecretInBodyOnly refuses client_secret_basic, though the metadata doesn't say so.
	SecretInBodyOnly bool
	// Handlers replace endpoints, by path.
	Handlers map[string]http.HandlerFunc
}

// Provider is a provider without a login page.
type Provider struct {
	URL string
	// Now is its clock. Set it before the first request.
	Now func() time.Time

	t      testing.TB
	mu     sync.Mutex
	script Script
	key    jose.JSONWebKey
	grants map[string]url.Values
	seen   map[string][]url.Values
}

// New starts a provider that closes when the test ends.
func New(t testing.TB) *Provider {
	p := &Provider{Now: time.Now, t: t, grants: map[string]url.Values{}, seen: map[string][]url.Values{}}
	p.Rotate()
	server := httptest.NewServer(http.HandlerFunc(p.serve))
	t.Cleanup(func() {
		server.CloseClientConnections()
		server.Close()
	})
	p.URL = server.URL
	return p
}

// NewKey returns a signing key with a random ID.
func NewKey() jose.JSONWebKey {
	key, _ := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	return jose.JSONWebKey{Key: key, KeyID: rand.Text(), Algorithm: string(jose.ES256), Use: "sig"}
}

// Stall is a handler that answers nothing until the caller gives up.
func Stall(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() }

// Answer returns a handler with a fixed answer.
func Answer(status int, body string) http.HandlerFunc {
	return func(w http.ResponseWriter, _ *http.Request) {
		w.WriteHeader(status)
		_, _ = w.Write([]byte(body))
	}
}

// Play replaces the script.
func (p *Provider) Play(script Script) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.script = script
}

// Rotate replaces the signing key, and withdraws the old one.
func (p *Provider) Rotate() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.key = NewKey()
}

// Seen returns the parameters of each request to a path so far.
func (p *Provider) Seen(path string) []url.Values {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.seen[path]
}

// IDToken returns a token as the script has it, without a nonce.
func (p *Provider) IDToken() string {
	p.mu.Lock()
	defer p.mu.Unlock()
	return p.sign("")
}

// Approve is a browser's visit to an authorization URL. It returns the address
// that the browser is sent back to.
func (p *Provider) Approve(t testing.TB, authorizeURL string) *url.URL {
	t.Helper()
	require.True(t, strings.HasPrefix(authorizeURL, p.URL+Authorize+"?"), "not this provider's page: %q", authorizeURL)
	response := httptest.NewRecorder()
	p.serve(response, httptest.NewRequest(http.MethodGet, authorizeURL, nil))
	back, err := url.Parse(response.Header().Get("Location"))
	require.NoError(t, err)
	return back
}

func (p *Provider) serve(w http.ResponseWriter, r *http.Request) {
	_ = r.ParseForm()
	p.mu.Lock()
	p.seen[r.URL.Path] = append(p.seen[r.URL.Path], r.Form)
	if handler := p.script.Handlers[r.URL.Path]; handler != nil {
		p.mu.Unlock()
		handler(w, r)
		return
	}
	defer p.mu.Unlock()
	reply := json.NewEncoder(w)
	switch r.URL.Path {
	case Discovery:
		_ = reply.Encode(Fields{
			"issuer": p.URL, "authorization_endpoint": p.URL + Authorize, "token_endpoint": p.URL + Token, "jwks_uri": p.URL + Keys,
			"userinfo_endpoint": p.URL + UserInfo, "end_session_endpoint": p.URL + Logout,
			"authorization_response_iss_parameter_supported": true,
		}.with(p.script.Metadata))
	case Keys:
		_ = reply.Encode(Fields{"keys": []any{Fields{"kty": "of-the-future"}, p.key.Public()}})
	case Authorize:
		code := rand.Text()
		p.grants[code] = r.Form
		http.Redirect(w, r, r.FormValue("redirect_uri")+"?"+url.Values{"code": {code}, "state": {r.FormValue("state")}, "iss": {p.URL}}.Encode(), http.StatusFound)
	case Token:
		status, body := p.redeem(r)
		w.WriteHeader(status)
		_ = reply.Encode(body)
	case UserInfo:
		_ = reply.Encode(Fields{"sub": p.claims("")["sub"]}.with(p.script.UserInfo))
	case Logout:
		http.Redirect(w, r, r.FormValue("post_logout_redirect_uri"), http.StatusFound)
	default:
		http.NotFound(w, r)
	}
}

func (p *Provider) redeem(r *http.Request) (int, Fields) {
	id, secret, basic := r.BasicAuth()
	if secret, _ = url.QueryUnescape(secret); !basic {
		id, secret = r.PostFormValue("client_id"), r.PostFormValue("client_secret")
	}
	if id != ClientID || secret != ClientSecret || (basic && p.script.SecretInBodyOnly) {
		return http.StatusUnauthorized, Fields{"error": "invalid_client"}
	}
	grant := p.grants[r.FormValue("code")]
	delete(p.grants, r.FormValue("code"))
	if grant.Get("code_challenge_method") != "S256" || grant.Get("redirect_uri") != r.FormValue("redirect_uri") ||
		grant.Get("code_challenge") != oauth2.S256ChallengeFromVerifier(r.FormValue("code_verifier")) {
		return http.StatusBadRequest, Fields{"error": "invalid_grant", "error_description": "provider internals"}
	}
	return http.StatusOK, Fields{"id_token": p.sign(grant.Get("nonce")), "access_token": rand.Text(), "token_type": "Bearer"}
}

func (p *Provider) claims(nonce string) Fields {
	now := p.Now()
	return Fields{"iss": p.URL, "sub": "sam", "aud": ClientID, "iat": now.Unix(), "exp": now.Add(time.Hour).Unix(), "nonce": nonce}.with(p.script.Claims)
}

func (p *Provider) sign(nonce string) string {
	key, options := jose.SigningKey{Algorithm: jose.ES256, Key: p.key.Key}, &jose.SignerOptions{}
	if p.script.SignWith != nil {
		key = *p.script.SignWith
	}
	for name, value := range (Fields{"typ": "JWT", "kid": p.key.KeyID}).with(p.script.Header) {
		options.WithHeader(jose.HeaderKey(name), value)
	}
	signer, err := jose.NewSigner(key, options)
	require.NoError(p.t, err)
	payload, err := json.Marshal(p.claims(nonce))
	require.NoError(p.t, err)
	signed, err := signer.Sign(payload)
	require.NoError(p.t, err)
	token, err := signed.CompactSerialize()
	require.NoError(p.t, err)
	if p.script.Tamper != nil {
		return p.script.Tamper(token)
	}
	return token
}
