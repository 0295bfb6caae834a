package verify

import (
	"encoding/json"
	"net/http"
	"strconv"
	"strings"
	"time"

	"realmgate/oauth/verify/dpop"
)

// Error is a refused request:
//
//	401 AUTHENTICATION_REQUIRED   no acceptable token or proof
//	403 INSUFFICIENT_SCOPE        a good token that lacks a scope
//	503 VERIFICATION_UNAVAILABLE  the keys or the replay store are out of reach
type Error struct {
	// Status is the HTTP status to answer with.
	Status int
	// Code is the stable name from the table above.
	Code string
	// Detail gives the reason in words that are safe to show to the caller.
	// They may change between releases.
	Detail string

	scheme     string // the one that the caller used
	oauthError string // empty when no token was sent (RFC 6750, section 3.1)
	scope      string
	cause      error
}

// Error returns the detail and, for a 503, the cause.
func (e *Error) Error() string {
	if e.cause != nil {
		return "verify: " + e.Detail + ": " + e.cause.Error()
	}
	return "verify: " + e.Detail
}

// Unwrap returns the cause of a 503, and otherwise nil.
func (e *Error) Unwrap() error { return e.cause }

// ServeHTTP sends the refusal as application/problem+json, with its
// WWW-Authenticate or Retry-After header.
func (e *Error) ServeHTTP(w http.ResponseWriter, _ *http.Request) {
	header := w.Header()
	header.Set("Content-Type", "application/problem+json")
	header.Set("Cache-Control", "no-store")
	if e.Status == http.StatusServiceUnavailable {
		header.Set("Retry-After", strconv.Itoa(int(keyFetchInterval/time.Second)))
	} else {
		// One line, because some proxies pass on only the first.
		header.Set("WWW-Authenticate", e.challenges())
	}
	w.WriteHeader(e.Status)
	_ = json.NewEncoder(w).Encode(struct {
		Title  string `json:"title"`
		Status int    `json:"status"`
		Code   string `json:"code"`
		Detail string `json:"detail"`
	}{http.StatusText(e.Status), e.Status, e.Code, e.Detail})
}

// challenges offers both schemes, with the error on the one that was used.
func (e *Error) challenges() string {
	algs := "algs=" + strconv.Quote(strings.Join(dpop.Algorithms(), " "))
	if e.oauthError == "" {
		return "Bearer, DPoP " + algs
	}
	params := "error=" + strconv.Quote(e.oauthError) + ", error_description=" + strconv.Quote(e.Detail)
	if e.scope != "" {
		params += ", scope=" + strconv.Quote(e.scope)
	}
	if e.scheme != schemeDPoP {
		return "Bearer " + params + ", DPoP " + algs
	}
	return "DPoP " + params + ", " + algs
}

func unauthenticated(oauthError, detail string) *Error {
	return &Error{Status: http.StatusUnauthorized, Code: "AUTHENTICATION_REQUIRED", Detail: detail, oauthError: oauthError}
}

func invalidToken(reason string) *Error {
	return unauthenticated("invalid_token", "the access token is refused: "+reason)
}

func insufficientScope(missing string, required []string) *Error {
	return &Error{
		Status: http.StatusForbidden, Code: "INSUFFICIENT_SCOPE", Detail: "the access token lacks the scope " + missing,
		oauthError: "insufficient_scope", scope: strings.Join(required, " "),
	}
}

func unavailable(cause error) *Error {
	return &Error{
		Status: http.StatusServiceUnavailable, Code: "VERIFICATION_UNAVAILABLE",
		Detail: "the access token cannot be checked right now", cause: cause,
	}
}
