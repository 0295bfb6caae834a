package upstream

import (
	"fmt"
	"net/http"

	"realmgate/internal/problem"
)

// Reason is the stable code of a failure.
type Reason string

// Reasons for which the provider can't be used for now.
const (
	Unreachable    Reason = "Upstream.Unreachable"
	TimedOut       Reason = "Upstream.Timeout"
	AddressRefused Reason = "Upstream.AddressRefused"
	BadMetadata    Reason = "Upstream.BadMetadata"
	IssuerMismatch Reason = "Upstream.IssuerMismatch"
	Unsupported    Reason = "Upstream.Unsupported"
	BadKeys        Reason = "Upstream.BadKeys"
	BadResponse    Reason = "Upstream.BadResponse"
	ClientRejected Reason = "Upstream.ClientRejected"
)

// Reasons for which one sign-in is refused.
const (
	Denied          Reason = "Upstream.Denied"
	RequestRejected Reason = "Upstream.RequestRejected"
	CodeRejected    Reason = "Upstream.CodeRejected"
	WrongResponder  Reason = "Upstream.WrongResponder"

	Malformed      Reason = "IdToken.Malformed"
	WrongType      Reason = "IdToken.WrongType"
	UnknownKey     Reason = "IdToken.UnknownKey"
	BadSignature   Reason = "IdToken.BadSignature"
	WrongIssuer    Reason = "IdToken.WrongIssuer"
	WrongAudience  Reason = "IdToken.WrongAudience"
	WrongParty     Reason = "IdToken.WrongParty"
	Expired        Reason = "IdToken.Expired"
	NotYetValid    Reason = "IdToken.NotYetValid"
	WrongNonce     Reason = "IdToken.WrongNonce"
	BadSubject     Reason = "IdToken.BadSubject"
	SignInNotFresh Reason = "IdToken.SignInNotFresh"
)

var outages = map[Reason]string{
	Unreachable:    "The provider can't be reached, or reports a failure of its own.",
	TimedOut:       "The provider did not answer in time.",
	AddressRefused: "The provider's address is in a network that this deployment may not connect to.",
	BadMetadata:    "The provider has no usable discovery document at /.well-known/openid-configuration under its issuer.",
	IssuerMismatch: "The provider's discovery document names another issuer. The issuer must be exactly the one named there, for a single tenant.",
	Unsupported:    "The provider does not offer the authorization code flow with PKCE S256.",
	BadKeys:        "The provider publishes no usable signing key.",
	BadResponse:    "The provider's answer is not valid OpenID Connect.",
	ClientRejected: "The provider does not accept the client ID and secret.",
}

var refusals = map[Reason]string{
	Denied:          "The sign-in was cancelled, or the provider does not allow it for this account.",
	RequestRejected: "The provider refused the sign-in request, or failed on it. If that persists, an admin should check the client's scopes and settings there.",
	CodeRejected:    "The provider refused to complete this sign-in. Start again.",
	WrongResponder:  "The answer did not come from the provider that was asked.",
	Malformed:       "The ID token is not a JWT signed with a public-key algorithm, or lacks a required claim.",
	WrongType:       "The token is not an ID token.",
	UnknownKey:      "The ID token is signed with a key that the provider does not publish.",
	BadSignature:    "The ID token's signature is not valid.",
	WrongIssuer:     "The ID token comes from another issuer.",
	WrongAudience:   "The ID token is meant for another client.",
	WrongParty:      "The ID token was issued to another client.",
	Expired:         "The ID token has expired.",
	NotYetValid:     "The ID token is not valid yet. The provider's clock may be wrong.",
	WrongNonce:      "The ID token belongs to another sign-in.",
	BadSubject:      "The provider did not say unambiguously who signed in.",
	SignInNotFresh:  "A new sign-in was needed, and the provider reused an earlier one. Sign out there, then try again.",
}

// Outage reports whether the reason concerns the provider rather than one sign-in.
func (r Reason) Outage() bool { return outages[r] != "" }

// Detail explains the reason. It is empty for a code that is not of this package.
func (r Reason) Detail() string { return outages[r] + refusals[r] }

// Err returns the reason as a problem: 503 for an outage, and otherwise 401.
func (r Reason) Err() *problem.Error {
	if r.Outage() {
		return r.because(nil)
	}
	return problem.New(http.StatusUnauthorized, string(r), "%s", r.Detail())
}

// because is Err for an outage, with a cause for the log.
func (r Reason) because(cause error) *problem.Error {
	if cause != nil {
		cause = fmt.Errorf("%s: %w", r, cause)
	}
	e := problem.Unavailable(cause)
	e.Code, e.Detail = string(r), r.Detail()
	return e
}
