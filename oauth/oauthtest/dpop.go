package oauthtest

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
	"github.com/stretchr/testify/require"

	"realmgate/cmd/realmgate/server/servertest"
)

// ProofKey is a client's DPoP key.
type ProofKey struct {
	Thumbprint string

	t      testing.TB
	signer jose.Signer
}

// NewProofKey returns a new ES256 key.
func NewProofKey(t testing.TB) *ProofKey {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	require.NoError(t, err)
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.ES256, Key: key}, (&jose.SignerOptions{EmbedJWK: true}).WithType("dpop+jwt"))
	require.NoError(t, err)
	sum, err := (&jose.JSONWebKey{Key: key.Public()}).Thumbprint(crypto.SHA256)
	require.NoError(t, err)
	return &ProofKey{Thumbprint: base64.RawURLEncoding.EncodeToString(sum), t: t, signer: signer}
}

// Proof returns a fresh proof. The access token is "" at the token endpoint.
func (k *ProofKey) Proof(method, url, accessToken string) string {
	claims := map[string]any{"jti": rand.Text(), "htm": method, "htu": url, "iat": time.Now().Unix()}
	if accessToken != "" {
		hash := sha256.Sum256([]byte(accessToken))
		claims["ath"] = base64.RawURLEncoding.EncodeToString(hash[:])
	}
	proof, err := jwt.Signed(k.signer).Claims(claims).Serialize()
	require.NoError(k.t, err)
	return proof
}

// Present returns a client for one request with a bound token.
func (k *ProofKey) Present(c *servertest.Client, method, path, accessToken string) *servertest.Client {
	return c.WithHeader("Authorization", "DPoP "+accessToken).WithHeader("DPoP", k.Proof(method, c.Origin+path, accessToken))
}

// Proving returns the app with a proof for one call to an endpoint under /connect.
func (a *App) Proving(key *ProofKey, endpoint string) *App {
	proving := *a
	proving.HTTP = a.HTTP.WithHeader("DPoP", key.Proof("POST", a.HTTP.Origin+"/connect/"+endpoint, ""))
	return &proving
}
