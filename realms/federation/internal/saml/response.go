package saml

import (
	"context"
	"errors"
	"net/url"
	"time"

	crewjam "github.com/crewjam/saml"

	"realmgate/internal/samlkit"
	"realmgate/realms/federation/internal/connector"
	"realmgate/realms/federation/upstream"
)

const (
	maxResponseBytes = 512 << 10

	// ReplayWindow is how long after its first use a message could still be accepted.
	ReplayWindow = 3 * samlkit.Leeway
)

// ErrUnsolicited is Receive's answer, under AllowIDPInitiated, to a response that names no request.
// Such a response is not read: it can't be tied to a browser, so the caller starts a sign-in instead.
var ErrUnsolicited = errors.New("the response answers no request")

// Response is a posted response that has passed every check but those for its browser and for a repeat.
type Response struct {
	// ID is the assertion's. The caller accepts each once within ReplayWindow.
	ID       string
	State    string
	Identity connector.Identity
}

// Receive checks a posted form. It never resolves an artifact.
func (c Connector) Receive(ctx context.Context, form url.Values) (Response, error) {
	document, err := samlkit.DecodeBase64(form.Get("SAMLResponse"))
	if err != nil || len(document) > maxResponseBytes {
		return Response{}, connector.Fail(connector.MalformedSAML, nil)
	}
	switch inResponseTo, err := samlkit.Inspect(document); {
	case err != nil:
		return Response{}, connector.Fail(connector.MalformedSAML, nil)
	case inResponseTo == "" && c.AllowIDPInitiated:
		return Response{}, ErrUnsolicited
	case inResponseTo == "":
		return Response{}, connector.Fail(connector.Unsolicited, nil)
	}
	sp, err := c.bothSides(ctx)
	if err != nil {
		return Response{}, err
	}
	state := form.Get("RelayState")
	assertion, err := sp.ParseXMLResponse(document, []string{requestID(state)}, sp.AcsURL)
	if err != nil && reasonFor(err) == connector.BadSAMLSignature && c.MetadataURL != "" { // the key may be new
		if sp.IDPMetadata, err = c.theirMetadata(ctx, upstream.RefetchInterval); err != nil {
			return Response{}, err
		}
		assertion, err = sp.ParseXMLResponse(document, []string{requestID(state)}, sp.AcsURL)
	}
	if err != nil {
		return Response{}, connector.Fail(reasonFor(err), nil)
	}
	// ReplayWindow rests on this, whatever lifetime the provider gives its assertions.
	if c.Now.Sub(assertion.IssueInstant).Abs() > samlkit.Leeway || assertion.ID == "" {
		return Response{}, connector.Fail(connector.SAMLExpired, nil)
	}
	who, err := c.identity(assertion)
	return Response{ID: assertion.ID, State: state, Identity: who}, err
}

// reasonFor gives one reason for a failure to decrypt, to parse or to verify. Telling
// them apart would let a visitor decrypt CBC by trial.
func reasonFor(err error) connector.Reason {
	_, refused := errors.AsType[crewjam.ErrBadStatus](err)
	switch {
	case refused:
		return upstream.Denied
	case errors.Is(err, crewjam.ErrInvalidSignature):
	case errors.Is(err, crewjam.ErrExpired), errors.Is(err, crewjam.ErrNotYetValid):
		return connector.SAMLExpired
	case errors.Is(err, crewjam.ErrAudienceMismatch), errors.Is(err, crewjam.ErrDestinationMismatch):
		return connector.WrongRecipient
	case errors.Is(err, crewjam.ErrIssuerMismatch), errors.Is(err, crewjam.ErrRequestIDMismatch):
		return upstream.WrongResponder
	}
	return connector.BadSAMLSignature
}

// notAfterNow keeps a provider whose clock is ahead from dating anything in the future.
func (c Connector) notAfterNow(t time.Time) time.Time {
	if t.After(c.Now) {
		return c.Now
	}
	return t.UTC()
}
