// Package jws narrows go-jose to the one shape that access tokens and DPoP
// proofs may have: compact, with a known type and algorithm and no extensions.
package jws

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rsa"
	"encoding/base64"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/go-jose/go-jose/v3"
	"github.com/go-jose/go-jose/v3/json"
)

const (
	minRSABits = 2048
	// The sender of a proof picks its key, and so what verifying it costs.
	maxRSABits = 4096
)

var errMalformed = errors.New("it is not a well-formed signed JWT")

// Token is a parsed JWT whose signature has not been checked.
type Token struct {
	Header  jose.Header
	Payload []byte
	signed  *jose.JSONWebSignature
}

// Parse reads a JWT of type typ, signed with one of algs. Its errors repeat
// nothing of the input.
func Parse(raw, typ string, algs []string) (*Token, error) { return parse(raw, typ, algs, false) }

// ParseAccessToken is Parse for at+jwt. It also takes the type JWT with the claim
// typ: Bearer, which an ID token never has.
func ParseAccessToken(raw string, algs []string) (*Token, error) {
	return parse(raw, "at+jwt", algs, true)
}

func isBearer(payload []byte) bool {
	var claims struct {
		Type string `json:"typ"`
	}
	return Unmarshal(payload, &claims) == nil && claims.Type == "Bearer"
}

func parse(raw, typ string, algs []string, orBearer bool) (*Token, error) {
	if !canonical(raw) {
		return nil, errMalformed
	}
	signed, err := jose.ParseSigned(raw)
	if err != nil {
		return nil, errMalformed
	}
	header := signed.Signatures[0].Protected
	got, _ := header.ExtraHeaders[jose.HeaderType].(string)
	plain := orBearer && got == "JWT" && isBearer(signed.UnsafePayloadWithoutVerification())
	if !plain && strings.TrimPrefix(strings.ToLower(got), "application/") != typ {
		return nil, fmt.Errorf("its typ is not %s", typ)
	}
	if !slices.Contains(algs, header.Algorithm) {
		return nil, fmt.Errorf("its alg is not one of %s", strings.Join(algs, ", "))
	}
	if header.ExtraHeaders["crit"] != nil || header.ExtraHeaders["b64"] != nil {
		return nil, errors.New("it uses a JWS extension")
	}
	return &Token{Header: header, Payload: signed.UnsafePayloadWithoutVerification(), signed: signed}, nil
}

// canonical rules out what go-jose forgives: JSON serialization, white space,
// padding and stray trailing bits.
func canonical(raw string) bool {
	if strings.Count(raw, ".") != 2 || strings.ContainsAny(raw, "\r\n") {
		return false
	}
	for part := range strings.SplitSeq(raw, ".") {
		if _, err := base64.RawURLEncoding.Strict().DecodeString(part); err != nil {
			return false
		}
	}
	return true
}

// Verify checks that key is a sound public key for the token's algorithm, and
// that it made the signature.
func (t *Token) Verify(key *jose.JSONWebKey) error {
	if !suits(key, t.Header.Algorithm) {
		return errors.New("its key does not suit its alg")
	}
	if _, err := t.signed.Verify(key.Key); err != nil {
		return errors.New("its signature is wrong")
	}
	return nil
}

func suits(key *jose.JSONWebKey, alg string) bool {
	if key.Algorithm != "" && key.Algorithm != alg {
		return false
	}
	switch public := key.Key.(type) {
	case *rsa.PublicKey:
		bits := public.N.BitLen()
		return (alg == "RS256" || alg == "PS256") && bits >= minRSABits && bits <= maxRSABits
	case *ecdsa.PublicKey:
		return alg == "ES256" && public.Curve == elliptic.P256()
	default:
		return false
	}
}

// Unmarshal decodes claims. Unlike encoding/json it matches names exactly and
// refuses duplicates, so a custom claim "Scope" cannot stand in for "scope".
func Unmarshal(payload []byte, into any) error {
	return json.Unmarshal(payload, into)
}
