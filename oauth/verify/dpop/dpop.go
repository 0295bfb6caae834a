// Package dpop checks RFC 9449 proofs of possession, for token endpoints and
// for resources. A service that uses package verify needs it only to share a
// ReplayStore between instances.
//
// Server-provided nonces are not used: a proof is limited by its iat and can
// be presented once.
package dpop

import (
	"context"
	"crypto"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"fmt"
	"net/http"
	"time"

	"github.com/go-jose/go-jose/v3/jwt"

	"realmgate/oauth/verify/internal/jws"
)

const (
	defaultWindow = time.Minute
	// storeMargin keeps a proof on record past its window, in case the store's
	// clock runs ahead of a checker's.
	storeMargin = 30 * time.Second

	maxProofBytes = 8 << 10
	maxIDBytes    = 256
)

var (
	// ErrInvalidProof marks every fault of the sender: the OAuth error
	// invalid_dpop_proof. The text of such an error repeats nothing of the
	// proof and is fit for an error_description.
	ErrInvalidProof = errors.New("the DPoP proof is refused")
	// ErrNoProof is the ErrInvalidProof for a request without a DPoP header.
	ErrNoProof = fmt.Errorf("%w: the DPoP header is missing", ErrInvalidProof)
	// ErrWrongKey is the ErrInvalidProof for a proof made with another key
	// than Request.Thumbprint.
	ErrWrongKey = fmt.Errorf("%w: the token is bound to another key", ErrInvalidProof)
)

// Algorithms lists the accepted signature algorithms, for discovery documents
// and challenges. RSA keys must have 2048 to 4096 bits.
func Algorithms() []string { return []string{"ES256", "RS256", "PS256"} }

// Request is what a proof has to match.
type Request struct {
	// Header holds the request's headers, with exactly one DPoP among them.
	Header http.Header
	// Method is the HTTP method that the client used.
	Method string
	// URL is the absolute URL that the client called. Its query is ignored.
	URL string
	// AccessToken is the token sent to a resource; the proof must carry its
	// hash. Leave it empty at a token endpoint.
	AccessToken string
	// Thumbprint is the key that the access token, refresh token or code is
	// bound to. Empty accepts any key, but only when AccessToken is empty too.
	Thumbprint string
}

// Proof describes an accepted proof.
type Proof struct {
	// Thumbprint is the RFC 7638 SHA-256 thumbprint of the proof's key, in
	// base64url: the value of cnf.jkt and dpop_jkt.
	Thumbprint string
}

// Checker checks proofs. It holds no state of its own.
type Checker struct {
	// Store records the proofs that were accepted. It is required.
	Store ReplayStore
	// Window is how far iat may lie from now, either way. Default: one minute.
	Window time.Duration
	// Now is the clock. Default: time.Now.
	Now func() time.Time
}

type claims struct {
	ID        string           `json:"jti"`
	Method    string           `json:"htm"`
	URL       string           `json:"htu"`
	IssuedAt  *jwt.NumericDate `json:"iat"`
	TokenHash string           `json:"ath"`
}

// Check accepts the request's proof and uses it up. The store is written only
// when all else is in order. An error that is not an ErrInvalidProof is a
// failure of the server, and should be answered with 503.
func (c Checker) Check(ctx context.Context, req Request) (Proof, error) {
	if c.Store == nil {
		return Proof{}, errors.New("dpop: Checker.Store is required")
	}
	if c.Window <= 0 {
		c.Window = defaultWindow
	}
	if c.Now == nil {
		c.Now = time.Now
	}
	token, body, err := parse(req.Header)
	if err != nil {
		return Proof{}, err
	}
	if err := c.match(body, req); err != nil {
		return Proof{}, err
	}
	thumbprint, err := signer(token)
	if err != nil {
		return Proof{}, err
	}
	if (req.Thumbprint != "" || req.AccessToken != "") && req.Thumbprint != thumbprint {
		return Proof{}, ErrWrongKey
	}
	// The key is part of the ID, so nobody can use up another client's jti.
	first, err := c.Store.Use(ctx, digest(thumbprint+body.ID), body.IssuedAt.Time().Add(c.Window+storeMargin))
	if err != nil {
		return Proof{}, fmt.Errorf("dpop: recording the proof: %w", err)
	}
	if !first {
		return Proof{}, invalid("it has been used before")
	}
	return Proof{Thumbprint: thumbprint}, nil
}

func parse(header http.Header) (*jws.Token, claims, error) {
	values := header.Values("DPoP")
	switch {
	case len(values) == 0:
		return nil, claims{}, ErrNoProof
	case len(values) > 1:
		return nil, claims{}, invalid("there is more than one DPoP header")
	case len(values[0]) > maxProofBytes:
		return nil, claims{}, invalid("it is too long")
	}
	token, err := jws.Parse(values[0], "dpop+jwt", Algorithms())
	if err != nil {
		return nil, claims{}, invalid(err.Error())
	}
	var body claims
	if err := jws.Unmarshal(token.Payload, &body); err != nil {
		return nil, claims{}, invalid("its claims are malformed")
	}
	return token, body, nil
}

func (c Checker) match(body claims, req Request) error {
	switch {
	case body.ID == "" || len(body.ID) > maxIDBytes:
		return invalid("its jti is missing or too long")
	case body.Method == "" || body.Method != req.Method:
		return invalid("its htm is not the method of this request")
	case !sameTarget(body.URL, req.URL):
		return invalid("its htu is not the URL of this request")
	case body.IssuedAt == nil || c.Now().Sub(body.IssuedAt.Time()).Abs() > c.Window:
		return invalid("its iat is missing or too far from the current time")
	case req.AccessToken != "" && body.TokenHash != digest(req.AccessToken):
		return invalid("its ath is not the hash of the access token")
	}
	return nil
}

// signer verifies the proof with its own key, and returns that key's thumbprint.
func signer(token *jws.Token) (string, error) {
	key := token.Header.JSONWebKey
	if key == nil {
		return "", invalid("its jwk is missing")
	}
	if err := token.Verify(key); err != nil {
		return "", invalid(err.Error())
	}
	sum, err := key.Thumbprint(crypto.SHA256)
	if err != nil {
		return "", invalid("its jwk is malformed")
	}
	return base64.RawURLEncoding.EncodeToString(sum), nil
}

func digest(s string) string {
	sum := sha256.Sum256([]byte(s))
	return base64.RawURLEncoding.EncodeToString(sum[:])
}

func invalid(reason string) error { return fmt.Errorf("%w: %s", ErrInvalidProof, reason) }
