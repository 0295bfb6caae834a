package keys

import (
	"context"
	"crypto"
	"crypto/rand"
	"crypto/sha256"
	"encoding/asn1"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"math/big"

	"realmgate/internal/problem"
	"realmgate/tenancy"
)

// scalarSize is the length of each of the two numbers in an ES256 signature.
const scalarSize = 32

var errNoKMS = errors.New("the key is held in a KMS, and none is set up")

// Header is the protected header of a JWT that was signed here.
type Header struct {
	Algorithm Algorithm `json:"alg"`
	KeyID     string    `json:"kid"`
	Type      string    `json:"typ"`
}

// Sign returns a JWT of the given typ, signed by the algorithm's active key.
// The claims are marshalled as JSON, and must not be valid for longer than
// MaxTokenLifetime. A key in a KMS costs a network call.
func (s *Service) Sign(ctx context.Context, alg Algorithm, typ string, claims any) (string, error) {
	payload, err := json.Marshal(claims)
	if err != nil {
		return "", err
	}
	return s.SignPayload(ctx, alg, typ, payload)
}

// SignPayload is Sign for claims that are JSON already.
func (s *Service) SignPayload(ctx context.Context, alg Algorithm, typ string, payload []byte) (string, error) {
	r, err := s.ring.Get(ctx)
	if err != nil {
		return "", err
	}
	key := r.active[alg]
	if key == nil {
		return "", fmt.Errorf("the realm has no active %q key", alg)
	}
	header, err := json.Marshal(Header{Algorithm: alg, KeyID: key.ID, Type: typ})
	if err != nil {
		return "", err
	}
	encoding := base64.RawURLEncoding
	token := make([]byte, 0, encoding.EncodedLen(len(header)+len(payload)+rsaBits/8)+8)
	token = encoding.AppendEncode(append(encoding.AppendEncode(token, header), '.'), payload)
	digest := sha256.Sum256(token)
	signature, err := s.signDigest(ctx, key, digest[:])
	if err != nil {
		return "", err
	}
	return string(encoding.AppendEncode(append(token, '.'), signature)), nil
}

func (s *Service) signDigest(ctx context.Context, key *parsedKey, digest []byte) ([]byte, error) {
	if key.inKMS() {
		return s.signInKMS(ctx, key.signingKey, digest)
	}
	private, err := key.private()
	if err != nil {
		return nil, err
	}
	turn, err := tenancy.SigningTurn(ctx)
	if err != nil {
		return nil, err
	}
	defer turn.Leave()
	signature, err := private.Sign(rand.Reader, digest, crypto.SHA256)
	if err != nil {
		return nil, err
	}
	return inJWSForm(key.Algorithm, signature)
}

func (s *Service) signInKMS(ctx context.Context, key *signingKey, digest []byte) ([]byte, error) {
	if s.kms == nil {
		return nil, problem.Unavailable(errNoKMS)
	}
	signature, err := s.kms.Sign(ctx, key.KMSKey, key.Algorithm, digest)
	if err != nil {
		return nil, problem.Unavailable(fmt.Errorf("sign with %s: %w", key.KMSKey, err))
	}
	return inJWSForm(key.Algorithm, signature)
}

// inJWSForm turns an ASN.1 ECDSA signature into the two fixed-width numbers of
// RFC 7518, section 3.4.
func inJWSForm(alg Algorithm, signature []byte) ([]byte, error) {
	if alg != ES256 {
		return signature, nil
	}
	var pair struct{ R, S *big.Int }
	if _, err := asn1.Unmarshal(signature, &pair); err != nil {
		return nil, fmt.Errorf("read an ECDSA signature: %w", err)
	}
	if max(pair.R.BitLen(), pair.S.BitLen()) > 8*scalarSize {
		return nil, errors.New("the ECDSA signature is not on P-256")
	}
	fixed := make([]byte, 2*scalarSize)
	pair.R.FillBytes(fixed[:scalarSize])
	pair.S.FillBytes(fixed[scalarSize:])
	return fixed, nil
}
