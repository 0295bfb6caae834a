// Package dpop binds a realm's tokens to their holders' keys (RFC 9449), at the
// token endpoint and wherever the realm itself accepts an access token. Used
// proofs are kept in the realm's database, so one can't be replayed on another node.
package dpop

import (
	"context"
	"errors"
	"net/http"
	"strings"
	"time"

	"realmgate/oauth"
	"realmgate/oauth/access"
	"realmgate/oauth/grants"
	proof "realmgate/oauth/verify/dpop"
	"realmgate/tenancy"
)

// Call is the request that a client made, which its proof must describe.
type Call struct {
	Method, URL string
	Header      http.Header
}

// Direct describes a request that the client sent to the realm itself.
func Direct(r *http.Request) Call {
	return Call{Method: r.Method, URL: tenancy.Issuer(r.Context()) + r.URL.EscapedPath(), Header: r.Header}
}

// Enable turns DPoP on at a provider.
func Enable(p *oauth.Provider) {
	p.Proofs = proofs{}
	p.Advertise(func(_ context.Context, m *oauth.Metadata) error {
		m.DPoPAlgs = proof.Algorithms()
		return nil
	})
}

// CheckHolder refuses a bound token that comes without a fresh proof by its key,
// and an unbound one that comes with the DPoP scheme. A refusal is an *oauth.Error.
func CheckHolder(ctx context.Context, call Call, scheme, presented string, token *access.Token) error {
	want, jkt := "Bearer", token.Confirmation.JKT
	if jkt != "" {
		want = "DPoP"
	}
	if !strings.EqualFold(scheme, want) {
		return oauth.Refuse("invalid_token", "This access token must be sent with the %s scheme.", want)
	}
	if jkt == "" {
		return nil
	}
	_, err := check(ctx, call, presented, jkt)
	return err
}

type proofs struct{}

func (proofs) Verify(r *http.Request, accessToken, boundTo string) (string, error) {
	return check(r.Context(), Direct(r), accessToken, boundTo)
}

func check(ctx context.Context, call Call, accessToken, boundTo string) (jkt string, err error) {
	checker := proof.Checker{Store: usedProofs{}, Now: func() time.Time { return tenancy.Now(ctx) }}
	accepted, err := checker.Check(ctx, proof.Request{
		Header: call.Header, Method: call.Method, URL: call.URL, AccessToken: accessToken, Thumbprint: boundTo,
	})
	switch {
	case errors.Is(err, proof.ErrWrongKey):
		return "", oauth.Refuse("invalid_token", "The DPoP proof is not by the key that the access token is bound to.")
	case errors.Is(err, proof.ErrInvalidProof):
		return "", oauth.Refuse("invalid_dpop_proof", "%v", err)
	}
	return accepted.Thumbprint, err
}

type usedProofs struct{}

func (usedProofs) Use(ctx context.Context, id string, expires time.Time) (bool, error) {
	return grants.Spend(ctx, "dpop:"+id, expires)
}
