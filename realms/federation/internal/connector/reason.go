package connector

import (
	"cmp"
	"errors"
	"fmt"
	"net"

	"realmgate/internal/outbound"
	"realmgate/internal/problem"
	"realmgate/realms/federation/upstream"
)

// Reason is the stable code of a failure. Those of upstream serve every connector.
type Reason = upstream.Reason

// Reasons beyond those of OpenID Connect.
const (
	GroupsUnknown Reason = "Upstream.GroupsUnknown"
	BadAnswer     Reason = "Upstream.BadAnswer"

	NoTLS           Reason = "Directory.NoTls"
	BindRejected    Reason = "Directory.BindRejected"
	BadSearch       Reason = "Directory.BadSearch"
	NoStableID      Reason = "Directory.NoStableId"
	IncompleteRead  Reason = "Directory.IncompleteRead"
	UnknownName     Reason = "Directory.UnknownName"
	AmbiguousName   Reason = "Directory.AmbiguousName"
	WrongPassword   Reason = "Directory.WrongPassword"
	PasswordExpired Reason = "Directory.PasswordExpired"

	BadSAMLMetadata     Reason = "Saml.BadMetadata"
	CertificateExpiring Reason = "Saml.CertificateExpiring"
	MalformedSAML       Reason = "Saml.Malformed"
	BadSAMLSignature    Reason = "Saml.BadSignature"
	WrongRecipient      Reason = "Saml.WrongRecipient"
	SAMLExpired         Reason = "Saml.Expired"
	Replayed            Reason = "Saml.Replayed"
	Unsolicited         Reason = "Saml.Unsolicited"
	NoSAMLSubject       Reason = "Saml.NoSubject"
)

var outages = map[Reason]string{
	BadAnswer: "The provider's answer is not what its settings promise. Check its addresses and scopes.",
	NoTLS: "No TLS connection to the directory could be made. Its certificate must name the host, and its authority be " +
		"public or given.",
	BindRejected:   "The directory does not accept the name and password of the account that searches.",
	BadSearch:      "The search finds nobody in the directory. Check the base DNs, the filter, and what the searching account may read.",
	NoStableID:     "An entry has no ID that the searching account can read. Let it read objectGUID or entryUUID, or name another attribute.",
	IncompleteRead: "The directory did not give its whole list of people and groups in time, so the sync has changed nothing.",

	BadSAMLMetadata: "The metadata must describe one identity provider, with the entity ID in Issuer, a signing certificate and " +
		"a redirect binding.",
}

var refusals = map[Reason]string{
	GroupsUnknown: "The provider did not list all of a person's groups or roles, so they gained none and lost their admin rights. " +
		"In Entra, send only the groups that are assigned to the application, or use app roles. Elsewhere, let this client read the whole list.",
	UnknownName:     "The directory has nobody of that name.",
	AmbiguousName:   "Several entries of the directory have a name that was typed. Narrow the filter, or choose one login attribute.",
	WrongPassword:   "The directory does not accept this name and password.",
	PasswordExpired: "Your password has to be changed first. Do that where your organisation manages it, and sign in again.",

	CertificateExpiring: "The provider's last signing certificate runs out within 30 days. Add a new one there, and update its " +
		"metadata here.",
	MalformedSAML: "The message is not SAML that can be read safely.",
	BadSAMLSignature: "The message has no valid signature by a current certificate of the provider's metadata, or can't be decrypted. " +
		"An admin should update the metadata on both sides. SHA-1 counts only if it is allowed.",
	WrongRecipient: "The message is meant for another service. An admin should compare the entity ID and the ACS address at the provider.",
	SAMLExpired:    "The message is too old, or the provider's clock is wrong. Start again.",
	Replayed:       "The message was used before. Start again.",
	Unsolicited:    "A sign-in can't begin at the provider, unless an admin allows that. Start it here.",
	NoSAMLSubject:  "The provider names nobody for good. An admin should have it send a persistent NameID, or choose a subject attribute.",
}

// Detail explains a reason, and is empty for a code that is none.
func Detail(r Reason) string { return cmp.Or(r.Detail(), outages[r], refusals[r]) }

// Outage reports whether a reason concerns the provider rather than one sign-in.
func Outage(r Reason) bool { return r.Outage() || outages[r] != "" }

// ReasonOf returns "" for a failure that is not the provider's.
func ReasonOf(err error) Reason {
	if err == nil {
		return ""
	}
	if reason := Reason(problem.From(err).Code); Detail(reason) != "" {
		return reason
	}
	return ""
}

// Fail returns a reason as a problem: 503 for an outage, and otherwise 401. The cause
// of an outage goes to the log alone, and may be nil.
func Fail(r Reason, cause error) error {
	if !Outage(r) {
		return problem.Unauthorized(string(r), "%s", Detail(r))
	}
	if cause != nil {
		cause = fmt.Errorf("%s: %w", r, cause)
	}
	failure := problem.Unavailable(cause)
	failure.Code, failure.Detail = string(r), Detail(r)
	return failure
}

// NetworkFailure is Fail for an error from dialling or reading.
func NetworkFailure(err error) error {
	switch netErr, _ := errors.AsType[net.Error](err); {
	case errors.Is(err, outbound.ErrRefusedAddress):
		return Fail(upstream.AddressRefused, err)
	case netErr != nil && netErr.Timeout():
		return Fail(upstream.TimedOut, err)
	}
	return Fail(upstream.Unreachable, err)
}
