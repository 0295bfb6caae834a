package keys

import (
	"context"
	"crypto"
	"crypto/ecdsa"
	"crypto/rsa"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"errors"
	"math/big"
	"strings"

	"realmgate/tenancy"
)

// ErrInvalid means that a token is not a JWT of the expected type signed by one
// of the realm's keys. Any other error from verifying is the server's.
var ErrInvalid = errors.New("the token was not signed by this realm for this use")

// Verified is a JWT whose signature and type hold. Its claims, the issuer and
// the expiry among them, are still the caller's to check.
type Verified struct {
	Header  Header
	Payload []byte
}

// Verify checks a JWT's typ, and its signature against the published key that
// its kid names. A token has one valid spelling in base64, but an ES256
// signature has two forms, so identify a token by its jti and not by its text.
func (s *Service) Verify(ctx context.Context, token, typ string) (Verified, error) {
	return s.verify(ctx, token, typ, false)
}

// VerifyHint is Verify that also accepts keys which are no longer published,
// though never revoked ones. It is for tokens that grant nothing, such as an
// id_token_hint.
func (s *Service) VerifyHint(ctx context.Context, token, typ string) (Verified, error) {
	return s.verify(ctx, token, typ, true)
}

// Trusts reports whether Verify still accepts a key. It lets a caller that has
// cached a verified token notice a revocation.
func (s *Service) Trusts(ctx context.Context, keyID string) (bool, error) {
	r, err := s.ring.Get(ctx)
	if err != nil {
		return false, err
	}
	key := r.byID[keyID]
	return key != nil && key.published(tenancy.Now(ctx)), nil
}

func (s *Service) verify(ctx context.Context, token, typ string, unpublished bool) (Verified, error) {
	verified, signature, ok := decode(token)
	if !ok || verified.Header.Type != typ {
		return Verified{}, ErrInvalid
	}
	r, err := s.ring.Get(ctx)
	if err != nil {
		return Verified{}, err
	}
	key := r.byID[verified.Header.KeyID]
	if key == nil || key.Algorithm != verified.Header.Algorithm || (!unpublished && !key.published(tenancy.Now(ctx))) {
		return Verified{}, ErrInvalid
	}
	public, err := key.public()
	if err != nil {
		return Verified{}, err
	}
	digest := sha256.Sum256([]byte(token[:strings.LastIndexByte(token, '.')]))
	if !signedBy(public, digest[:], signature) {
		return Verified{}, ErrInvalid
	}
	return verified, nil
}

func decode(token string) (unverified Verified, signature []byte, ok bool) {
	parts := strings.SplitN(token, ".", 4)
	// The base64 decoder would skip line breaks.
	if len(parts) != 3 || strings.ContainsAny(parts[2], "\r\n") {
		return Verified{}, nil, false
	}
	var decoded [3][]byte
	for i, part := range parts {
		var err error
		if decoded[i], err = base64.RawURLEncoding.Strict().DecodeString(part); err != nil {
			return Verified{}, nil, false
		}
	}
	unverified.Payload = decoded[1]
	err := json.Unmarshal(decoded[0], &unverified.Header)
	return unverified, decoded[2], err == nil
}

func signedBy(public crypto.PublicKey, digest, signature []byte) bool {
	switch key := public.(type) {
	case *rsa.PublicKey:
		return rsa.VerifyPKCS1v15(key, crypto.SHA256, digest, signature) == nil
	case *ecdsa.PublicKey:
		return len(signature) == 2*scalarSize &&
			ecdsa.Verify(key, digest, new(big.Int).SetBytes(signature[:scalarSize]), new(big.Int).SetBytes(signature[scalarSize:]))
	}
	return false
}
