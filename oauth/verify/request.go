package verify

import (
	"context"
	"errors"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"realmgate/oauth/verify/dpop"
)

const (
	schemeBearer = "Bearer"
	schemeDPoP   = "DPoP"
)

type contextKey struct{}

// verified records who accepted which token, so that one Verifier never
// relies on the word of another.
type verified struct {
	by     *Verifier
	token  string
	claims *Claims
}

// ClaimsFrom returns the claims that Require put in a request's context.
func ClaimsFrom(ctx context.Context) (*Claims, bool) {
	found, ok := ctx.Value(contextKey{}).(verified)
	return found.claims, ok
}

// Require returns middleware that passes on only requests with a valid token
// holding every one of scopes, and answers the rest as [Error] describes. It
// may be nested, for instance once around a router and again on a route.
func (v *Verifier) Require(scopes ...string) func(http.Handler) http.Handler {
	scopes = slices.Clone(scopes)
	return func(next http.Handler) http.Handler {
		return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			accepted, refusal := v.decide(r, scopes)
			if refusal != nil {
				if v.config.OnError != nil {
					v.config.OnError(r, refusal)
				}
				refusal.ServeHTTP(w, r)
				return
			}
			next.ServeHTTP(w, r.WithContext(context.WithValue(r.Context(), contextKey{}, accepted)))
		})
	}
}

// Verify makes the decision of Require, for routers that have their own kind
// of middleware. Its error is always an [*Error]. It uses up the request's
// DPoP proof, so call it once per request.
func (v *Verifier) Verify(r *http.Request, scopes ...string) (*Claims, error) {
	accepted, refusal := v.decide(r, scopes)
	if refusal != nil {
		return nil, refusal
	}
	return accepted.claims, nil
}

func (v *Verifier) decide(r *http.Request, scopes []string) (verified, *Error) {
	scheme, token, refusal := credentials(r.Header)
	if refusal != nil {
		return verified{}, refusal
	}
	claims, refusal := v.authenticate(r, scheme, token)
	if refusal == nil {
		refusal = authorize(r, claims, scopes)
	}
	if refusal != nil {
		refusal.scheme = scheme
		return verified{}, refusal
	}
	return verified{by: v, token: token, claims: claims}, nil
}

func credentials(header http.Header) (scheme, token string, refusal *Error) {
	if len(header.Values("Authorization")) > 1 {
		return "", "", invalidToken("there is more than one Authorization header")
	}
	name, token, _ := strings.Cut(header.Get("Authorization"), " ")
	for _, scheme := range []string{schemeBearer, schemeDPoP} {
		if strings.EqualFold(name, scheme) {
			return scheme, strings.TrimLeft(token, " "), nil
		}
	}
	return "", "", unauthenticated("", "send an access token in the Authorization header")
}

func (v *Verifier) authenticate(r *http.Request, scheme, token string) (*Claims, *Error) {
	// An outer Require has used the proof up: a second look would be a replay.
	if outer, _ := r.Context().Value(contextKey{}).(verified); outer.by == v && outer.token == token {
		return outer.claims, nil
	}
	claims, refusal := v.checkToken(r.Context(), token)
	if refusal != nil {
		return nil, refusal
	}
	switch bound := claims.KeyThumbprint != ""; {
	case bound && scheme == schemeBearer:
		return nil, invalidToken("it is bound to a key, so send it with the DPoP scheme and a proof")
	case !bound && scheme == schemeDPoP:
		return nil, invalidToken("it is not bound to a key, so send it with the Bearer scheme")
	case bound:
		return claims, v.checkProof(r, token, claims.KeyThumbprint)
	}
	return claims, nil
}

func (v *Verifier) checkProof(r *http.Request, token, thumbprint string) *Error {
	_, err := v.proofs.Check(r.Context(), dpop.Request{
		Header: r.Header, Method: r.Method, URL: v.publicURL(r), AccessToken: token, Thumbprint: thumbprint,
	})
	switch {
	case err == nil:
		return nil
	case errors.Is(err, dpop.ErrWrongKey):
		return invalidToken("it is bound to another key than the proof's")
	case errors.Is(err, dpop.ErrInvalidProof):
		return unauthenticated("invalid_dpop_proof", err.Error())
	default:
		return unavailable(err)
	}
}

// publicURL returns the URL that the client called.
func (v *Verifier) publicURL(r *http.Request) string {
	// RequestURI survives http.StripPrefix and routers that rewrite r.URL.
	path := r.RequestURI
	if !strings.HasPrefix(path, "/") {
		path = r.URL.EscapedPath()
		if absolute, err := url.Parse(r.RequestURI); err == nil && absolute.IsAbs() {
			path = absolute.EscapedPath()
		}
	}
	switch {
	case v.config.PublicURL != "":
		return v.config.PublicURL + path
	case r.TLS != nil:
		return "https://" + r.Host + path
	default:
		return "http://" + r.Host + path
	}
}

func authorize(r *http.Request, claims *Claims, scopes []string) *Error {
	for _, tenant := range r.Header.Values("X-Tenant-Id") {
		if tenant != claims.TenantID {
			return invalidToken("it is for another tenant than X-Tenant-Id names")
		}
	}
	for _, scope := range scopes {
		if !claims.HasScope(scope) {
			return insufficientScope(scope, scopes)
		}
	}
	return nil
}
