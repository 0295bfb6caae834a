// Package keys holds a realm's signing keys, and signs and verifies its JWTs.
//
// Each algorithm has one active key, which signs, and one next key, which is
// only published. Rotation makes the next key active and retires the old one. A
// retired key loses its private half, stays published until its tokens have
// expired, and is then remembered for logout hints alone. Revocation deletes a
// key outright.
//
// A new realm starts with active keys only, which keeps its creation to one RSA
// key. The next keys are made when the key set is first read, so no copy of the
// set ever lacks them.
package keys

import (
	"context"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"time"

	"github.com/go-jose/go-jose/v4"

	"realmgate/tenancy"
)

// Algorithm is a JWS signature algorithm.
type Algorithm string

// The algorithms that every realm has a key for.
const (
	RS256 Algorithm = "RS256"
	ES256 Algorithm = "ES256"
)

// Algorithms lists the algorithms, the default first.
func Algorithms() []Algorithm { return []Algorithm{RS256, ES256} }

// State is a key's place in the rotation.
type State string

// The states, in the order in which a key passes them.
const (
	Next    State = "next"
	Active  State = "active"
	Retired State = "retired"
)

const (
	// MaxTokenLifetime is the longest that anything signed here may be valid for.
	MaxTokenLifetime = 24 * time.Hour
	// publishedFor adds an hour for clock skew and for nodes that hear of a rotation late.
	publishedFor = MaxTokenLifetime + time.Hour
	// rememberedFor is how long a retired key can still vouch for a logout hint.
	rememberedFor = 366 * 24 * time.Hour

	rsaBits = 2048
)

// signingKey is a row. Its ID is the RFC 7638 thumbprint, and serves as kid.
type signingKey struct {
	ID          string
	Algorithm   Algorithm
	State       State
	PublicKey   []byte // PKIX
	PrivateKey  []byte // sealed PKCS #8
	KMSKey      string `gorm:"column:kms_key"`
	CreatedAt   time.Time
	ActivatedAt *time.Time
	RetiredAt   *time.Time
}

func (k *signingKey) purpose() string { return "signing-key:" + k.ID }

func (k *signingKey) inKMS() bool { return k != nil && k.KMSKey != "" }

func (k *signingKey) published(now time.Time) bool {
	return k.RetiredAt == nil || now.Before(k.RetiredAt.Add(publishedFor))
}

// generate is slow for RSA. Call it outside transactions.
func (s *Service) generate(ctx context.Context, alg Algorithm) (crypto.Signer, error) {
	if alg == ES256 {
		return ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	}
	turn, err := tenancy.KeyTurn(ctx)
	if err != nil {
		return nil, err
	}
	defer turn.Leave()
	return s.newRSAKey()
}

// NewRSAKey generates a key for RS256.
func NewRSAKey() (*rsa.PrivateKey, error) { return rsa.GenerateKey(rand.Reader, rsaBits) }

func newRow(ctx context.Context, alg Algorithm, public crypto.PublicKey) (*signingKey, error) {
	thumbprint, err := (&jose.JSONWebKey{Key: public}).Thumbprint(crypto.SHA256)
	if err != nil {
		return nil, err
	}
	encoded, err := x509.MarshalPKIXPublicKey(public)
	return &signingKey{
		ID: base64.RawURLEncoding.EncodeToString(thumbprint), Algorithm: alg, State: Next,
		PublicKey: encoded, CreatedAt: tenancy.Now(ctx),
	}, err
}

// sealedRow returns a next key for the context's realm that is not yet stored.
func sealedRow(ctx context.Context, alg Algorithm, private crypto.Signer) (*signingKey, error) {
	realmKey, err := tenancy.Key(ctx)
	if err != nil {
		return nil, err
	}
	encoded, err := x509.MarshalPKCS8PrivateKey(private)
	if err != nil {
		return nil, err
	}
	row, err := newRow(ctx, alg, private.Public())
	if err != nil {
		return nil, err
	}
	row.PrivateKey = realmKey.Seal(row.purpose(), encoded)
	return row, nil
}

func (s *Service) generateRow(ctx context.Context, alg Algorithm) (*signingKey, error) {
	private, err := s.generate(ctx, alg)
	if err != nil {
		return nil, err
	}
	return sealedRow(ctx, alg, private)
}
